"""What a view, a middleware or an error handler returned becomes a Response."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, get_args, get_origin

from rakuda._webob import BaseResponse, HTTPException, set_parts
from rakuda.binding.output.encoders import BadOutput, Output, json_encoder
from rakuda.errors import HTTPError, status_line
from rakuda.introspect.annotations import is_subclass, take_apart
from rakuda.request import Request
from rakuda.responses.base import (
    ClosingBody,
    PassiveBody,
    Response,
    build,
    close_body,
    conditional,
    is_spent,
)
from rakuda.responses.deferred import DeferredResponse
from rakuda.responses.headers import BODILESS, declared_codec, header_value
from rakuda.responses.simple import TEXT
from rakuda.responses.sse import EventStream


class _DefaultStatus(str):
    """The status of a Response parameter until the view sets one."""


class _Reply(Response):
    """A view's Response parameter, which has no body yet."""

    tag_options: dict[str, Any] | None = None

    def md5_etag(self, body: bytes | None = None, set_content_md5: bool = False) -> None:
        if body is None and not self.has_body:  # else every answer would have the same tag
            self.tag_options = {"set_content_md5": set_content_md5}
        else:
            super().md5_etag(body, set_content_md5)


def reply_provider(status: int | None) -> Callable[[Request], Response]:
    default = _DefaultStatus(status_line(status or 200))

    def provide(request: Request) -> Response:
        if request._reply is None:
            request._reply = object.__new__(_Reply)
            set_parts(request._reply, default, [], [b""])
        return request._reply

    return provide


def stream_encoder(output: Output) -> Callable[[Any], bytes] | None:
    """The encoder of a declared stream's items, as for EventStream[Model]. Raises Mistake."""
    for member in output.response_types:
        core = take_apart(member).core
        if is_subclass(get_origin(core), EventStream):
            return json_encoder(get_args(core)[0])
    return None


def head_and_body(
    value: Any, output: Output, status: str | None
) -> tuple[str, list[tuple[str, str]], list[bytes]]:
    """The status, headers and body for a value that is no Response. Raises BadOutput."""
    if isinstance(value, HTTPError):
        raise value
    media_type, body = output.render(value)
    if media_type is None and (status is None or status[:3] in BODILESS):
        return status or "204 No Content", [], []
    headers = [("Content-Type", media_type or TEXT), ("Content-Length", str(len(body)))]
    return status or "200 OK", headers, [body]


def to_response(request: Request, value: Any, output: Output, status: str | None) -> Response:
    reply: Any = request._reply
    if reply is None:
        if isinstance(value, BaseResponse):
            return adopt(request, value)
        request._response = response = build(*head_and_body(value, output, status))
        return response
    request._reply = None
    if value is not reply and reply.app_iter != [b""]:
        close_body(reply.app_iter)
        raise BadOutput(
            "The view gave its Response parameter a body, and did not return it. "
            "Fix: return that response, or return the content itself."
        )
    is_conditional = reply.conditional_response
    if isinstance(value, BaseResponse):
        is_conditional = is_conditional or value.conditional_response
        response = _response_with_reply(request, value, reply)
    else:
        request._response = response = _value_with_reply(value, reply, output, status)
    if reply.tag_options is not None:
        response.md5_etag(**reply.tag_options)
    if is_conditional:
        response.conditional_response = True
        return adopt(request, response)
    return response


def _response_with_reply(request: Request, value: BaseResponse, reply: Response) -> Response:
    response = adopt(request, value, conditions=False)
    if value is not reply:
        _merge(response.headerlist, reply.headerlist)
    else:
        response.status = str(response.status)
        if response.status[:3] not in BODILESS:
            response.headers.setdefault("Content-Type", TEXT)
    return response


def _value_with_reply(value: Any, reply: Response, output: Output, status: str | None) -> Response:
    if type(own_status := reply.status) is not _DefaultStatus:
        status = own_status
    status, headers, body = head_and_body(value, output, status)
    own, has_type = [], False
    for item in reply.headerlist:
        name = item[0].lower()
        if name != "content-length":
            own.append(item)
            has_type = has_type or name == "content-type"
    if has_type and body:
        if isinstance(value, str) and (codec := declared_codec(own)):
            body = [body[0].decode().encode(codec)]
        headers = [("Content-Length", str(len(body[0])))]
    return build(status, own + headers, body)


def add_reply(response: Response, reply: Response) -> None:
    """For a redirect that the view raised, which is as much its answer as one that it returns."""
    _merge(response.headerlist, reply.headerlist)


def _merge(headers: list[tuple[str, str]], others: list[tuple[str, str]]) -> None:
    """Add the `others` whose names `headers` lacks. Cookies add up."""
    present = {name.lower() for name, _ in headers} - {"set-cookie"}
    present.add("content-length")
    headers.extend([item for item in others if item[0].lower() not in present])


def adopt(request: Request, response: BaseResponse, conditions: bool = True) -> Response:
    """A Response that belongs to this request alone, whose body is sure to be closed."""
    if type(response) is not Response:
        if isinstance(response, DeferredResponse):
            response = response._resolve(request)
        elif isinstance(response, HTTPException) and response.status_code >= 400:
            raise response
    if response.conditional_response and conditions:
        response = conditional(response, request.environ)
    # A copy, as the original may be a constant to which middleware must not add its cookies.
    headers, body = list(response.headerlist), response.app_iter
    if type(body) is list or type(body) is tuple:
        # waitress closes the connection after a response with no length.
        if header_value(headers, "content-length") is None:
            headers.append(("Content-Length", str(sum(map(len, body)))))
        body = list(body)
    else:
        if error := spent_error(request, response):
            raise error
        if not isinstance(body, ClosingBody | PassiveBody):
            body = ClosingBody(body, _nothing)  # so that closing it twice does no harm
        request._bodies += (body,)
    request._response = adopted = build(response.status, headers, body)
    return adopted


def spent_error(request: Request, response: BaseResponse) -> RuntimeError | None:
    """The error for a stream that would be sent as an empty body, because it was read before."""
    if not is_spent(response.app_iter) or request.method == "HEAD":
        return None
    if response.status[:3] in BODILESS:
        return None
    return RuntimeError(
        "The response's stream has already been read. Fix: make a new stream for each answer. "
        "A middleware can read response.body, which keeps it."
    )


def _nothing(error: BaseException | None) -> None:
    pass
