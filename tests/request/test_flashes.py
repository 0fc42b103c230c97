import pytest
from markupsafe import Markup
from webtest import TestApp

from rakuda import Configurator, Request, responses
from rakuda.middleware import Sessions

LIST = "{% for each in request.flashes() %}[{{ each.category }} {{ each.message }}]{% endfor %}"


@pytest.fixture
def client(tmp_path):
    def add(request: Request) -> None:
        request.session["user"] = 7
        for text in request.POST.getall("text"):
            request.flash(Markup(text), *request.POST.getall("category"))

    (tmp_path / "page.html").write_text(LIST)
    (tmp_path / "broken.html").write_text(LIST + "{{ missing }}")
    config = Configurator()
    config.use(Sessions("k" * 32))
    config.add_templates(tmp_path)
    config.post("/add", add)
    config.get("/session", lambda request: dict(request.session))
    config.get("/{name}", lambda name: responses.template(f"{name}.html"))
    return TestApp(config.make_wsgi_app())


def test_shown_once_in_order_as_text(client):
    client.post("/add", {"text": "<b>"})
    client.post("/add", {"text": "é", "category": "error"})
    assert client.cookies["session"].startswith("v1.")
    got = client.get("/page").text, client.get("/page").text, client.get("/session").json
    want = "[info &lt;b&gt;][error é]", "", {"user": 7}
    assert got == want


def test_kept_until_a_page_really_shows_it(client):
    client.post("/add", {"text": "a"})
    client.head("/page")
    client.get("/broken", status=500)
    assert client.get("/page").text == "[info a]"


def test_page_with_no_messages_sets_no_cookie(client):
    assert "Set-Cookie" not in client.get("/page").headers


def test_unread_messages_never_fill_the_cookie(client, caplog):
    for number in range(30):
        client.post("/add", {"text": f"{number:0200}"})
    got = [int(each.split()[1]) for each in client.get("/page").text.split("]")[:-1]]
    want = list(range(30 - len(got), 30))
    assert 10 < len(got) < 20
    assert got == want
    assert caplog.text.count("did not fit") == 1


def test_only_the_newest_fifty_wait(client):
    client.post("/add", [("text", str(number)) for number in range(60)])
    assert client.get("/page").text == "".join(f"[info {number}]" for number in range(10, 60))


def test_long_message_is_cut_and_the_session_stays(client):
    client.post("/add", {"text": "語" * 50_000})
    assert client.get("/page").text.endswith("語" * 500 + "…]")
    assert client.get("/session").json == {"user": 7}


def test_without_sessions():
    with pytest.raises(RuntimeError, match=r"request\.flash\(\) needs .*Sessions"):
        Request.blank("/").flash("a")
