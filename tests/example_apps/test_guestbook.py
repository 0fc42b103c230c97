import io
import sqlite3
from contextlib import closing

import pytest
from PIL import Image
from support.servers import connect, running
from webtest import TestApp, Upload

from examples.guestbook import create_app
from examples.guestbook.app import Settings
from examples.guestbook.store import Store
from rakuda import ConfigurationError


@pytest.fixture
def client(tmp_path):
    return TestApp(create_app(Settings(data=tmp_path)))


def sign(client, status=303, **fields):
    form = client.get("/").form
    for name, value in {"name": "Ann", "message": "Hello", **fields}.items():
        form[name] = value
    return form.submit(status=status)


def texts(response, selector):
    return [node.get_text() for node in response.html.select(selector)]


def picture(size=(40, 20), format="PNG", mode="RGB", **options):
    output = io.BytesIO()
    Image.new(mode, size).save(output, format, **options)
    return output.getvalue()


def test_entry_appears_and_the_session_remembers_the_name_and_thanks_once(client):
    page = sign(client, name="  Ann   Lee ", message="one\r\ntwo").follow()
    assert texts(page, ".entry h3, .entry p") == ["Ann Lee", "one\ntwo"]
    assert texts(page, ".notice") == ["Thank you for signing!"]
    again = client.get("/")
    assert (again.form["name"].value, texts(again, ".notice")) == ("Ann Lee", [])


def test_rejected_form_lists_every_error_and_keeps_what_was_typed(client):
    message = "</textarea>" + "x" * 500
    page = sign(client, 422, name=" ", message=message, photo=Upload("a.png", b"no picture"))
    got = texts(page, ".error")
    want = [
        "Tell us your name.",
        "Use at most 500 characters, not 511.",
        "Choose a JPEG, PNG, GIF or WebP picture.",
    ]
    assert got == want
    assert page.form["message"].value == message
    assert texts(client.get("/"), ".entry") == []


def test_rejected_form_stores_no_photo_and_asks_for_it_again(client, tmp_path):
    page = sign(client, 422, name="n" * 41, message="", photo=Upload("dune.png", picture()))
    got = texts(page, ".error, .hint")
    assert got == [
        "Use at most 40 characters.",
        "Write a few words.",
        "Please choose dune.png again.",
    ]
    assert list((tmp_path / "photos").iterdir()) == []


def test_line_break_counts_as_one_character(client):
    page = sign(client, message="a\r\n" * 249 + "bc").follow()
    assert len(texts(page, ".entry p")[0]) == 500


def test_markup_stays_text(client):
    markup = '"><script>alert(1)</script>'
    page = sign(client, name=markup, message=markup, photo=Upload("a.png", picture())).follow()
    assert texts(page, ".entry h3, .entry p") == [markup, markup]
    assert page.html.select("main script") == []


def test_photo_is_turned_upright_shrunk_and_stripped_of_metadata(client):
    exif = Image.Exif()
    exif[0x0112], exif[0x010F] = 6, "Telltale"  # orientation, and the camera's maker
    upload = Upload("../a.html", picture((2400, 1200), "JPEG", exif=exif), "text/html")
    page = sign(client, photo=upload).follow()
    got = client.get(page.html.select_one(".entry img")["src"])
    assert got.content_type == "image/webp"
    assert "immutable" in got.headers["Cache-Control"]
    assert Image.open(io.BytesIO(got.body)).size == (600, 1200)
    assert b"Telltale" not in got.body


@pytest.mark.parametrize(
    ("format", "mode"),
    [
        ("PNG", "RGBA"),
        ("PNG", "I;16"),
        ("PNG", "1"),
        ("GIF", "P"),
        ("JPEG", "CMYK"),
        ("WEBP", "RGB"),
    ],
)
def test_every_kind_of_supported_picture_is_taken(client, format, mode):
    page = sign(client, photo=Upload("a", picture((5000, 8), format, mode))).follow()
    assert len(page.html.select(".entry img")) == 1


@pytest.mark.parametrize(
    ("make", "want"),
    [
        (lambda: b"<svg onload='alert(1)'/>", "JPEG, PNG"),
        (lambda: picture(format="BMP"), "JPEG, PNG"),
        (lambda: picture((400, 400))[:100], "JPEG, PNG"),
        (lambda: picture() + bytes(8 * 1024**2), "8 MB"),
        (lambda: picture((8000, 8000), mode="1"), "50 megapixels"),
        (lambda: b"GIF89a\xff\xff\xff\xff" + picture(format="GIF")[10:], "50 megapixels"),
    ],
)
def test_bad_photo_is_an_error_on_the_form(client, make, want):
    (got,) = texts(sign(client, 422, photo=Upload("a.png", make())), ".error")
    assert want in got


