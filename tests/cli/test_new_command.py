import shlex

import pytest
from support.projects import project_fixture  # noqa: F401

from rakuda.cli import main


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_new_project_passes_its_tests_and_the_check(project, capsys):
    assert main(["new", "shop"]) == 0
    want = "Made the package shop. Next:\n  cd shop\n  rakuda serve shop.app:config --dev\n"
    assert capsys.readouterr().out == want

    project.root /= "shop"
    got = project.python("-m", "rakuda", "check", "shop.app:config", "--strict")
    assert (got.returncode, got.stdout, got.stderr) == (0, "0 errors, 0 warnings\n", "")
    got = project.python("-m", "pytest", "-q")
    assert got.stdout.splitlines()[-1].startswith("2 passed in"), got.stdout


@pytest.mark.parametrize(
    ("folder", "want"),
    [
        ("My Shop (v2.0)", "my_shop_v2_0"),
        ("deep/er/web-shop/", "web_shop"),
        ("./-dash", "dash"),
        ("Café Straße", "cafe_strasse"),
        ("駱駝", "app"),
        ("2048", "app_2048"),
        ("class", "class_app"),
        ("in/email", "email_app"),
        ("in/tests", "tests_app"),
        ("in/rakuda", "rakuda_app"),
        ("WebOb", "webob_app"),
        ("in/__main__", "main"),
        ("it's $HOME {x}", "it_s_home_x"),
        ("x" * 200, "x" * 40),
    ],
)
def test_any_folder_name_gives_a_package_that_can_be_imported(project, capsys, folder, want):
    assert main(["new", folder]) == 0
    _, cd, serve = map(shlex.split, capsys.readouterr().out.splitlines())
    assert serve[2] == f"{want}.app:config"
    assert not cd[1].startswith("-")
    assert f"from {want}.settings" in (project.root / cd[1] / want / "app.py").read_text()


def test_current_folder_may_be_a_new_repository(project, capsys, monkeypatch):
    project.write({"shop/README.md": "Ours", "shop/.venv/pyvenv.cfg": ""})
    monkeypatch.chdir("shop")
    assert main(["new", "."]) == 0
    assert contents(project.root)["shop/README.md"] == "Ours"
    want = (
        "Made the package shop. Kept your README.md. Next:\n  rakuda serve shop.app:config --dev\n"
    )
    assert capsys.readouterr().out == want


@pytest.mark.parametrize(
    "name", ["shop", "shop/shop", "shop/tests", "shop/pyproject.toml", "shop/tests/test_app.py"]
)
def test_file_in_the_way_stops_it_before_anything_is_written(project, capsys, name):
    project.write({name: "ours"})
    assert main(["new", "shop"]) == 1
    assert name.removeprefix("shop/") in capsys.readouterr().err
    assert contents(project.root) == {name: "ours"}


def test_dangling_link_is_not_written_through(project):
    (project.root / "pyproject.toml").symlink_to("elsewhere")
    assert main(["new", "."]) == 1
    assert contents(project.root) == {}


@pytest.mark.parametrize(
    ("folder", "want"),
    [("", "FOLDER is empty"), ("file/shop", "Not a directory"), ("x" * 300, "name too long")],
)
def test_folder_that_cannot_be_made_gets_one_line(project, capsys, folder, want):
    project.write({"file": ""})
    assert main(["new", folder]) == 1
    [got] = capsys.readouterr().err.splitlines()
    assert want in got
