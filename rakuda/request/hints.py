"""What to tell someone who asks a request for what another framework's has."""

from __future__ import annotations

from rakuda.request.request import Request

_INSTEAD = {
    "args query query_params": "take a parameter of the view, or read request.GET.",
    "form": "take a parameter that is marked Form(), or read request.POST.",
    "files FILES": "take a parameter of the type Upload, or read request.POST.",
    "values REQUEST": "read request.params.",
    "get_json": 'take a parameter named "body", or read request.json.',
    "data get_data": 'take a parameter named "body", or read request.body or request.json.',
    "stream": "read request.body_file.",
    "is_json mimetype": "read request.content_type.",
    "view_args path_params match_info": "take a parameter of the view, or read request.matchdict.",
    "endpoint url_rule matched_route resolver_match blueprint": "read request.route.",
    "route_path route_url resource_url reverse": "call request.url_for(name, **values).",
    "static_path static_url": 'call request.url_for("static", path=...).',
    "build_absolute_uri": "call request.absolute_url_for(name, **values).",
    "full_path get_full_path current_route_path": "read request.path_qs.",
    "base_url current_route_url": "read request.path_url.",
    "url_root root_url script_root": "read request.application_url.",
    "get_host": "read request.host.",
    "is_secure": 'compare request.scheme with "https".',
    "client access_route ip": "read request.client_addr.",
    "accept_mimetypes": "read request.accept.",
    "accept_languages": "read request.accept_language.",
    "COOKIES": "read request.cookies.",
    "META scope": "read request.headers or request.environ.",
    "user auth authenticated_userid current_user is_authenticated has_permission": (
        "read request.identity, or take a parameter of the type Identity."
    ),
    "app registry settings config db dbsession find_service": (
        "take a service as a parameter of the view, or call request.service(Type)."
    ),
    "g ctx context": "keep your own values on request.state.",
    "response": "take a parameter of the type Response.",
    "render_template render_to_response template": "call request.render(name, **values).",
    "redirect": "return rakuda.responses.redirect(location).",
    "add_response_callback add_finished_callback": "write a middleware.",
    "logger": "use request.log.",
    "request_id": "read request.id.",
}
REQUEST_HINTS = {name: fix for names, fix in _INSTEAD.items() for name in names.split()}


def add_hint(error: BaseException) -> None:
    """Put the fix into the message of an error that is about to be logged.

    Not through `Request.__getattr__`, which would slow down every attribute that is there.
    """
    if (
        type(error) is AttributeError
        and isinstance(error.obj, Request)
        and error.name in REQUEST_HINTS
    ):
        fix = REQUEST_HINTS[error.name]
        error.args = (f'A Request has no "{error.name}". Fix: {fix}',)
