"""rakuda, installed as a user installs it, serves an app from outside the checkout."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import ROOT
from support.commands import run
from support.servers import fetch

APP = """\
import rakuda
from rakuda import Configurator, route

@route("GET /double/{n}")
def double(n: int):
    return {"result": 2 * n, "package": rakuda.__file__}

config = Configurator()
config.scan()
config.add_openapi(title="Double", version="1")
"""


def test_wheel_holds_every_file_of_the_package_and_no_other(wheel):
    with zipfile.ZipFile(wheel) as archive:
        got = {name for name in archive.namelist() if ".dist-info/" not in name}
    want = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "rakuda").rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert got == want


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_package_serves_an_app(source, request, tmp_path):
    requirement = request.getfixturevalue("wheel") if source == "wheel" else f"git+{ROOT.as_uri()}"
    venv = tmp_path / "venv"
    run(sys.executable, "-m", "venv", venv)
    run(venv / "bin/pip", "install", requirement)
    (tmp_path / "double.py").write_text(APP)
    command = [shutil.which("rakuda", path=venv / "bin"), "serve", "double:config", "--port", "0"]

    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = re.fullmatch(r"Serving on (\S+)\n", server.stdout.readline())[1]
            got = fetch(url + "/double/21").json
            statuses = [fetch(url + path).status for path in ("/openapi.json", "/docs")]
        finally:
            server.terminate()

    assert got["result"] == 42
    assert Path(got["package"]).is_relative_to(venv)
    assert statuses == [200, 200]
    assert server.returncode == 0

    installed = json.loads(run(venv / "bin/pip", "list", "--format=json"))
    got = {each["name"].lower() for each in installed} - {"pip", "setuptools", "legacy-cgi"}
    want = {"msgspec", "multipart", "rakuda", "venusian", "waitress", "webob"}
    assert got == want
