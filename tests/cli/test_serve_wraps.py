"""`rakuda serve WSGI_APP --wraps module:name`."""

import pytest
from support.servers import fetch, serve_command

SHOP = """
from rakuda import Configurator
from rakuda.events import ShutdownComplete

def size(body: bytes) -> int:
    return len(body)

config = Configurator(max_body=10)
config.post("/", size)
config.add_subscriber(ShutdownComplete, lambda event: print("closed"))
app = config.make_wsgi_app()

def stamped(environ, start):
    return app(environ, lambda status, headers: start(status, [*headers, ("X-Stamp", "yes")]))

def make():
    return stamped
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "shop.py").write_text(SHOP)
    return tmp_path


@pytest.mark.parametrize("arguments", ["shop:stamped", "shop:make", "shop:stamped --reload"])
def test_middleware_is_served_and_the_app_inside_is_closed(folder, arguments):
    with serve_command(*arguments.split(), "--wraps", "shop:app", cwd=folder) as process:
        answers = [fetch(process.url, "POST", bytes(size)) for size in (10, 11)]
        process.stop()
    got = [(answer.status, answer.headers["X-Stamp"]) for answer in answers]
    assert got == [(200, "yes"), (413, "yes")]
    assert "closed" in process.output


@pytest.mark.parametrize(
    ("arguments", "want"),
    [
        ("shop:stamped", "name the App inside it with --wraps."),
        ("shop:stamped --wraps shop:config", "is a value of type Configurator, not an App."),
        ("shop:config --wraps shop:app", "gives a value of type Configurator, not a WSGI app."),
    ],
)
def test_wrong_target_gets_one_line(folder, arguments, want):
    with serve_command(*arguments.split(), cwd=folder) as process:
        assert process.wait() == 1
    [got] = process.output.splitlines()
    assert want in got
