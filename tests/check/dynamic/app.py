"""Views that are correct, and written in every way that could mislead a check."""

# ruff: noqa: C420, RET503, RET505
import enum
import functools
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Annotated, Any, Literal, NoReturn, Protocol, assert_never

from markupsafe import Markup
from msgspec import Struct

from rakuda import (
    App,
    Configurator,
    Form,
    Identity,
    Request,
    Response,
    Tasks,
    error_handler,
    responses,
    route,
    service,
)
from rakuda.errors import Conflict, Forbidden, Gone, NotFound
from rakuda.middleware import CSRF, Sessions

SECRET = os.urandom(32)
PAGES = {"a": "plain.html"}
NOTHING = object()
cache = None


@dataclass
class Settings:
    debug: bool = False
    has_sessions: bool = False


class Color(enum.Enum):
    RED = "red"
    GREEN = "green"


class User(Struct, rename="camel"):
    user_id: int
    name: str = ""
    tags: list[str] = []


@dataclass
class Row:
    name: str
    extra: dict = field(default_factory=dict)

    def __post_init__(self):
        self.user_id = 1
        self.slug = self.name.lower()


@dataclass(frozen=True, kw_only=True)
class Member(Identity):
    email: str


class Store(Protocol):
    def get(self, key): ...


class Strict:
    def get(self, key):
        raise NotFound


class Lenient(Strict):
    def get(self, key):
        return key


@service
def store() -> Store:
    return Lenient()


@service
def strict() -> Strict:
    return Lenient()


@service
def transaction() -> Iterator[Row]:
    yield Row("a")


# Names and values that are computed


@route("/")
def home() -> str:
    return "home"


@route("/users/{user_id:int}")
def user(user_id: int) -> User:
    return {"userId": user_id, "secret": "x"}


@route("/computed")
def computed(request: Request, kind: Literal["home"] = "home") -> list[str]:
    values = {"user_id": 1}
    more = {}
    more.update(user_id=2)
    filled = {}
    fill(filled)
    looped = {}
    for key in ("user_id",):
        looped[key] = 3
    return [
        request.url_for(kind),
        request.url_for(f"ho{'me'}"),
        request.url_for("ho" + "me"),
        request.url_for("user", **values),
        request.url_for("user", **more),
        request.url_for("user", **filled),
        request.url_for("user", **looped),
        request.url_for(*["home"]),
        request.url_for("home", utm_source="mail"),
    ]


def fill(values):
    values["user_id"] = 4


@route("/stand-in")
def stand_in(request: Request, flag: bool = False) -> str:
    name = "none"
    if flag:
        name = "home"
    if name != "none":
        return request.url_for(name)
    target = "nowhere"
    target = "home"
    return request.url_for(target)


@route("/closure")
def closure(request: Request) -> str:
    name = "nowhere"

    def choose():
        nonlocal name
        name = "home"

    def link():
        return request.url_for(name)

    choose()
    return link() + request.url_for(name)


@route("/optional")
def optional(request: Request, settings: Settings) -> list[Any]:
    found = []
    try:
        found.append(request.url_for("plugin"))
    except LookupError:
        found.append(None)
    with suppress(LookupError):
        found.append(request.service(Color))
    with suppress(RuntimeError):
        found.append(request.session)
    if settings.debug:
        found.append(request.url_for("debug_panel"))
    if settings.has_sessions:
        found.append(request.session.get("user"))
    if os.environ.get("NO_SUCH_VARIABLE"):
        found.append(request.render("debug.html"))
    return found


# The request under other names, and other things under its name


@route("/rebound")
def rebound(request: Request) -> str:
    request = SimpleNamespace(args={"q": "a"}, session={}, url_for=str, render=str)
    return request.args["q"] + request.url_for("nowhere") + request.render("none.html")


def outgoing(request):
    return request.args


