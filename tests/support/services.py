"""The services that several test files share."""

from dataclasses import dataclass
from typing import NewType, Protocol


class Pool:
    pass


class Database:
    pass


@dataclass
class Users:
    db: Database


class Clock(Protocol):
    def now(self) -> int: ...


class FixedClock(Clock):
    def now(self):
        return 7


Secret = NewType("Secret", str)


def tracked(cls, log):
    """A generator factory that logs its start, and how it ended."""

    def factory():
        log.append(f"open {cls.__name__}")
        try:
            yield cls()
        except BaseException as error:
            log.append(f"close {cls.__name__} after {type(error).__name__}")
            raise
        log.append(f"close {cls.__name__}")

    return factory


def logging_middleware(log):
    def middleware(request, call_next):
        response = call_next(request)
        log.append(f"middleware saw {response.status_code}")
        return response

    return middleware
