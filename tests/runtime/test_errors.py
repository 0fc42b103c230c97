import logging
import pickle
import threading
from dataclasses import dataclass
from typing import Any

import msgspec
import pytest
import webob.exc
from support import call, client, problem

from rakuda import Configurator, Request, Response, errors, responses
from rakuda.errors import (
    Conflict,
    HTTPError,
    InputError,
    InternalServerError,
    MethodNotAllowed,
    NotFound,
    TooManyRequests,
    ValidationFailed,
)

PLAIN_500 = {"title": "Internal Server Error", "status": 500, "code": "internal_server_error"}


class OutOfStock(Conflict):
    sku: str
    left: int = 0


class Item(msgspec.Struct):
    name: str


class SecretItem(Item):
    cost: int


def raising(error):
    def view():
        raise error

    return view


def passing(request, call_next):
    return call_next(request)


@pytest.fixture(params=["no middleware", "middleware"])
def config(request):
    """Routes with no middleware take a shorter way, which must give the same answers."""
    return Configurator(middleware=[passing] if request.param == "middleware" else [])


def test_declared_error_is_a_problem_document(config):
    error = OutOfStock("Only 2 are left.", sku="A1", headers={"X-Stock": "2"})
    config.get("/", raising(error), errors=[OutOfStock])

    got = client(config).get("/", status=409)

    assert got.content_type == "application/problem+json"
    assert got.headers["X-Stock"] == "2"
    assert got.json == {
        "title": "Conflict",
        "status": 409,
        "code": "out_of_stock",
        "detail": "Only 2 are left.",
        "details": {"sku": "A1", "left": 0},
    }


@pytest.mark.parametrize("name", sorted(set(errors.__all__) - {"HTTPError", "InputError"}))
def test_each_error_of_the_catalogue_is_sent_with_its_status(name):
    cls = getattr(errors, name)
    config = Configurator()
    config.get("/", raising(cls()), errors=[cls])

    got = client(config).get("/", status=cls.status)

    assert got.json == {"title": got.status[4:], "status": cls.status, "code": cls.code}
    assert cls.code.title().replace("_", "") == name


def test_group_declares_a_base_class_for_its_routes(config):
    config.group(errors=[Conflict]).group("/a").get("/", raising(OutOfStock(sku="A1")))
    assert call(config, "GET", "/a").status == 409


def test_undeclared_error_is_a_500_and_a_warning_with_the_fix(config, caplog):
    config.get("/", raising(OutOfStock("secret", sku="A1")), errors=[NotFound])

    got = call(config)

    assert (got.status, got.json) == (500, PLAIN_500)
    [record] = caplog.records
    assert record.levelno == logging.WARNING
    assert "errors=[OutOfStock]" in record.getMessage()
    assert "test_errors.py:" in record.getMessage()


def test_undeclared_error_is_sent_when_errors_are_not_strict(caplog):
    config = Configurator(strict_errors=False)
    config.get("/", raising(NotFound()))
    assert call(config).status == 404
    assert caplog.records == []


def test_returned_error_counts_as_raised(config):
    config.get("/declared", lambda: NotFound(), errors=[NotFound])
    config.get("/undeclared", lambda: NotFound())
    got = [call(config, "GET", path).status for path in ("/declared", "/undeclared")]
    assert got == [404, 500]


def test_middleware_need_not_declare():
    def refuse(request, call_next):
        raise TooManyRequests(headers={"Retry-After": "3"})

    config = Configurator(middleware=[refuse])
    config.get("/", lambda: "ok")
    got = call(config)
    assert (got.status, got.headers["retry-after"]) == (429, "3")


def test_error_of_the_framework_inside_a_view_need_not_be_declared():
    config = Configurator()
    config.post("/", lambda request: request.json)
    got = call(config, "POST", "/", b"{", {"Content-Type": "application/json"})
    assert got.status == 400


def test_crash_is_logged_and_reveals_nothing(config, caplog):
    config.get("/", raising(KeyError("password")))

    got = call(config)

    assert (got.status, got.json) == (500, PLAIN_500)
    [record] = caplog.records
    assert (record.levelno, record.exc_info[0]) == (logging.ERROR, KeyError)


def test_path_cannot_forge_a_line_in_the_log_of_a_crash(config, caplog):
    config.get("/{name}", lambda name: 1 / 0)
    call(config, "GET", "/a%0AERROR%20forged")
    assert caplog.records[0].getMessage() == "GET /a%0AERROR%20forged failed."


