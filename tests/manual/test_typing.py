"""What mypy makes of the public API. A line that it must refuse names the error's code."""

import re
import subprocess
import sys

from support import ROOT

USE = """
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Protocol, Unpack, assert_type
from wsgiref.simple_server import make_server
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from rakuda import (
    App, ConfigurationError, Configurator, Handler, Header, Identity, Request, Response,
    RouteOptions, Submission, error_handler, route, serve, service, subscriber, use,
)
from rakuda.auth import APIKey
from rakuda.errors import HTTPError, NotFound
from rakuda.events import Event, RequestCompleted
from rakuda.middleware import CORS, FromWSGI, Gzip

class Store(Protocol):
    def get(self) -> int: ...

@service
class Memory:
    def get(self) -> int: return 1

@service(lifetime="app", type=Store, override=True)
def store() -> Iterator[Store]: yield Memory()

@use
def timing(request: Request, call_next: Handler) -> Response: return call_next(request)

@use(before=[timing, CORS], after=Gzip, group="admin")
def audit(req: Request, then: Handler) -> Response: return then(req)

@route("/users/{id}", method=["GET", "PUT"], errors=[NotFound], middleware=[timing], tags=("a",))
def user(id: int, agent: Annotated[str, Header()] = "") -> dict[str, int]: return {"id": id}

class Views:
    @route("POST /x", status=201, roles={"admin"}, name="x")
    def make(self) -> None: ...

@error_handler(KeyError, group="admin")
def missing(request: Request, exc: KeyError) -> HTTPError: return NotFound()

@subscriber(RequestCompleted)
def done(event: RequestCompleted) -> None: ...

def anything(event: Event) -> None: ...
def find(credential: str) -> Identity | None: return None
def legacy(environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]: return []
def wrap(app: WSGIApplication) -> WSGIApplication: return app
def includeme(config: Configurator) -> None: ...

def sign_up(form: Submission[Memory]) -> None:
    assert_type(form.value, Memory | None)
    assert_type(form.errors, dict[str, list[str]])
    assert_type(form.typed.get("name", ""), str)
    assert_type(form.typed.getall("tags"), list[str])
    form.value.get()  # union-attr
    if form.value:
        assert_type(form.value, Memory)

sign_up(Submission(Memory()))
sign_up(Submission(1))  # arg-type
assert_type(user(1), dict[str, int])
assert_type(Memory(), Memory)
assert_type(store(), Iterator[Store])

config = Configurator(logger=logging.getLogger(), strict_errors=False, max_streams=2, max_body=9)
config.add_route("GET /a", user, method="GET", allow_overlap=True)
config.get("/a", user, name="a"); config.post("/a", Views.make); config.put("/a", user)
config.patch("/a", user); config.delete("/a", user); config.head("/a", user)
config.options("/a", lambda: None)
with config.group("/admin", name="admin", scopes=["a"], middleware=[timing, Gzip()]) as admin:
    assert_type(admin, Configurator)
    admin.use(timing, CORS(origins=["*"]), FromWSGI(wrap), before=audit)
config.include(includeme, prefix="/v1"); config.include("shop"); config.include(logging)
config.scan(); config.scan("shop", ignore=[".old"]); config.scan(logging)
config.add_service(Store, store, lifetime="app"); config.add_service(Memory)
config.add_instance(Memory(), Store)
config.add_error_handler(KeyError, missing, override=True)
config.add_subscriber(RequestCompleted, done); config.add_subscriber(RequestCompleted, anything)
config.set_authenticator(find, scheme=APIKey(header="X-Key"))
config.mount("/old", legacy, auth=True)
config.add_static("/s", Path("static"), index=None, max_age=60)
config.add_templates("templates")
config.add_openapi(title="Shop", version="1", docs_path=None)
config.print_routes()
try:
    assert_type(config.commit().routes[0].pattern, str)
except ConfigurationError as error:
    assert_type(error.problems[0].locations[0].line, int)
with config.make_wsgi_app() as app:
    assert_type(app, App)
    assert_type(app.service(Store), Store)
    assert_type(app.url_for("user", id=1), str)
    config.mount("/again", app)
    make_server("", 0, app)
    serve(app, port=0)

make_server("", 0, config)  # call-overload
serve(config)  # arg-type
config.mount("/x", config)  # arg-type
config.get("/x")  # call-arg
config.get("/x", user, methods=["GET"])  # call-arg
config.get("/x", user, roles="admin")  # arg-type
config.get("/x", user, errors=[KeyError])  # list-item
config.group("/x", status=201)  # call-arg
config.use(find)  # arg-type
config.add_error_handler(ValueError, missing)  # arg-type
config.add_service(Memory, Memory, "session")  # arg-type
config.route("/x")  # attr-defined
route("/x", stauts=201)  # call-arg
def staff_route(pattern: str, **options: Unpack[RouteOptions]) -> None: ...
staff_route("/x", stauts=201)  # call-arg
staff_route("/x", status="201")  # arg-type
subscriber(int)  # arg-type
user("1")  # arg-type
"""


def test_mypy_accepts_ordinary_use_and_refuses_mistakes(tmp_path):
    (tmp_path / "use.py").write_text(USE)
    files = [tmp_path / "use.py", "examples/hello.py", "tests/manual/typed_app.py"]
    options = ["--follow-imports=silent", "--cache-dir", tmp_path / "cache"]

    run = subprocess.run(
        [sys.executable, "-m", "mypy", *options, *files], cwd=ROOT, capture_output=True, text=True
    )

    errors = re.findall(r"^.*?(\w+\.py):(\d+): error: .*\[([\w-]+)\]$", run.stdout, re.M)
    want = [
        ("use.py", str(number), line.partition("  # ")[2])
        for number, line in enumerate(USE.splitlines(), 1)
        if "  # " in line
    ]
    assert errors == want, run.stdout + run.stderr
