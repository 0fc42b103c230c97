"""Uploaded files."""

import os
import re
import shutil
import unicodedata
from tempfile import SpooledTemporaryFile
from typing import IO, Any

_RESERVED = re.compile(r"(con(in\$|out\$)?|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)", re.IGNORECASE)
_MAX_NAME_BYTES = 200
_is_plain = re.compile(r"\w[\w .()-]{0,100}\w", re.ASCII).fullmatch  # as most names are


class UploadFile(SpooledTemporaryFile[bytes]):
    """Stays open until the request ends: a reader that closes it must not rob the next one."""

    def close(self) -> None:
        pass

    def __exit__(self, *error: object) -> None:
        pass

    def free(self) -> None:
        super().close()


class Upload:
    """A file from a multipart form. It is closed, and its storage freed, when the request ends.

        def add_photo(photo: Upload) -> None:
            photo.save(FOLDER / photo.filename)

    It has `filename`, `content_type`, `charset` and `size`, and its content is in `file`.
    """

    __slots__ = ("charset", "content_type", "file", "filename", "size")

    def __init__(
        self,
        file: IO[bytes],
        *,
        filename: str,
        content_type: str,
        size: int,
        charset: str | None = None,
    ) -> None:
        self.file = file
        """The content, open for reading."""
        self.filename = safe_filename(filename)
        """The client's name for it, made safe to use as the last part of a path."""
        self.content_type = content_type
        """The media type that the client gave, unchecked."""
        self.charset = charset
        """The charset that the client gave, or None."""
        self.size = size
        """The length of the content, in bytes."""

    def read(self) -> bytes:
        """The whole content."""
        self.file.seek(0)
        return self.file.read()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Copy the whole content to `path` without holding it in memory."""
        self.file.seek(0)
        with open(path, "wb") as target:
            shutil.copyfileobj(self.file, target)

    def __repr__(self) -> str:
        return f"<Upload {self.filename!r}, {self.size} bytes>"

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.is_instance_schema(cls)  # so that a pydantic form can hold a file


def safe_filename(name: str) -> str:
    """The name without folders, control characters, or anything that Windows treats specially."""
    if _is_plain(name) and not _RESERVED.match(name):
        return name
    name = name.replace("\\", "/").rpartition("/")[2]
    if len(name) > 2 * _MAX_NAME_BYTES:  # normalizing can take quadratic time
        name = name[:_MAX_NAME_BYTES] + name[-_MAX_NAME_BYTES:]
    name = unicodedata.normalize("NFC", name)
    name = "".join(
        "_" if char in '<>:"|?*' else char
        for char in name
        if char.isprintable() or unicodedata.category(char) == "Zs"
    ).strip(". ")
    if len(name.encode()) > _MAX_NAME_BYTES:
        stem, extension = os.path.splitext(name)
        extension = extension[:20]
        room = _MAX_NAME_BYTES - len(extension.encode())
        name = (stem.encode()[:room].decode(errors="ignore") + extension).rstrip(". ")
    if _RESERVED.match(name):
        name = "_" + name
    return name or "upload"
