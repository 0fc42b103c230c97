"""The interactive page, as far as no browser is needed."""

import base64
import hashlib
from importlib import metadata

import pytest
from support.documents import client_of
from webtest import TestApp

from rakuda import Configurator
from rakuda.middleware import SecurityHeaders


@pytest.fixture
def without_extra(monkeypatch):
    def distribution(name):
        raise metadata.PackageNotFoundError(name)

    return lambda: monkeypatch.setattr(metadata, "distribution", distribution)


def links(page):
    script, style = page.html.find("script", src=True), page.html.find("link", rel="stylesheet")
    return [page.html.find(id="docs")["data-url"], script["src"], style["href"]]


def test_page_loads_only_the_apps_own_files():
    client = client_of(Configurator())
    page = client.get("/docs")
    got = [client.get(url).content_type for url in links(page)]
    assert got == ["application/json", "text/javascript", "text/css"]
    assert "//" not in page.headers["Content-Security-Policy"]
    assert "immutable" in client.get(links(page)[1]).headers["Cache-Control"]


def test_links_keep_script_name_and_the_groups_parameters():
    config = Configurator()
    group = config.group("/{tenant}")
    group.get("/it", lambda: None)
    group.add_openapi(title="Test", version="1", path="/spec", docs_path="/")
    client = TestApp(config.make_wsgi_app(), extra_environ={"SCRIPT_NAME": "/shop"})
    got = [url.partition("?")[0] for url in links(client.get("/a%22%3Cb"))]
    names = ("spec", "swagger-ui-bundle.js", "swagger-ui.css")
    assert got == [f"/shop/a%22%3Cb/{name}" for name in names]


def test_title_stays_text():
    config = Configurator()
    config.add_openapi(title="</title><b>{x}", version="1")
    page = TestApp(config.make_wsgi_app()).get("/docs")
    assert (page.html.title.text, page.html.find("b")) == ("</title><b>{x}", None)


def test_page_has_a_strict_policy_of_its_own_that_allows_the_given_servers():
    config = Configurator(middleware=[SecurityHeaders()])
    servers = ["https://api.example.com:8443/v1", "/local", "https://a; script-src *"]
    (policy,) = (
        client_of(config, servers=servers).get("/docs").headers.getall("Content-Security-Policy")
    )
    assert "connect-src 'self' https://api.example.com:8443;" in policy
    assert "unsafe" not in policy
    assert "*" not in policy


def test_page_can_be_left_out():
    client = client_of(Configurator(), docs_path=None)
    got = [client.get(path, status="*").status_int for path in ("/openapi.json", "/docs")]
    assert got == [200, 404]


def test_without_the_extra_the_page_pins_the_very_files_that_the_extra_has(without_extra):
    local = client_of(Configurator())
    files = [local.get(url).body for url in links(local.get("/docs"))[1:]]
    without_extra()
    client = client_of(Configurator())
    page = client.get("/docs")
    got = [page.html.find("script", src=True), page.html.find("link", rel="stylesheet")]
    want = [b"sha384-" + base64.b64encode(hashlib.sha384(each).digest()) for each in files]
    assert [tag["integrity"].encode() for tag in got] == want
    version = links(page)[1].partition("@")[2].partition("/")[0]
    assert f'PACKAGE_VERSION:"{version}"'.encode() in files[0]
    assert client.get("/docs/swagger-ui.css", status="*").status_int == 404
