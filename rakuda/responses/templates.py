"""A template as a response."""

from collections.abc import Mapping

from rakuda._webob import set_parts
from rakuda.errors import Headers, status_line, with_defaults
from rakuda.responses.base import Response
from rakuda.responses.deferred import AnsweredRequest, DeferredResponse
from rakuda.responses.simple import HTML, html


def template(
    name: str,
    values: Mapping[str, object] | None = None,
    *,
    status: int = 200,
    headers: Headers | None = None,
) -> Response:
    """A page from a template in one of the folders of `config.add_templates()`.

        return responses.template("order.html", {"order": order}, status=201)

    It is rendered as the view, error handler or middleware returns it, before any service is
    closed. Until then you can set its status, headers and cookies, but not read its body.

    Args:
        name: The file's path inside its folder, with "/".
        values: What the template sees, besides `request`, `url_for` and the globals.
        headers: More headers. A `Content-Type` replaces HTML's; values are escaped all the same.
    """
    if not isinstance(name, str) or not isinstance(values, Mapping | None):
        raise TypeError(
            f"template() takes a name and a dict, not {type(name).__name__} and "
            f'{type(values).__name__}. Fix: write template("page.html", {{"user": user}}).'
        )
    fields = with_defaults([("Content-Type", HTML)], headers or ())
    return _TemplateResponse(name, dict(values or {}), status_line(status), fields)


class _TemplateResponse(DeferredResponse):
    def __init__(
        self, name: str, values: Mapping[str, object], status: str, headers: list[tuple[str, str]]
    ) -> None:
        self._name, self._values = name, values
        set_parts(self, status, headers, [])

    def _resolve(self, request: AnsweredRequest) -> Response:
        page = html(request._render(self._name, self._values), headers=self.headerlist)
        set_parts(page, self.status, page.headerlist, page.app_iter)
        page.conditional_response = self.conditional_response
        return page