def test_post_without_the_token_is_refused_with_a_page(client):
    got = client.post("/", {"name": "Eve", "message": "Forged"}, status=403)
    assert texts(got, ".problem h2") == ["Forbidden"]
    assert texts(client.get("/"), ".entry") == []


@pytest.mark.parametrize(
    ("path", "want"),
    [
        ("/", 200),
        ("/nowhere", 404),
        ("/photos/..%2Fguestbook.sqlite3", 404),
        ("/?before=" + "9" * 30, 422),
        ("/live", 422),
    ],
)
def test_every_answer_is_a_page_with_security_headers(client, path, want):
    got = client.get(path, status=want)
    assert got.content_type == "text/html"
    assert "default-src 'self'" in got.headers["Content-Security-Policy"]


def test_error_page_keeps_the_headers_of_its_error(client):
    token = client.get("/").form["csrf_token"].value
    got = client.put("/", headers={"X-CSRF-Token": token}, status=405).headers["Allow"]
    assert got == "GET, HEAD, OPTIONS, POST"


def test_older_entries_are_on_further_pages(client, tmp_path):
    store = Store(tmp_path)
    for number in range(22):
        store.add("Ann", str(number))
    first = client.get("/")
    second = first.click("Earlier entries")
    got = texts(first, ".entry p") + texts(second, ".entry p")
    assert got == [str(number) for number in reversed(range(22))]
    assert second.html.select("[rel=next], [data-feed]") == []


def test_feed_resumes_after_the_last_id_and_sees_other_processes(tmp_path):
    other = Store(tmp_path)
    other.add("Ann", "seen")
    other.add("Bob", "missed")
    app = create_app(Settings(data=tmp_path))
    with running(app) as server, closing(connect(server.url)) as connection:
        connection.request("GET", "/live?after=0", headers={"Last-Event-ID": "1"})
        with connection.getresponse() as response:
            ids = (line for line in response if line.startswith(b"id: "))
            assert next(ids) == b"id: 2\n"
            other.add("Cy", "new")
            assert next(ids) == b"id: 3\n"


def test_entries_and_sessions_survive_a_restart(client, tmp_path, monkeypatch):
    sign(client)
    monkeypatch.setenv("GUESTBOOK_DATA", str(tmp_path))
    page = TestApp(create_app(), cookiejar=client.cookiejar).get("/")
    assert (texts(page, ".entry p"), page.form["name"].value) == (["Hello"], "Ann")


def test_each_installation_has_a_secret_of_its_own(client, tmp_path):
    sign(client)
    for settings in (Settings(data=tmp_path / "other"), Settings(data=tmp_path, secret="s" * 32)):
        cookie = {"Cookie": f"session={client.cookies['session']}"}
        assert TestApp(create_app(settings)).get("/", headers=cookie).form["name"].value == ""


VERSION_1 = """
    CREATE TABLE entries (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        name TEXT NOT NULL,
        message TEXT NOT NULL,
        photo TEXT,
        written TEXT NOT NULL
    );
    CREATE TABLE secret (only INTEGER PRIMARY KEY CHECK (only = 1), value TEXT NOT NULL);
    INSERT INTO entries VALUES (1, 'Zoë', 'Hello', '0123abcd.webp', '2026-12-21T06:00:00+00:00');
    INSERT INTO secret VALUES (1, 'a-stored-secret-of-at-least-32-characters');
    PRAGMA user_version = 1;
"""


def test_database_of_version_1_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "guestbook.sqlite3")) as db:
        db.executescript(VERSION_1)
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos/0123abcd.webp").write_bytes(photo := picture(format="WEBP"))

    client = TestApp(create_app(Settings(data=tmp_path)))
    page = client.get("/")

    assert texts(page, ".entry h3, .entry p") == ["Zoë", "Hello"]
    assert page.html.select_one(".entry time")["datetime"] == "2026-12-21T06:00:00+00:00"
    assert client.get(page.html.select_one(".entry img")["src"]).body == photo
    assert Store(tmp_path).secret() == "a-stored-secret-of-at-least-32-characters"


def test_database_of_a_newer_version_is_refused(client, tmp_path):
    with closing(sqlite3.connect(tmp_path / "guestbook.sqlite3")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (1,)
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(ConfigurationError, match=r"(?s)has version 2.*Fix: run the newer"):
        create_app(Settings(data=tmp_path))
