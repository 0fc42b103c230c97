import pydantic
import pytest
from webtest import TestApp

from rakuda import ConfigurationError, Configurator, Request, responses
from rakuda.middleware import TrustedHosts


def site(*middleware, **options):
    config = Configurator(**options)
    if middleware:
        config.use(*middleware)
    config.get("/users/{name}", lambda name: name, name="user")
    config.get("/link", lambda request: request.absolute_url_for("user", name="é", tab="a b"))
    return config


def link(config, host, path="/link", **environ):
    client = TestApp(config.make_wsgi_app())
    return client.get(path, headers={"Host": host}, extra_environ=environ, status="*")


PATH = "/users/%C3%A9?tab=a%20b"


@pytest.mark.parametrize(
    ("base_url", "want"),
    [
        ("https://example.com", "https://example.com"),
        ("HTTPS://Example.com:8443/Café/", "https://example.com:8443/Caf%C3%A9"),
        ("http://[::1]:8000/a%20b/c", "http://[::1]:8000/a%20b/c"),
        (pydantic.HttpUrl("https://example.com"), "https://example.com"),
    ],
)
def test_base_url_replaces_the_host_and_the_script_name(base_url, want):
    config = site(base_url=base_url)
    got = [
        link(config, "other.test", SCRIPT_NAME="/inner", path="/inner/link").text,
        config.make_wsgi_app().absolute_url_for("user", name="é", tab="a b"),
    ]
    assert got == [want + PATH] * 2


@pytest.mark.parametrize(
    "base_url",
    [
        *("", "example.com", "//example.com", "ftp://example.com", "https://", 7),
        *("https://a.test?x", "https://a.test/#x", "https://a.test:99999", "https://a.test//b"),
        *("https://ann:hunter2@a.test", "https://bücher.test", "https://a.test\n"),
    ],
)
def test_bad_base_url_is_a_problem(base_url):
    config = Configurator(base_url=base_url)
    with pytest.raises(ConfigurationError, match="not the address of a site") as caught:
        config.commit()
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("host", ["localhost:8000", "shop.localhost", "127.0.0.1:81", "[::1]:81"])
def test_loopback_needs_no_set_up(host):
    assert link(site(), host).text == f"http://{host}{PATH}"


@pytest.mark.parametrize(
    "host", ["example.com", "localhost.a.test", "localhost:80@a.test", "a.test/.localhost", ""]
)
def test_unchecked_host_is_never_used(host, caplog):
    assert link(site(), host).status_int == 500
    assert "Fix: pass Configurator(base_url=" in caplog.text


@pytest.mark.parametrize("host", ["example.com", "a.example.com:443"])
def test_trusted_host_with_scheme_and_script_name(host):
    config = site(TrustedHosts(["example.com", "*.example.com"]))
    environ = {"wsgi.url_scheme": "https", "SCRIPT_NAME": "/shop"}
    got = link(config, host, "/shop/link", **environ).text
    assert got == f"https://{host.removesuffix(':443')}/shop{PATH}"


def test_host_that_changed_after_the_check_is_not_trusted():
    def rewrite(request, call_next):
        request.host = "other.test"
        return call_next(request)

    assert link(site(TrustedHosts(["example.com"]), rewrite), "example.com").status_int == 500


def test_mounted_app_knows_that_the_outer_one_checked_the_host():
    outer = Configurator()
    outer.use(TrustedHosts(["example.com"]))
    outer.mount("/in", site().make_wsgi_app())
    assert link(outer, "example.com", "/in/link").text == f"http://example.com/in{PATH}"


def test_app_needs_a_base_url():
    with pytest.raises(RuntimeError, match="base_url="):
        site().make_wsgi_app().absolute_url_for("user", name="a")


def test_add_on_links_to_itself_from_a_template(tmp_path):
    def page(request: Request):
        return responses.template("page.html")

    (tmp_path / "page.html").write_text("{{ request.absolute_url_for('page') }}")
    config = Configurator(base_url="https://example.com")
    config.add_templates(tmp_path)
    for prefix in ("/cats", "/dogs"):
        config.include(lambda group: group.get("/page", page), prefix)
    assert link(config, "a.test", "/dogs/page").text == "https://example.com/dogs/page"


def test_unknown_name_in_a_template_is_a_problem(tmp_path):
    (tmp_path / "page.html").write_text("{{ request.absolute_url_for('usr') }}")
    config = site()
    config.add_templates(tmp_path)
    with pytest.raises(ConfigurationError, match='No route is named "usr"'):
        config.commit()
