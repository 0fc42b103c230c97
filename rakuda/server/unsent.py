"""Output that a client has not taken yet: in memory, or on disk when there is much of it.

Each kind of piece has the methods of waitress's buffer for a file, which may stand among them.
"""

from __future__ import annotations

import tempfile
from typing import Any

_IN_MEMORY = 1024**2
HIGH_WATER = 16 * 1024**2  # above this, a stream waits for its client


class _InMemory:
    def __init__(self) -> None:
        self._data = bytearray()

    def __len__(self) -> int:
        return len(self._data)

    def append(self, data: memoryview) -> None:
        self._data += data

    def get(self, size: int) -> bytearray:
        return self._data[:size]

    def skip(self, size: int) -> None:
        del self._data[:size]

    def close(self) -> None:
        self._data.clear()


class _OnDisk:
    def __init__(self) -> None:
        # Unbuffered, so that a write which fails leaves what came before it readable.
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._start = self.end = 0

    def __len__(self) -> int:
        return self.end - self._start

    def append(self, data: memoryview) -> None:
        self._file.seek(self.end)
        written = 0
        while written < len(data):
            written += self._file.write(data[written:])
        self.end += written

    def get(self, size: int) -> bytes:
        self._file.seek(self._start)
        return self._file.read(min(size, len(self)))

    def skip(self, size: int) -> None:
        self._start += size

    def close(self) -> None:
        self._file.close()


def keep(pieces: list[Any], data: memoryview, unsent: int) -> OSError | None:
    """Add `data` after the `unsent` bytes. If the disk fails, it stays in memory: returns why."""
    failure = None
    if unsent + len(data) > _IN_MEMORY:
        try:
            # A new file from time to time, or that of a long stream would only ever grow.
            if not (pieces and isinstance(pieces[-1], _OnDisk) and pieces[-1].end < HIGH_WATER):
                pieces.append(_OnDisk())
            pieces[-1].append(data)
        except OSError as error:
            failure = error
            if pieces and not len(pieces[-1]):
                pieces.pop().close()
        else:
            return None
    if not (pieces and isinstance(pieces[-1], _InMemory)):
        pieces.append(_InMemory())
    pieces[-1].append(data)
    return failure
