"""Messages that wait in the session for the next page."""

from dataclasses import dataclass

from rakuda.request.context import Session

_KEY = "rakuda.flashes.v1"  # holds [[category, message], ...], the oldest first
MAX_FLASHES = 50


@dataclass(frozen=True, slots=True)
class Flash:
    """One message of `request.flash()`. In a template it prints as its `message`."""

    message: str
    category: str

    def __str__(self) -> str:
        return self.message


def add_flash(session: Session, message: object, category: object) -> None:
    session[_KEY] = [*session.get(_KEY, ()), [_plain(category), _plain(message)]][-MAX_FLASHES:]


def read_flashes(session: Session, *, keep: bool) -> list[Flash]:
    stored = session.get(_KEY, ()) if keep else session.pop(_KEY, ())
    return [Flash(message, category) for category, message in stored]


def shorten_flashes(session: Session) -> bool:
    """Drop the oldest message, or cut the only one. False if there is none."""
    stored = session.get(_KEY)
    if not stored:
        return False
    category, message = stored[0]
    if len(stored) > 1:
        del stored[0]
    elif len(message) > 20:
        stored[0] = [category, message[: len(message) * 3 // 4] + "…"]
    else:
        del session[_KEY]
    return True


def _plain(text: object) -> str:
    """As it will come back from the cookie: no Markup, no lazy translation, no lone surrogate."""
    return str(text).encode(errors="replace").decode()
