"""Fixtures for the tests that need real programs."""

import gc
import shutil
import sys

import pytest
from playwright.sync_api import sync_playwright
from support import ROOT
from support.commands import run
from support.databases import Redis, running_postgresql

CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # Only loopback resolves, so no page under test can depend on the network.
    "--host-resolver-rules=MAP * ~NOTFOUND,EXCLUDE localhost,EXCLUDE *.localhost,EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    """The project's wheel, built by way of the sdist."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium, from PATH."""
    executable = shutil.which("chromium")
    assert executable, "These tests need chromium on PATH."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=CHROMIUM_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """A tab with no cookies and an empty cache."""
    with browser.new_context() as context:
        context.set_default_timeout(60_000)
        yield context.new_page()


@pytest.fixture(scope="session")
def postgresql():
    with running_postgresql() as server:
        yield server


@pytest.fixture
def database_url(postgresql):
    """For SQLAlchemy: an empty PostgreSQL database."""
    return postgresql.new_database()


@pytest.fixture
def redis_server(tmp_path):
    server = Redis(tmp_path)
    server.start()
    yield server
    server.stop()
    gc.collect()  # so that a connection that was left open fails this test, and not a later one
