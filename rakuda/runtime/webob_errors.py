"""The exceptions of `webob.exc`, as our own errors."""

from functools import lru_cache

from rakuda import errors
from rakuda._webob import BaseResponse
from rakuda.errors import HTTPError, exempt
from rakuda.responses.headers import without_body_headers

_CATALOGUE: dict[int, type[HTTPError]] = {
    cls.status: cls for cls in HTTPError.__subclasses__() if cls.__module__ == errors.__name__
}


def from_webob(response: BaseResponse) -> HTTPError:
    """Our error for one of `webob.exc`."""
    detail = getattr(response, "detail", None)
    return exempt(
        _class_for(response.status_code)(
            detail if isinstance(detail, str) else None,
            headers=without_body_headers(response.headerlist),
        )
    )


@lru_cache(maxsize=256)
def _class_for(status: int) -> type[HTTPError]:
    name = "".join(filter(str.isalpha, errors.status_phrase(status).title()))
    return _CATALOGUE.get(status) or type(name, (HTTPError,), {"status": status})