@route("/shadowed")
def shadowed(request: Request) -> list[Any]:
    others = [SimpleNamespace(args=1, form=2)]
    found = [request.args for request in others]
    found += [(lambda request: request.form)(others[0]), outgoing(others[0])]
    for request in others:
        found.append(request.args)
    return found


@route("/probed")
def probed(request: Request) -> list[Any]:
    found = [getattr(request, "args", None), getattr(request.state, "user", None)]
    if hasattr(request, "form"):
        found.append(request.form)
    return found


def tenant(request, call_next):
    request.tenant = "a"
    request.state.started = 1
    setattr(request.state, "label", "b")  # noqa: B010
    response = call_next(request)
    response.headers["X-Seen"] = str(request.state.started)
    response.audited = True
    if "org" in request.matchdict:
        response.headers["X-Org"] = request.matchdict["org"]
    if request.route is not None:
        response.headers["X-Route"] = request.route.name
    return response


@route("/own-attributes")
def own_attributes(request: Request) -> list[Any]:
    request.state.late = 2
    return [request.tenant, request.state.started, request.state.label, request.state.late]


def remember(request, visit):
    if visit:
        request.session["visit"] = visit
    return visit


@route("/forgetful")
def forgetful(request: Request) -> str:
    return remember(request, request.GET.get("never", ""))


@route("/mindful", group="site")
def mindful(request: Request) -> str:
    return remember(request, "a")


@route("/who")
def who(request: Request, identity: Identity | None) -> str:
    if request.identity is None:
        return "nobody"
    return f"{request.identity.id} {identity.email}"


# Paths that cannot be taken


@route("/exhaustive")
def exhaustive(color: Color = Color.RED) -> str:
    match color:
        case Color.RED:
            return "r"
        case Color.GREEN:
            return "g"


@route("/chain")
def chain(kind: Literal["a", "b"] = "a") -> str:
    if kind == "a":
        return "a"
    elif kind == "b":
        return "b"


@route("/opposites")
def opposites(number: int = 0) -> str:
    if number > 0:
        return "+"
    if number <= 0:
        return "-"


@route("/never")
def never(color: Color = Color.RED) -> str:
    if color is Color.RED or color is Color.GREEN:
        return color.value
    assert_never(color)


def fail(error) -> NoReturn:
    raise error


@route("/stopping", errors=[Gone])
def stopping(number: int = 0) -> str:
    if number == 0:
        return "a"
    if number == 99:
        sys.exit(1)
    else:
        fail(Gone())


@route("/tries")
def tries() -> str:
    for attempt in range(3):
        try:
            return "done"
        except OSError:
            if attempt == 2:
                raise


@route("/endless")
def endless() -> int:
    count = 0
    while True:
        for _ in "ab":
            break
        count += 1
        if count > 2:
            return count


@route("/finally")
def with_finally() -> str:
    try:
        with open(__file__):
            return "a"
    finally:
        json.dumps(1)


@route("/methods", method=["GET", "POST"])
def methods(request: Request) -> str:
    if request.method in ("GET", "HEAD"):
        return "form"
    if request.method == "POST":
        return str(request.POST)


@route("/cached")
def cached() -> dict[str, int]:
    global cache
    if cache is None:
        cache = {"a": 1}
    return cache


@route("/settled")
def settled(number: int = 1) -> str:
    result = None
    if number:
        result = "a"
    if result is None:
        result = "b"
    return result


# Results


@route("/pair")
def pair() -> tuple[str, int]:
    return "a", 201


@route("/numbers")
def numbers() -> list[int]:
    return 100, 200


@route("/grown")
def grown() -> User:
    found = {"name": "a"}
    found.setdefault("userId", 1)
    return found


@route("/row")
def row(row: Row) -> User:
    return Row(row.slug)


@route("/either")
def either(number: int = 0) -> User | list[User] | str | None:
    return [[User(1)], User(1), "a", None][number] if number else []


@route("/xml")
def xml(response: Response) -> str:
    response.content_type = "text/html"
    return "<p>a</p>"


