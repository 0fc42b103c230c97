"""A repeated route name means the route nearest to the request."""

import pytest
from support import call, problem

from rakuda import Configurator
from rakuda.errors import NotFound
from rakuda.responses import text


def link(request, to: str = "about") -> str:
    try:
        return request.url_for(to)
    except LookupError as error:
        return str(error)


def about(request):
    return request.render("page.html")


def blog(config):
    config.add_route("/about", about, method=["GET", "POST"])
    config.get("/link", link)
    config.group("/admin").get("/link", link)
    config.add_error_handler(NotFound, lambda request, error: text(request.url_for("about")))


def site():
    config = Configurator()
    config.get("/link", link)
    config.group("/a", name="a").include(blog)
    pair = config.group("/pair")
    pair.get("/link", link)
    pair.include(blog, "/b")
    pair.include(blog, "/c")
    lone = config.group("/lone")
    lone.get("/link", link)
    lone.include(blog, "/d")
    return config


@pytest.mark.parametrize(
    ("target", "want"),
    [
        ("/a/link", "/a/about"),
        ("/pair/c/link", "/pair/c/about"),
        ("/pair/b/admin/link", "/pair/b/about"),
        ("/lone/link", "/lone/d/about"),
        ("/pair/b/link?to=a.about", "/a/about"),
        ("/pair/c/missing", "/pair/c/about"),
    ],
)
def test_name_means_the_route_that_shares_the_deepest_group(target, want):
    assert call(site(), "GET", target).text == want


@pytest.mark.parametrize(
    ("target", "want"),
    [
        ("/pair/link", "/pair/b/about and /pair/c/about."),
        ("/link", "/a/about and /lone/d/about and /pair/b/about and /pair/c/about."),
    ],
)
def test_tie_raises_and_names_the_routes_that_tie(target, want):
    assert call(site(), "GET", target).text.startswith(f'"about" names {want} Fix: qualify')


def test_app_has_no_current_route():
    with pytest.raises(LookupError, match="qualify"):
        site().make_wsgi_app().url_for("about")


def test_template_links_to_the_add_on_that_renders_it(tmp_path):
    (tmp_path / "page.html").write_text("{{ url_for('about') }}")
    config = site()
    config.add_templates(tmp_path)

    got = [call(config, "GET", path).text for path in ("/a/about", "/pair/c/about")]

    assert got == ["/a/about", "/pair/c/about"]


def test_name_that_no_request_can_resolve_is_refused_in_a_template(tmp_path):
    (tmp_path / "page.html").write_text("{{ url_for('about') }}")
    config = Configurator()
    group = config.group("/g")
    group.get("/one", about)
    group.get("/two", about)
    config.add_templates(tmp_path)

    assert problem(config).message == '"about" names /g/one and /g/two.'
