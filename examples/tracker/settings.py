"""What a deployment may change. Each field is read from the variable TRACKER_<FIELD>."""

from dataclasses import dataclass, field
from typing import Annotated

from msgspec import Meta

from rakuda.settings import load


@dataclass(frozen=True)
class Settings:
    database_url: str = field(default="sqlite:///tracker.sqlite3", repr=False)
    redis_url: str | None = field(default=None, repr=False)
    secret: Annotated[str, Meta(min_length=32)] | None = field(default=None, repr=False)
    base_url: str = "http://127.0.0.1:8080"
    smtp_host: str | None = None
    smtp_port: int = 25
    mail_from: str = "tracker@localhost"
    task_threads: int = 4

    def __post_init__(self) -> None:
        if not (self.secret or self.database_url.startswith("sqlite")):
            raise ValueError("Set TRACKER_SECRET, so that all servers accept the same cookies.")


def read_settings() -> Settings:
    return load(Settings, env_prefix="TRACKER_", env_file=".env")
