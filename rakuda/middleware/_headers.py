"""Quick work on a response's header list and a request's environ."""

from typing import TypeAlias
from wsgiref.types import WSGIEnvironment

from rakuda.responses.base import Response
from rakuda.responses.headers import header_value

HeaderList: TypeAlias = list[tuple[str, str]]

_NOT_SHARED = frozenset(("private", "no-store"))


def add_vary(headers: HeaderList, field: str) -> None:
    """Extend the one Vary line, as some caches read only one."""
    for index, (name, value) in enumerate(headers):
        if len(name) == 4 and name.lower() == "vary":
            present = [part.strip() for part in value.lower().split(",")]
            if "*" not in present and field.lower() not in present:
                headers[index] = (name, f"{value}, {field}")
            return
    headers.append(("Vary", field))


def mark_personal(response: Response, cookie: tuple[str, str] | None) -> None:
    """Set any cookie, and keep shared caches from giving it or the page to another visitor."""
    headers = response.headerlist
    add_vary(headers, "Cookie")
    lines = [header for header in headers if header[0].lower() == "cache-control"]
    parts = [part.strip() for _, value in lines for part in str(value).split(",") if part.strip()]
    unshared = [part for part in parts if not part.lower().startswith(("public", "s-maxage"))]
    # Vary is not enough for a new cookie, as all first visits look alike.
    is_shared_on_purpose = cookie is None and unshared != parts
    if not is_shared_on_purpose and _NOT_SHARED.isdisjoint(map(str.lower, parts)):
        headers[:] = [header for header in headers if header not in lines]
        headers.append(("Cache-Control", ", ".join(["private", *unshared])))
    if cookie is not None:
        headers.append(cookie)


def lacks_body(environ: WSGIEnvironment, response: Response) -> bool:
    """Whether it answers a HEAD with only the headers of the GET, as a mounted app does."""
    body = response.app_iter
    return (
        environ["REQUEST_METHOD"] == "HEAD"
        and isinstance(body, list | tuple)
        and not any(body)
        and header_value(response.headerlist, "content-length") != "0"
    )


def is_preflight(environ: WSGIEnvironment) -> bool:
    return (
        environ["REQUEST_METHOD"] == "OPTIONS"
        and "HTTP_ACCESS_CONTROL_REQUEST_METHOD" in environ
        and "HTTP_ORIGIN" in environ
    )
