"""Validators for answers that have none."""

from hashlib import sha256

from rakuda.middleware._checked import Checked
from rakuda.middleware._headers import lacks_body
from rakuda.request import Handler, Request
from rakuda.responses.base import Response, build, close_body
from rakuda.responses.headers import header_value
from rakuda.responses.ranges import Version, client_is_current, parse_date

# A 304 describes no body (RFC 9110, section 15.4.5).
_OF_THE_BODY = ("content-type", "content-length", "content-encoding", "content-language")


class ETag(Checked):
    """Tags each whole 200 answer to a GET or HEAD, and answers 304 to a client that has it.

        config.use(Gzip(), ETag())

    The tag is a hash of the body, so the view still runs: what is saved is the download. A tag
    that the view sets is kept. Streams, files and `no-store` answers are left as they are.
    """

    def __init__(self) -> None:
        pass  # its signature is what a stray option is checked against

    def __call__(self, request: Request, call_next: Handler) -> Response:
        environ = request.environ
        response = call_next(request)
        headers, body = response.headerlist, response.app_iter
        if (
            environ["REQUEST_METHOD"] not in ("GET", "HEAD")
            or not response.status.startswith("200")
            or not isinstance(body, list | tuple)
            or "no-store" in (header_value(headers, "cache-control") or "").lower()
        ):
            return response
        if (tag := header_value(headers, "etag")) is None:
            if lacks_body(environ, response):
                return response
            # With the type, as the same bytes under another are another representation.
            digest = sha256(ascii(header_value(headers, "content-type")).encode())
            for chunk in body:
                digest.update(chunk)
            tag = f'"{digest.hexdigest()[:32]}"'
            headers.append(("ETag", tag))
        if not client_is_current(
            environ, Version(tag, parse_date(header_value(headers, "last-modified")))
        ):
            return response
        close_body(body)
        kept = [header for header in headers if header[0].lower() not in _OF_THE_BODY]
        return build("304 Not Modified", kept, [])
