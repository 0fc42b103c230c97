import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from support.projects import project_fixture  # noqa: F401

SHOP = """
    from collections.abc import Iterator
    from contextlib import closing
    from sqlite3 import Connection, connect

    from rakuda import Configurator, route, service

    class Pool: ...

    @service(lifetime="app")
    def pool() -> Iterator[Pool]:
        yield Pool()
        print("pool closed")

    @service
    def connection() -> Iterator[Connection]:
        with closing(connect("shop.db")) as db, db:
            db.execute("CREATE TABLE IF NOT EXISTS items (name)")
            yield db

    @route("GET /items")
    def items() -> None: ...

    def add(name: str, db: Connection) -> None:
        db.execute("INSERT INTO items VALUES (?)", [name])

    config = Configurator()
    config.scan()
"""
SESSION = """\
from shop import add
work.call(add, "kept")
commit()
work.call(add, "undone")
rollback()
work.call(add, "kept too")
commit()
1 / 0
work.call(add, "dropped")
print("path", app.url_for("items"), "get_ipython" in globals())
"""


@pytest.mark.parametrize("has_ipython", [False, True])
@pytest.mark.parametrize("ending", ["", "exit()\n"])
def test_what_is_not_committed_is_rolled_back(project, monkeypatch, has_ipython, ending):
    project.write({"shop.py": SHOP})
    monkeypatch.setenv("IPYTHONDIR", str(project.root / "ipython"))
    hide = "" if has_ipython else "sys.modules['IPython'] = None;"
    script = f"import sys; {hide} from rakuda.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", script, "shell", "shop:config"]

    got = subprocess.run(
        command, input=SESSION + ending, capture_output=True, text=True, timeout=60
    )

    assert got.returncode == 0, got.stderr
    assert f"path /items {has_ipython}" in got.stdout
    assert got.stdout.endswith("pool closed\n")
    assert "ShellClosed" not in got.stdout + got.stderr
    with closing(sqlite3.connect("shop.db")) as db:
        assert db.execute("SELECT name FROM items").fetchall() == [("kept",), ("kept too",)]


def test_leaving_after_the_app_was_closed_rolls_back(project):
    project.write({"shop.py": SHOP})
    script = "import sys; sys.modules['IPython'] = None; import rakuda.cli as c; sys.exit(c.main())"
    typed = "from shop import add\nwork.call(add, 'dropped')\napp.close()\n"
    command = [sys.executable, "-c", script, "shell", "shop:config"]

    got = subprocess.run(command, input=typed, capture_output=True, text=True, timeout=60)

    assert (got.returncode, "Traceback" in got.stderr) == (0, False)
    with closing(sqlite3.connect("shop.db")) as db:
        assert db.execute("SELECT name FROM items").fetchall() == []
