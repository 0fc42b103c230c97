# pyright: strict
"""A small typed program. The tests run it, and have mypy --strict and pyright check it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Protocol, TypeVar, Unpack, assert_type

import msgspec

from rakuda import (
    App,
    Configurator,
    Handler,
    Header,
    Identity,
    Query,
    Request,
    Response,
    RouteOptions,
    Submission,
    Tasks,
    Upload,
    Work,
    error_handler,
    responses,
    route,
    service,
    settings,
    subscriber,
    use,
)
from rakuda.auth import APIKey, OAuth2
from rakuda.binding import Email, InvalidFields
from rakuda.errors import Conflict, Forbidden, NotFound
from rakuda.events import AppCreated
from rakuda.middleware import CSRF, CSRFRefused, ETag, Sessions

F = TypeVar("F", bound=Callable[..., Any])


def staff_route(pattern: str, **options: Unpack[RouteOptions]) -> Callable[[F], F]:
    options["roles"] = ["staff"]
    return route(pattern, **options)


@dataclass
class Settings:
    secret: str
    base_url: str = "https://shop.example"


@dataclass(frozen=True, kw_only=True)
class User(Identity):
    email: str


@dataclass
class Project:
    id: int
    name: str
    budget: int


class ProjectOut(msgspec.Struct):
    id: int
    name: str


@dataclass
class Invitation:
    email: Email
    again: str
    photo: Upload | None = None

    def __post_init__(self) -> None:
        if self.again != self.email:
            raise InvalidFields({"again": "Must be the same address."})


class Archived(Conflict):
    since: int


class Mailer(Protocol):
    def send(self, to: str, text: str) -> None: ...


@dataclass
class Outbox:
    sent: list[str] = field(default_factory=list[str])

    def send(self, to: str, text: str) -> None:
        self.sent.append(f"{to}: {text}")


class Database:
    def find(self, id: int) -> Project | None:
        return Project(7, "Saddles", 900) if id == 7 else None


class Signed:
    """Stands for a request whose signature is right."""


@service
def database() -> Iterator[Database]:
    yield Database()


@service(errors=[NotFound])
def project(project_id: int, db: Database) -> Project:
    if found := db.find(project_id):
        return found
    raise NotFound()


@service(errors=[Forbidden])
def signed(x_signature: Annotated[str, Header()]) -> Signed:
    if x_signature != "right":
        raise Forbidden()
    return Signed()


def from_token(credential: str) -> User | None:
    roles = {"t": ["staff"], "guest": ["guest"]}.get(credential)
    return User("ann", roles=roles, email="ann@example.org") if roles else None


def from_session(request: Request) -> Identity | None:
    name = request.session.get("user")
    return Identity(name) if name else None


def send_invitation(project_id: int, email: str, mailer: Mailer, app: App) -> int:
    mailer.send(email, app.absolute_url_for("show", project_id=project_id))
    return project_id


@staff_route("GET /projects/{project_id}", response_model=ProjectOut, errors=[Archived])
def show(project: Project, user: User) -> Project:
    if not project.budget:
        raise Archived("It is closed.", since=2020)
    return project


@route("GET /projects", response_model=list[ProjectOut], services=[Signed])
def some(ids: Annotated[list[int], Query(separator=",")], db: Database) -> list[Project]:
    return [found for id in ids if (found := db.find(id))]


@route("/projects/{project_id}/invite", method=["GET", "POST"], max_fields=10, max_files=1)
def invite(
    project: Project, form: Submission[Invitation], tasks: Tasks, request: Request
) -> Response:
    if form.value and form.value.email.endswith(".invalid"):
        form.add_error("email", "Cannot be reached.")
    if not form.value:
        values = {"form": form, "notes": [each.message for each in request.flashes()]}
        return responses.template("invite.html", values, status=422 if form.errors else 200)
    if form.value.photo:
        assert_type(form.value.photo.charset, str | None)
    tasks.add(send_invitation, project.id, form.value.email)
    request.flash("Invited.", category="success")
    return responses.redirect(request.GET.get("next"), fallback=request.path)


@error_handler(CSRFRefused)
def stale_form(request: Request, exc: CSRFRefused) -> Response:
    return Response(f"Reload the page ({exc.code}).", status=403, headers={"X-Stale": "1"})


@use(after=Sessions)
def stamp(request: Request, call_next: Handler) -> Response:
    response = call_next(request)
    response.headers["X-Route"] = request.route.name if request.route else "none"
    response.set_cookie("seen", "1", max_age=60, samesite="Lax")
    return response


@subscriber(AppCreated)
def started(event: AppCreated) -> None:
    assert_type(event.app.service(Settings), Settings)


def configure(folder: Path, mailer: Mailer) -> Configurator:
    loaded = settings.load(Settings, env_prefix="TYPED_APP_", env_file=folder / ".env")
    config = Configurator(base_url=loaded.base_url, task_threads=0, strict=True)
    config.add_instance(loaded)
    config.add_instance(mailer, Mailer)
    config.add_templates(folder / "templates", tests={"short": is_short}, override=True)
    config.use(ETag(), Sessions(loaded.secret), CSRF(loaded.secret, exempt_bearer=True))
    config.set_authenticator(
        [
            (from_token, OAuth2("/token", scopes={"read": "See projects"})),
            (from_session, APIKey(cookie="session")),
        ]
    )
    config.scan(__name__)
    return config.copy()


def is_short(text: str) -> bool:
    return len(text) < 10


def nightly(app: App) -> None:
    assert_type(app.call(send_invitation, 7, "bob@example.org"), int)
    with app.work(given={Identity: Identity("cron"), Database: Database()}) as work:
        assert_type(work, Work)
        assert_type(work.service(Mailer), Mailer)
        assert_type(work.service(Tasks), Tasks)
        assert_type(work.call(send_invitation, 7, email="cy@example.org"), int)
