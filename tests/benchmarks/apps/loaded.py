"""The app of the scaling and overload parts: views that compute, or wait, for a known time."""

import time

from rakuda import Configurator

WAIT = 0.1


def compute() -> None:
    end = time.thread_time() + 0.001
    while time.thread_time() < end:
        sum(range(1000))


def wait() -> None:
    time.sleep(WAIT)


def save(body: bytes) -> None:
    time.sleep(WAIT)


config = Configurator()
config.get("/compute", compute)
config.get("/wait", wait)
config.post("/save", save)
config.get("/health", lambda: None, name="health")