def stamp(response):
    response.headers["X-Stamp"] = "a"
    return response


@route("/stamped")
def stamped() -> Response:
    response = responses.text("a")
    stamp(response)
    return response


def rendered(name):
    def decorate(view):
        @functools.wraps(view)
        def wrapper(request):
            return request.render(name, **view(request), site="a")

        return wrapper

    return decorate


@route("/decorated")
@rendered("page.html")
def decorated(request: Request) -> Response:
    return {"title": "a"}


def or_default(view):
    @functools.wraps(view)
    def wrapper(*args, **kwargs):
        try:
            return view(*args, **kwargs) or "default"
        except NotFound:
            return "none"

    return wrapper


@route("/defaulted")
@or_default
def defaulted(number: int = 0) -> str:
    if number:
        raise NotFound


# Errors that do not get out


def lookup(key, default=NOTHING):
    if default is NOTHING:
        raise NotFound
    return default


@contextmanager
def as_conflict():
    try:
        yield
    except NotFound:
        raise Conflict from None


@route("/caught", errors=[Conflict])
def caught(store: Store, strict: Strict, number: int = 0) -> list[Any]:
    try:
        lookup("a")
    except NotFound as error:
        if error.detail:
            return [error.detail]
    if number:
        with as_conflict():
            lookup("a")
    return [lookup("a", default=number * 2), lookup("a", None), store.get(1), strict.get(2)]


def recurse(depth):
    return depth if depth < 1 else bounce(depth - 1)


def bounce(depth):
    return recurse(depth)


@route("/recursive")
def recursive() -> int:
    return recurse(3)


@error_handler(Forbidden)
def forbidden(request, error):
    return responses.text(request.session.get("user", error.title), status=error.status)


# Templates


def context(request):
    return {name: "a" for name in ("title", "site")}


def page(request, name, **values):
    values.setdefault("site", "a")
    return request.render(name, **values)


@route("/pages/helper")
def by_helper(request: Request) -> Response:
    return page(request, "page.html", title="a")


@route("/pages/context")
def by_context(request: Request) -> Response:
    return responses.template("page.html", context(request))


@route("/pages/locals")
def by_locals(request: Request) -> Response:
    title = site = "a"
    return request.render("page.html", **locals())


@route("/pages/computed")
def by_table(request: Request, key: str = "a") -> Response:
    return request.render(PAGES[key])


@route("/pages/optional", group="site")
def optional_values(request: Request) -> Response:
    return request.render("optional.html", items=[], row=Row("a"), is_edit=False, status="open")


@route("/pages/forms", group="site")
def forms(request: Request) -> Response:
    widget = Markup('<input name="name"><input name="csrf_token" value="{}">')
    widget = widget.format(request.csrf_token)
    return request.render("forms.html", fields=["name"], is_new=True, widget=widget)


@route("POST /pages/save", group="site")
def save(name: Annotated[str, Form()], is_public: Annotated[bool, Form()]) -> None: ...


def notify(name: str, row: Row, app: App, attempts: int = 3) -> None: ...


@route("/tasks")
def with_tasks(tasks: Tasks) -> None:
    arguments = ["a"]
    tasks.add(notify, "a")
    tasks.add(notify, *arguments)
    tasks.add(notify, "a", Row("b"))
    tasks.add(functools.partial(notify, "a"))
    tasks.add(lambda: None)


@route("/away")
def away(request: Request, number: int = 0) -> Response:
    if number:
        return responses.redirect("/pages/save", status=307)
    return responses.redirect("/oauth2/start")


config = Configurator(strict=True)
config.use(tenant)
config.group(name="site", middleware=[Sessions(SECRET), CSRF(SECRET)])
config.add_instance(Settings())
config.set_authenticator(lambda credential: Member("a", email="a@example.org"))
config.add_templates("templates", globals={"brand": "a"})
config.scan()
