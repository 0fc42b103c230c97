"""An order form with a list of lines, filled in, mended and sent in Chromium."""

from datetime import date, datetime, time
from decimal import Decimal
from typing import Annotated

import msgspec
import pytest
from msgspec import Meta
from playwright.sync_api import expect
from support.servers import running

from rakuda import Configurator, Form, Request, Response, Submission, Upload, responses
from rakuda.middleware import CSRF, Sessions

MARKUP = '"><img src=x onerror="document.title=\'broken\'"><b>bold</b>'

expect.set_options(timeout=30_000)

ORDER_PAGE = """<title>Order</title>
{% macro field(name) %}
<p><input name="{{ name }}" value="{{ form.typed.get(name, '') }}">
{%- for message in form.errors.get(name, []) %}<strong>{{ message }}</strong>{% endfor %}</p>
{% endmacro %}
<form method="post">
  <input type="hidden" name="csrf_token" value="{{ csrf_token }}">
  {{ field("customer") }}
  {% for at in form.typed.indexes("lines") or [0, 1, 2] %}
  <fieldset>
    {{ field("lines[%d].item" % at) }} {{ field("lines[%d].qty" % at) }}
    <button type="button" onclick="this.parentNode.remove()">Remove</button>
  </fieldset>
  {% endfor %}
  <button>Order</button>
</form>"""
HOME_PAGE = """<title>Home</title>
{% for flash in request.flashes() %}<p role="status">{{ flash.message }}</p>{% endfor %}"""


class Line(msgspec.Struct):
    item: Annotated[str, Meta(min_length=1)]
    qty: Annotated[int, Meta(ge=1)]


class Order(msgspec.Struct):
    customer: str
    lines: list[Line]


@pytest.fixture
def orders():
    return []


@pytest.fixture
def url(tmp_path, orders):
    def home() -> Response:
        return responses.template("home.html")

    def order(form: Submission[Order], request: Request) -> Response:
        if form.value is None:
            status = 422 if form.errors else 200
            return responses.template("order.html", {"form": form}, status=status)
        orders.append(form.value)
        request.flash(f"Thank you, {form.value.customer}")
        return responses.redirect(request.url_for("home"))

    def attach(order: Annotated[Order, Form()], scan: Upload) -> int:
        orders.append(order)
        return scan.size

    (tmp_path / "order.html").write_text(ORDER_PAGE)
    (tmp_path / "home.html").write_text(HOME_PAGE)
    config = Configurator()
    config.use(Sessions("s" * 32), CSRF("s" * 32))
    config.add_templates(tmp_path)
    config.get("/", home)
    config.add_route("/order", order, method=["GET", "POST"])
    config.post("/attach", attach)
    with running(config.make_wsgi_app()) as server:
        yield server.url.rstrip("/")


def test_form_with_two_mistakes_comes_back_is_mended_and_thanks_once(page, url, orders):
    def field(name):
        return page.locator(f'[name="{name}"]')

    def send():
        with page.expect_navigation() as navigation:
            page.get_by_role("button", name="Order").click()
        return navigation.value.status

    typed = {
        "customer": MARKUP,
        "lines[0].item": "",
        "lines[0].qty": "2",
        "lines[2].item": "Tea ☕",
        "lines[2].qty": MARKUP,
    }
    page.goto(url + "/order")
    page.get_by_role("button", name="Remove").nth(1).click()
    for name, text in typed.items():
        field(name).fill(text)
    assert send() == 422

    inputs = page.locator("p input").all()
    assert {each.get_attribute("name"): each.input_value() for each in inputs} == typed
    expect(page.locator("strong")).to_have_count(2)
    expect(page.locator('[name="lines[0].item"] + strong')).to_have_text("Is required.")
    expect(page.locator('[name="lines[2].qty"] + strong')).to_have_text("Must be an integer.")
    assert (page.title(), page.locator("img, b").count(), orders) == ("Order", 0, [])

    field("lines[0].item").fill("Dates")
    field("lines[2].qty").fill("3")
    assert (send(), page.url) == (200, url + "/")
    assert orders == [Order(MARKUP, [Line("Dates", 2), Line("Tea ☕", 3)])]
    expect(page.get_by_role("status")).to_have_text([f"Thank you, {MARKUP}"])
    assert (page.title(), page.locator("img, b").count()) == ("Home", 0)

    page.reload()
    expect(page.get_by_role("status")).to_have_count(0)


@pytest.mark.parametrize("part", ["text", "new Blob([text], {type: 'application/json'})"])
def test_script_sends_json_beside_a_file(page, url, orders, part):
    page.goto(url + "/order")
    got = page.evaluate(f"""async () => {{
        const text = JSON.stringify({{customer: "Zoë", lines: [{{item: "Tea", qty: 1}}]}});
        const body = new FormData();
        body.append("csrf_token", document.forms[0].csrf_token.value);
        body.append("order", {part});
        body.append("scan", new File(["PDF"], "scan.pdf"));
        return (await fetch("/attach", {{method: "POST", body}})).json();
    }}""")
    assert (got, orders) == (3, [Order("Zoë", [Line("Tea", 1)])])


class Visit(msgspec.Struct):
    day: date
    opens: time
    start: datetime
    price: Decimal
    paid: bool
    late: bool


VISIT_PAGE = """<form method="post">
{% set types = dict(day="date", opens="time", start="datetime-local", price="number") %}
{% for name, type in types.items() %}
  <input type="{{ type }}" name="{{ name }}" value="{{ form.typed[name] }}">
{% endfor %}
{% for name in ["paid", "late"] %}
  <input type="checkbox" name="{{ name }}" {{ "checked" if form.typed[name] }}>
{% endfor %}
<button>Save</button></form>"""


def test_inputs_of_each_type_keep_what_fill_gives_them(page, tmp_path):
    start = datetime(2030, 1, 31, 18, 30, 5, 123456)
    visit = Visit(start.date(), time(9, 0), start, Decimal("9.50"), paid=True, late=False)
    got = []

    def edit(form: Submission[Visit]) -> Response:
        form.fill(visit)
        got.append(form.value)
        return (
            responses.text("Saved") if form.value else responses.template("v.html", {"form": form})
        )

    (tmp_path / "v.html").write_text(VISIT_PAGE)
    config = Configurator()
    config.add_templates(tmp_path)
    config.add_route("/", edit, method=["GET", "POST"])
    with running(config.make_wsgi_app()) as server:
        page.goto(server.url)
        with page.expect_navigation():
            page.get_by_role("button").click()

    want = msgspec.structs.replace(visit, start=start.replace(microsecond=123000))
    assert got == [None, want]
