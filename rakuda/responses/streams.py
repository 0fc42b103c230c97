"""A body that is sent as it is produced."""

import codecs
from collections.abc import Iterable, Iterator

from rakuda.errors import Headers, status_line
from rakuda.responses.base import ClosingBody, Response, build, close_body
from rakuda.responses.filenames import content_headers
from rakuda.responses.headers import declared_codec


def stream(
    chunks: Iterable[bytes | str],
    *,
    content_type: str | None = None,
    download: bool | str = False,
    status: int = 200,
    headers: Headers | None = None,
) -> Response:
    """Send each chunk as it is produced, after the view and all middleware have returned.

        return responses.stream(csv_lines(), download="orders.csv")

    Args:
        chunks: Bytes or text. Text is encoded as UTF-8, unless the type names another charset.
        content_type: By default that of the `download` name, or application/octet-stream.
        download: The name to save the body as, or True to leave the name to the browser.
        headers: More headers, as a mapping or pairs.
    """
    if isinstance(chunks, bytes | bytearray | str):
        chunks = [chunks]
    fields = content_headers("", content_type, download, headers)
    # A generator that never started ignores close(), so the source is closed from outside.
    body = ClosingBody(_encoded(chunks, declared_codec(fields)), lambda _: close_body(chunks))
    return build(status_line(status), fields, body)


def _encoded(chunks: Iterable[bytes | str], codec: str | None) -> Iterator[bytes]:
    # One encoder for all chunks, so that UTF-16 gets one byte-order mark.
    encoder = codecs.getincrementalencoder(codec)() if codec else None
    for chunk in chunks:
        if isinstance(chunk, str):
            yield encoder.encode(chunk) if encoder else chunk.encode(errors="replace")
        else:  # servers take nothing but bytes, not even a bytearray
            yield chunk if type(chunk) is bytes else memoryview(chunk).tobytes()
