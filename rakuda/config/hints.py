"""What to tell someone who writes on a Configurator what another framework would take."""

from __future__ import annotations

from rakuda.problems import Location, Mistake, Problem, did_you_mean, shown

_INSTEAD = {
    "route api_route": "use @route from rakuda, and call config.scan().",
    "add_view add_url_rule add_api_route": "use add_route(pattern, view).",
    "add_middleware add_tween after_request before_request middleware": "use config.use().",
    "include_router register_blueprint": "use group() or include().",
    "add_exception_view add_notfound_view errorhandler exception_handler error_handler": (
        "use add_error_handler(), or @error_handler from rakuda."
    ),
    "add_static_view": "use add_static().",
    "run serve": "use rakuda.serve(config.make_wsgi_app()), or the command `rakuda serve`.",
    "test_client": "use webtest.TestApp(config.make_wsgi_app()).",
    "url_for route_path route_url": "use request.url_for(), or the App's url_for().",
}


def no_such_method(config: object, name: str) -> AttributeError:
    fix = next((fix for names, fix in _INSTEAD.items() if name in names.split()), None)
    public = [each for each in dir(type(config)) if not each.startswith("_")]
    fix = fix or did_you_mean(name, public, "")
    return AttributeError(f'A Configurator has no "{name}".' + (f" Fix: {fix}" if fix else ""))


def no_view(call: str, path: object) -> Problem:
    method = "" if call == "add_route" else f"{call.upper()} "
    text = path if isinstance(path, str) else "/"
    mistake = Mistake(
        f"{call}({shown(path)}) has no view, and is no decorator.",
        f'write config.{call}("{text}", view), or @route("{method}{text}") with config.scan().',
    )
    return mistake.at(Location.of_caller())
