"""What a visitor writes."""

from dataclasses import dataclass

from rakuda.binding import InvalidFields

MAX_NAME = 40
MAX_MESSAGE = 500


@dataclass
class Draft:
    name: str = ""
    message: str = ""

    def __post_init__(self) -> None:
        """Lengths are checked here, and not with Meta, as they count once the text is tidied."""
        self.name = " ".join(self.name.split())
        # A browser counts a line break as one character, and sends it as two.
        self.message = self.message.replace("\r\n", "\n").strip()
        errors = {}
        if not self.name:
            errors["name"] = "Tell us your name."
        elif len(self.name) > MAX_NAME:
            errors["name"] = f"Use at most {MAX_NAME} characters."
        if not self.message:
            errors["message"] = "Write a few words."
        elif len(self.message) > MAX_MESSAGE:
            errors["message"] = f"Use at most {MAX_MESSAGE} characters, not {len(self.message)}."
        if errors:
            raise InvalidFields(errors)
