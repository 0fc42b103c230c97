"""Opens the file of a response, and tells one version of it from the next."""

import errno
import hashlib
import io
import os
import stat
import time
from collections.abc import Hashable
from typing import IO

from rakuda.responses.folders import find_file
from rakuda.responses.ranges import Version

MAX_HASHED = 64 * 1024 * 1024

_SECOND = 1_000_000_000  # in nanoseconds
_COARSEST_CLOCK = 2  # seconds, in a file system's times
_FIRST_REAL_TIME = 978_307_200  # 2001. Builds date their files 1970, 1980, 1985 or 2000.
_MAX_KNOWN_TAGS = 4096
# Opening a named pipe would otherwise wait for a writer.
_OPEN_FLAGS = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
_NO_SUCH_FILE = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ENAMETOOLONG, errno.ELOOP)

_known_tags: dict[Hashable, str] = {}


def open_file(path: str, directory: str | None) -> tuple[io.FileIO, os.stat_result] | None:
    """None if there is no regular file to send."""
    flags = _OPEN_FLAGS
    if directory is not None:
        path = find_file(directory, path) or ""
        flags |= getattr(os, "O_NOFOLLOW", 0)  # in case it became a link just now
    try:
        descriptor = os.open(path, flags)
    except (OSError, ValueError) as error:
        # Any other failure, such as a lack of rights, is the server's fault and is logged.
        if isinstance(error, OSError) and error.errno not in _NO_SUCH_FILE:
            raise
        return None
    # From the open file, so that the headers describe the very bytes that are sent.
    facts = os.fstat(descriptor)
    if not stat.S_ISREG(facts.st_mode):
        os.close(descriptor)
        return None
    return io.FileIO(descriptor), facts


def facts_of(source: IO[bytes]) -> os.stat_result | None:
    """For a file that is read straight from the disk. A gzip file or a pipe is none."""
    raw = getattr(source, "raw", source)
    facts = os.fstat(raw.fileno()) if isinstance(raw, io.FileIO) else None
    return facts if facts and stat.S_ISREG(facts.st_mode) else None


def state_of(facts: os.stat_result) -> Hashable | None:
    """A key for a file's content; None if it is so new that a change might not show in the key."""
    if time.time() - facts.st_ctime < _COARSEST_CLOCK:
        return None
    return facts.st_dev, facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns


def version_of(source: IO[bytes], facts: os.stat_result | None) -> Version:
    if facts is None:
        return Version(_hashed(source) if isinstance(source, io.BytesIO) else None, None)
    is_dated = facts.st_mtime >= _FIRST_REAL_TIME
    if facts.st_mtime_ns % _SECOND:
        tag = f'"{facts.st_mtime_ns:x}-{facts.st_size:x}"'
        return Version(tag, int(min(facts.st_mtime, time.time())) if is_dated else None)
    # A whole second was set by a build or an archive, and the next release may have it too.
    # So the date is that of the file's arrival, unless a read-only image has fixed that as well.
    arrived = int(min(facts.st_ctime, time.time())) if facts.st_ctime_ns % _SECOND else None
    # After a rollback, the current file has arrived before the one that the client holds.
    return Version(_content_tag(source, facts), arrived if is_dated else None, is_ordered=False)


def _content_tag(source: IO[bytes], facts: os.stat_result) -> str:
    if facts.st_size > MAX_HASHED:
        return f'"{facts.st_ctime_ns:x}-{facts.st_size:x}"'
    state = state_of(facts)
    tag = _known_tags.get(state)
    if tag is None:
        tag = _hashed(source)
        if state is not None:
            if len(_known_tags) >= _MAX_KNOWN_TAGS:
                _known_tags.clear()
            _known_tags[state] = tag
    return tag


def _hashed(source: IO[bytes]) -> str:
    source.seek(0)
    digest = hashlib.file_digest(source, "sha256")  # type: ignore[call-overload]
    return f'"{digest.hexdigest()[:32]}"'
