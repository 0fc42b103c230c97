"""The interactive page in Chromium, with no network, under SecurityHeaders."""

import pytest
from playwright.sync_api import expect
from support import every_feature
from support.servers import running

from rakuda.openapi import page as docs_page


@pytest.fixture
def complaints(page):
    """What the console reports, and the requests that fail."""
    found = []
    page.on("console", lambda m: m.type in ("error", "warning") and found.append(m.text))
    page.on("pageerror", lambda error: found.append(str(error)))
    page.on("requestfailed", lambda request: found.append(request.url))
    return found


def sign_in(page, token):
    page.get_by_role("button", name="Authorize", exact=True).click()
    form = page.locator(".auth-container", has=page.locator("#auth-bearer-value"))
    form.locator("input").fill(token)
    form.get_by_role("button", name="Apply credentials").click()
    page.locator(".close-modal").click()


def try_out(page, operation):
    block = page.locator(f"#operations-{operation}")
    block.locator(".opblock-summary-control").click()
    block.get_by_role("button", name="Try it out").click()
    with page.expect_response(lambda response: response.request.resource_type == "fetch") as sent:
        block.get_by_role("button", name="Execute").click()
    return sent.value, block.locator(".live-responses-table")


@pytest.mark.parametrize("prefix", ["", "/shop"])
def test_try_it_makes_an_authenticated_call(page, complaints, prefix):
    options = {"url_prefix": prefix} if prefix else {}
    with running(every_feature.make_config(), **options) as server:
        base = server.url.removesuffix(prefix) + prefix
        page.goto(base + "/docs")
        sign_in(page, every_feature.ADMIN_TOKEN)
        response, shown = try_out(page, "products-create_product")
        assert (response.url, response.status) == (base + "/products", 201)
        expect(shown).to_contain_text('"unitPrice": "9.95"')
    assert complaints == []


def test_bodies_parameters_and_schemas_render(page, complaints):
    with running(every_feature.make_config()) as server:
        page.goto(server.url + "/docs")
        for name, text in (
            ("orders-place_order", "payment_declined"),
            ("default-search", "X-Trace"),
            ("default-upload_pictures", "multipart/form-data"),
            ("default-ticks", "text/event-stream"),
            ("products-look_up", "GET /catalogue/{slug}"),
        ):
            page.locator(f"#operations-{name} .opblock-summary-control").click()
            expect(page.locator(f"#operations-{name}")).to_contain_text(text, timeout=60_000)
        page.locator(".models-control").click()
        expect(page.locator(".models")).to_contain_text("OutOfStock", timeout=60_000)
        assert page.locator(".errors-wrapper, .fallback").count() == 0
    assert complaints == []


@pytest.mark.parametrize("is_tampered", [False, True])
def test_without_the_extra_only_the_pinned_files_run(page, complaints, monkeypatch, is_tampered):
    """The browser is handed the extra's files in place of the CDN's, which are the same."""
    folder = docs_page.find_assets().folder
    monkeypatch.setattr(docs_page, "find_assets", lambda: None)

    def stand_in(route):
        name = route.request.url.rpartition("/")[2]
        route.fulfill(
            body=(folder / name).read_bytes() + b" " * is_tampered,
            content_type="text/css" if name.endswith(".css") else "text/javascript",
            headers={"Access-Control-Allow-Origin": "*"},
        )

    page.route(lambda url: url.startswith("https://"), stand_in)
    with running(every_feature.make_config()) as server:
        page.goto(server.url + "/docs")
        if is_tampered:
            assert page.evaluate("typeof SwaggerUIBundle") == "undefined"
            assert any("integrity" in each for each in complaints)
        else:
            expect(page.locator(".info .title")).to_contain_text("Shop", timeout=60_000)
            assert complaints == []