def test_exit_in_a_worker_thread_is_a_500(config):
    config.get("/", raising(SystemExit(3)))
    got = []
    thread = threading.Thread(target=lambda: got.append(call(config).status))
    thread.start()
    thread.join()
    assert got == [500]


def test_interrupt_of_the_main_thread_passes_through(config):
    config.get("/", raising(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        call(config)


@pytest.mark.parametrize("give", [raising, lambda value: lambda: value], ids=["raise", "return"])
def test_webob_redirect_stays_a_relative_redirect(config, give):
    config.get("/", give(webob.exc.HTTPFound(location="/next")))
    got = client(config).get("/", headers={"Host": "evil.test"}, status=302)
    assert got.headers["Location"] == "/next"


@pytest.mark.parametrize(
    ("raised", "want"),
    [
        (webob.exc.HTTPFound(location="/next"), "seen=1; Path=/"),
        (webob.exc.HTTPForbidden(), None),
        (KeyError(), None),
    ],
)
def test_raised_redirect_keeps_the_cookies_of_the_response_parameter(config, raised, want):
    def view(response: Response):
        response.set_cookie("seen", "1")
        raise raised

    config.get("/", view)
    assert call(config).headers["Set-Cookie"] == want
    assert "Set-Cookie" not in getattr(raised, "headers", {})


@pytest.mark.parametrize("give", [raising, lambda value: lambda: value], ids=["raise", "return"])
def test_webob_error_gets_our_format(config, give):
    error = webob.exc.HTTPNotImplemented("Later.", headers={"X-A": "1"}, comment="private")
    config.get("/", give(error))

    got = client(config).get("/", status=501)

    want = {"title": "Not Implemented", "status": 501, "code": "not_implemented"}
    assert got.json == want | {"detail": "Later."}
    assert got.headers["X-A"] == "1"


def test_webob_error_with_a_dict_as_detail_is_still_sent(config):
    config.get("/", raising(webob.exc.HTTPBadRequest({"a": 1})))
    assert call(config).json == {"title": "Bad Request", "status": 400, "code": "bad_request"}


def test_detail_keeps_back_fields_that_its_type_lacks(config):
    class Taken(Conflict):
        by: list[Item]

    config.get("/", raising(Taken(by=[SecretItem("pen", 5)])), errors=[Taken])
    assert call(config).json["details"] == {"by": [{"name": "pen"}]}


def test_detail_that_cannot_be_encoded_is_a_plain_500(config, caplog):
    class Odd(Conflict):
        thing: Any

    config.get("/", raising(Odd(thing=object())), errors=[Odd])
    assert call(config).json == PLAIN_500
    assert [record.exc_info[0] for record in caplog.records] == [Odd, TypeError]


def test_view_can_list_invalid_inputs(config):
    error = ValidationFailed(errors=[InputError("body", "email", "Is taken.")])
    config.get("/", raising(error), errors=[ValidationFailed])
    assert call(config).json["errors"] == [{"in": "body", "field": "email", "message": "Is taken."}]


@pytest.mark.parametrize("details", [{}, {"sku": "A1", "colour": "red"}])
def test_missing_or_unknown_detail_is_refused(details):
    with pytest.raises(TypeError, match="detail"):
        OutOfStock(**details)


def test_error_survives_pickling():
    got = pickle.loads(pickle.dumps(OutOfStock("Gone.", sku="A1")))
    assert (got.detail, got.details) == ("Gone.", {"sku": "A1", "left": 0})


class Shadowing(Conflict):
    title: str


class Unencodable(Conflict):
    lock: threading.Thread


class Successful(HTTPError):
    status = 200


@pytest.mark.parametrize(
    ("declared", "want"),
    [
        ([Shadowing], "named like a standard member"),
        ([Unencodable], 'The detail "lock" of Unencodable cannot be encoded'),
        ([Successful], "The status of Successful is 200"),
        ([KeyError], "no subclass of HTTPError"),
        ([NotFound()], "no subclass of HTTPError"),
        (NotFound, "errors=[NotFound]"),
    ],
)
def test_wrong_declaration_is_a_problem(declared, want):
    config = Configurator()
    config.get("/", lambda: None, errors=declared)
    assert want in str(problem(config))


# Error handlers


def saying(text, status=418):
    return lambda request, exc: responses.text(text, status=status)


def test_nearest_group_wins_and_then_the_most_specific_class(config):
    config.add_error_handler(KeyError, saying("root KeyError"))
    config.add_error_handler(LookupError, saying("root LookupError"))
    inner = config.group("/inner")
    inner.add_error_handler(Exception, saying("inner Exception"))
    config.get("/key", raising(KeyError()))
    config.get("/index", raising(IndexError()))
    inner.get("/key", raising(KeyError()))

    got = [call(config, "GET", path).text for path in ("/key", "/index", "/inner/key")]

    assert got == ["root KeyError", "root LookupError", "inner Exception"]


def test_handler_for_not_found_takes_the_misses_of_its_group(config):
    pages = config.group("/pages")
    pages.add_error_handler(NotFound, saying("no page", 404))
    pages.get("/", lambda: "index")
    assert call(config, "GET", "/pages/x").text == "no page"
    assert call(config, "GET", "/other").json["code"] == "not_found"


@pytest.mark.parametrize(
    "handler", [saying("no", 405), lambda request, exc: MethodNotAllowed("Try GET.")]
)
def test_handler_for_405_keeps_allow(config, handler):
    config.add_error_handler(MethodNotAllowed, handler)
    config.get("/", lambda: "ok")
    got = client(config).post("/", status=405)
    assert got.headers.getall("Allow") == ["GET, HEAD, OPTIONS"]


def test_handler_for_http_error_reshapes_every_error(config):
    def typed(n: int):
        return n

    config.add_error_handler(
        HTTPError, lambda request, exc: responses.text(exc.code, status=exc.status)
    )
    config.add_error_handler(KeyError, lambda request, exc: Conflict())
    config.get("/crash", raising(ValueError()))
    config.get("/undeclared", raising(NotFound()))
    config.get("/translated", raising(KeyError()))
    config.get("/webob", raising(webob.exc.HTTPGone()))
    config.get("/typed", typed)
    paths = ["/crash", "/undeclared", "/translated", "/webob", "/typed", "/missing", "/%FF"]

    got = [call(config, "GET", path).text for path in paths]

    assert got == [
        "internal_server_error",
        "internal_server_error",
        "conflict",
        "gone",
        "validation_failed",
        "not_found",
        "bad_request",
    ]


def test_handler_for_exception_sees_no_http_error(config):
    config.add_error_handler(Exception, saying("caught"))
    config.get("/declared", raising(Conflict()), errors=[Conflict])
    config.get("/undeclared", raising(Conflict()))
    got = [call(config, "GET", path).status for path in ("/declared", "/undeclared", "/missing")]
    assert got == [409, 500, 404]


@pytest.mark.parametrize(("status", "want"), [(404, []), (503, [KeyError])])
def test_handled_exception_is_logged_only_if_the_answer_is_a_5xx(config, caplog, status, want):
    config.add_error_handler(KeyError, saying("handled", status))
    config.get("/", raising(KeyError()))
    call(config)
    assert [record.exc_info[0] for record in caplog.records] == want


@pytest.mark.parametrize("status", [200, 400])
@pytest.mark.parametrize("cls", [HTTPError, Exception])
def test_handler_that_takes_everything_cannot_hide_a_crash(config, caplog, cls, status):
    config.add_error_handler(cls, saying("sorry", status))
    config.get("/", raising(KeyError()))
    assert call(config).status == status
    assert [record.exc_info[0] for record in caplog.records] == [KeyError]


@pytest.mark.parametrize(
    ("raised", "want"), [(Conflict(), 409), (webob.exc.HTTPSeeOther(location="/in"), 303)]
)
def test_handler_may_raise_its_answer(config, raised, want):
    def handler(request, exc):
        raise raised

    config.add_error_handler(KeyError, handler)
    config.get("/", raising(KeyError()))
    assert call(config).status == want


@pytest.mark.parametrize(
    ("handler", "failure"),
    [
        (lambda request, exc: 1 / 0, ZeroDivisionError),
        (lambda request, exc: None, TypeError),
        (lambda request, exc: {"error": 1}, TypeError),
    ],
)
def test_failing_handler_gives_a_plain_500_and_logs_both(config, caplog, handler, failure):
    config.add_error_handler(KeyError, handler)
    config.add_error_handler(InternalServerError, saying("not asked"))
    config.get("/", raising(KeyError()))

    got = call(config)

    assert (got.status, got.json) == (500, PLAIN_500)
    assert [record.exc_info[0] for record in caplog.records] == [KeyError, failure]


def test_handler_may_return_its_annotated_model(config):
    def handler(request: Request, exc: HTTPError) -> Item | Response:
        return SecretItem(exc.code, 5)

    config.add_error_handler(HTTPError, handler)
    config.get("/", lambda: "ok")

    got = client(config).post("/", status=405)

    assert (got.content_type, got.json) == ("application/json", {"name": "method_not_allowed"})
    assert got.headers["Allow"] == "GET, HEAD, OPTIONS"


def test_constant_answer_of_a_handler_is_not_changed(config):
    answer, error = responses.text("no", status=405), Conflict()
    config.add_error_handler(MethodNotAllowed, lambda request, exc: answer)
    config.add_error_handler(TooManyRequests, lambda request, exc: error)
    config.get("/", raising(TooManyRequests(headers={"Retry-After": "1"})), errors=[HTTPError])

    assert "allow" in call(config, "POST").headers
    assert "retry-after" in call(config).headers
    assert ("Allow" in answer.headers, error.headers) == (False, [])


def test_middleware_sees_the_rendered_error_and_its_exception():
    def watch(request, call_next):
        response = call_next(request)
        response.headers["X-Seen"] = f"{response.status_code} {type(request.exception).__name__}"
        return response

    def crash(request, call_next):
        raise OSError

    config = Configurator(middleware=[watch])
    config.get("/ok", lambda: "ok")
    config.get("/view", raising(KeyError()))
    config.get("/inner", lambda: "ok", middleware=[crash])
    config.get("/forgot", lambda: "ok", middleware=[lambda request, call_next: None])
    paths = ["/ok", "/view", "/inner", "/forgot", "/missing"]

    got = [call(config, "GET", path).headers["x-seen"] for path in paths]

    assert got == ["200 NoneType", "500 KeyError", "500 OSError", "500 TypeError", "404 NotFound"]


def test_two_handlers_for_one_class_conflict_unless_one_overrides():
    def configure(**options):
        config = Configurator()
        config.add_error_handler(NotFound, saying("second"), **options)
        config.add_error_handler(NotFound, saying("first"))
        return config

    assert "The handler for NotFound on the root is declared twice" in str(problem(configure()))
    assert call(configure(override=True)).text == "second"


@dataclass
class NotJSON:
    lock: threading.Thread


def gives_no_json(request, exc) -> NotJSON: ...


def gives_text(request, exc) -> str: ...


async def asynchronous(request, exc): ...


@pytest.mark.parametrize(
    ("exc_type", "handler", "want"),
    [
        (404, saying(""), "needs an exception class"),
        (KeyboardInterrupt, saying(""), "needs an exception class"),
        (webob.exc.HTTPNotFound, saying(""), "never reaches a handler"),
        (KeyError, lambda exc: None, "cannot be called with (request, exc)"),
        (KeyError, asynchronous, "is async"),
        (KeyError, gives_no_json, "cannot be encoded"),
        (KeyError, lambda request, exc: (yield), "is a generator"),
        (KeyError, gives_text, "text and bytes are no model"),
    ],
)
def test_wrong_handler_is_a_problem(exc_type, handler, want):
    config = Configurator()
    config.add_error_handler(exc_type, handler)
    assert want in problem(config).message


class Busy(TooManyRequests):
    detail = "Try again later."
    headers = {"Retry-After": "60", "X-Queue": "full"}


class Described(Conflict):
    sku: str

    @property
    def detail(self):
        return f"No {self.sku}."


class Handmade(Conflict):
    sku: str

    def __init__(self, sku):
        super().__init__(f"No {sku}.")
        self.sku = sku


@dataclass
class Generated(Conflict):
    detail = "No A1."
    sku: str


def answer_to(error):
    def view():
        raise error

    config = Configurator(errors=[type(error)])
    config.get("/", view)
    return call(config)


@pytest.mark.parametrize(
    ("error", "want"),
    [
        (Busy(), ("Try again later.", "60", "full")),
        (Busy("Soon.", headers={"retry-after": "1"}), ("Soon.", "1", "full")),
    ],
)
def test_class_gives_the_default_detail_and_headers(error, want):
    answer = answer_to(error)
    got = answer.json["detail"], answer.headers["retry-after"], answer.headers["x-queue"]
    assert got == want


@pytest.mark.parametrize("cls", [Described, Handmade, Generated])
def test_error_class_may_be_written_in_the_usual_other_ways(cls):
    got = answer_to(cls(sku="A1")).json
    assert (got["detail"], got["details"]) == ("No A1.", {"sku": "A1"})


@pytest.mark.parametrize(
    ("cls", "want"),
    [
        (type("Odd", (Conflict,), {"detail": {"a": 1}}), "is no text"),
        (type("Odd", (Conflict,), {"headers": "A: 1"}), "no mapping"),
        (dataclass(type("Odd", (Conflict,), {}), frozen=True), "is frozen"),
    ],
)
def test_error_class_that_cannot_be_sent_is_a_problem(cls, want):
    assert want in problem(Configurator(errors=[cls])).message
