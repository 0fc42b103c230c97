import email
import io
import os
from email.utils import formatdate
from wsgiref.util import FileWrapper

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.servers import fetch, raw_socket, running
from webtest import TestApp, TestRequest

from rakuda import Configurator, Identity, Response, responses

CONTENT = b"0123456789"
MODIFIED = 1_700_000_000
LARGE = bytes(range(251)) * 4000


def date(seconds):
    return formatdate(seconds, usegmt=True)


@pytest.fixture
def digits(tmp_path):
    path = tmp_path / "digits.txt"
    path.write_bytes(CONTENT)
    os.utime(path, (MODIFIED, MODIFIED + 0.5))
    return path


def config_for(path, **options):
    config = Configurator()
    config.add_route("/", lambda: responses.file(path, **options), method=["GET", "POST"], name="f")
    return config


def client_for(path, **options):
    return TestApp(config_for(path, **options).make_wsgi_app())


def test_file_is_sent_with_its_type_length_and_validators(digits):
    response = client_for(digits).get("/")
    got = dict(response.headers)
    want = {
        "Content-Type": "text/plain; charset=utf-8",
        "Content-Length": "10",
        "Cache-Control": "no-cache",
        "X-Content-Type-Options": "nosniff",
        "Accept-Ranges": "bytes",
        "Last-Modified": date(MODIFIED),
        "ETag": f'"{response.etag}"',
    }
    assert got == want
    assert response.body == CONTENT


def test_head_has_the_headers_of_get_and_ignores_a_range(digits):
    client = client_for(digits)
    got = client.head("/", headers={"Range": "bytes=0-1"}, status=200)
    assert got.headerlist == client.get("/").headerlist
    assert got.body == b""


@pytest.mark.parametrize(
    ("name", "want"),
    [
        ("a.JS", "text/javascript; charset=utf-8"),
        ("a.css", "text/css; charset=utf-8"),
        ("a.svg", "image/svg+xml"),
        ("a.woff2", "font/woff2"),
        ("a.wasm", "application/wasm"),
        ("a.tar.gz", "application/gzip"),
        ("a.unknown", "application/octet-stream"),
        ("html", "application/octet-stream"),
    ],
)
def test_type_follows_the_last_extension(tmp_path, name, want):
    (tmp_path / name).write_bytes(b"<p>")
    got = client_for(tmp_path / name).get("/").headers
    assert got["Content-Type"] == want
    assert "Content-Encoding" not in got


def test_file_without_an_extension_takes_the_type_of_its_download_name(tmp_path):
    (tmp_path / "8f3a").write_bytes(b"%PDF")
    got = client_for(tmp_path / "8f3a", download="bill.pdf").get("/").content_type
    assert got == "application/pdf"


@pytest.mark.parametrize(
    ("download", "want"),
    [
        (True, 'filename="digits.txt"'),
        ("", 'filename="digits.txt"'),
        ("my report.txt", 'filename="my report.txt"'),
        ("résumé.txt", "filename=\"resume.txt\"; filename*=UTF-8''r%C3%A9sum%C3%A9.txt"),
        ("駱.txt", "filename=\"_.txt\"; filename*=UTF-8''%E9%A7%B1.txt"),
        ('a";b.txt', "filename=\"a__b.txt\"; filename*=UTF-8''a%22%3Bb.txt"),
        ("../a\\b\r\nX: 1", 'filename=".._a_b__X: 1"'),
        ("a\u202etxt.exe\ud800", 'filename="a_txt.exe_"'),
    ],
)
def test_download_name_stays_one_name(digits, download, want):
    got = client_for(digits, download=download).get("/").headers["Content-Disposition"]
    assert got == f"attachment; {want}"


@pytest.mark.parametrize("name", ["missing", "", "digits.txt/below", "a\0b", "x" * 5000, "pipe"])
def test_what_is_no_regular_file_is_a_404_that_names_no_path(digits, name):
    os.mkfifo(digits.parent / "pipe")
    got = client_for(f"{digits.parent}/{name}").get("/", status=404)
    assert got.json["code"] == "not_found"
    assert digits.parent.name not in got.text


def test_directory_confines_a_name_from_the_client(digits):
    public = digits.parent / "public"
    public.mkdir()
    (public / "a.txt").write_text("a")
    (public / ".env").write_text("secret")
    (public / "link.txt").symlink_to(digits)

    def download(name: str):
        return responses.file(name, directory=public)

    config = Configurator()
    config.get("/", download)
    client = TestApp(config.make_wsgi_app())
    refused = ["../digits.txt", str(digits), ".env", "link.txt", "", "a.txt\0", "./a.txt"]
    got = {name: client.get("/", {"name": name}, status="*").status_code for name in refused}
    assert got == dict.fromkeys(refused, 404)
    assert client.get("/?name=a.txt").text == "a"


@pytest.mark.parametrize(
    ("headers", "want"),
    [
        ({"If-None-Match": "{etag}"}, 304),
        ({"If-None-Match": '"a,b", W/{etag}'}, 304),
        ({"If-None-Match": "*"}, 304),
        ({"If-None-Match": '"old"'}, 200),
        ({"If-None-Match": '"old"', "If-Modified-Since": date(MODIFIED)}, 200),
        ({"If-None-Match": "{etag}", "Range": "bytes=99-"}, 304),
        ({"If-Modified-Since": date(MODIFIED)}, 304),
        ({"If-Modified-Since": "Tuesday, 14-Nov-23 22:13:20 GMT"}, 304),
        ({"If-Modified-Since": "Tue Nov 14 22:13:20 2023"}, 304),
        ({"If-Modified-Since": date(MODIFIED - 1)}, 200),
        ({"If-Modified-Since": "Tue, 14 Nov 99999 22:13:20 GMT"}, 200),
        ({"If-Modified-Since": "yesterday"}, 200),
        ({"If-Match": "{etag}"}, 200),
        ({"If-Match": "*"}, 200),
        ({"If-Match": "W/{etag}"}, 412),
        ({"If-Match": '"old"', "If-None-Match": "{etag}"}, 412),
        ({"If-Match": "{etag}", "If-Unmodified-Since": date(0)}, 200),
        ({"If-Unmodified-Since": date(MODIFIED)}, 200),
        ({"If-Unmodified-Since": date(MODIFIED - 1)}, 412),
        ({"Range": "bytes=0-1", "If-Range": "{etag}"}, 206),
        ({"Range": "bytes=0-1", "If-Range": date(MODIFIED)}, 206),
        ({"Range": "bytes=0-1", "If-Range": "W/{etag}"}, 200),
        ({"Range": "bytes=0-1", "If-Range": '"old"'}, 200),
        ({"Range": "bytes=0-1", "If-Range": date(MODIFIED + 1)}, 200),
        ({"Range": "bytes=0-1", "If-Range": "junk"}, 200),
    ],
)
def test_conditions_follow_rfc_9110(digits, headers, want):
    client = client_for(digits)
    etag = client.get("/").headers["ETag"]
    headers = {name: value.format(etag=etag) for name, value in headers.items()}
    got = client.get("/", headers=headers, status="*").status_code
    assert got == want


def test_304_keeps_the_cache_headers_and_has_no_body(digits):
    client = client_for(digits, max_age=60, immutable=True, download=True)
    etag = client.get("/").headers["ETag"]
    got = client.get("/", headers={"If-None-Match": etag}, status=304)
    assert (got.headers["ETag"], got.headers["Cache-Control"]) == (etag, "max-age=60, immutable")
    assert not [name for name in got.headers if name.startswith("Content-")]


def test_edit_within_the_same_second_changes_the_etag(digits):
    client = client_for(digits)
    etag = client.get("/").headers["ETag"]
    digits.write_bytes(CONTENT[::-1])
    os.utime(digits, (MODIFIED, MODIFIED + 0.75))
    assert client.get("/", headers={"If-None-Match": etag}).body == CONTENT[::-1]


def test_last_modified_is_never_in_the_future(digits):
    os.utime(digits, (0, 8_000_000_000))
    assert client_for(digits).get("/").last_modified.timestamp() < 8_000_000_000


@pytest.mark.parametrize(
    ("header", "span", "want"),
    [
        ("bytes=0-0", "0-0", b"0"),
        ("bytes=2-4", "2-4", b"234"),
        ("BYTES=7-", "7-9", b"789"),
        ("bytes=-2", "8-9", b"89"),
        ("bytes=-99", "0-9", CONTENT),
        ("bytes=8-" + "9" * 25, "8-9", b"89"),
        ("bytes=0-1, 50-60", "0-1", b"01"),
        ("bytes=2-5,0-3,,6-6", "0-6", b"0123456"),
    ],
)
def test_range_is_answered_with_that_part(digits, header, span, want):
    got = client_for(digits).get("/", headers={"Range": header}, status=206)
    assert (got.headers["Content-Range"], got.body) == (f"bytes {span}/10", want)


@pytest.mark.parametrize(
    "header",
    [
        "bytes=-",
        "bytes=",
        "bytes=5-2",
        "bytes=a-b",
        "lines=0-1",
        "bytes=²-",
        "bytes=" + "0-0," * 17,
    ],
)
def test_malformed_or_excessive_range_gets_the_whole_file(digits, header):
    assert client_for(digits).get("/", headers={"Range": header}, status=200).body == CONTENT


@pytest.mark.parametrize("header", ["bytes=10-", "bytes=-0", "bytes=" + "9" * 25 + "-"])
def test_range_outside_the_file_is_a_416_with_its_size(digits, header):
    got = client_for(digits).get("/", headers={"Range": header}, status=416)
    assert got.headers["Content-Range"] == "bytes */10"


def test_empty_file_ignores_a_range(tmp_path):
    (tmp_path / "empty").touch()
    got = client_for(tmp_path / "empty").get("/", headers={"Range": "bytes=0-"}, status=200)
    assert got.body == b""


def parts_of(response):
    """Each part's Content-Range and bytes, read by the standard library's parser."""
    if response.content_type != "multipart/byteranges":
        return [(response.headers.get("Content-Range"), response.body)]
    head = f"Content-Type: {response.headers['Content-Type']}\r\n\r\n".encode()
    parts = email.message_from_bytes(head + response.body).get_payload()
    return [(part["Content-Range"], part.get_payload(decode=True)) for part in parts]


def test_several_ranges_come_in_the_order_asked_for(digits):
    got = parts_of(client_for(digits).get("/", headers={"Range": "bytes=-2,0-1"}, status=206))
    want = [("bytes 8-9/10", b"89"), ("bytes 0-1/10", b"01")]
    assert got == want


def test_any_ranges_give_each_byte_asked_for_once(digits):
    client = client_for(digits)

    @given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 4)), min_size=1, max_size=6))
    def check(spans):
        header = "bytes=" + ",".join(f"{first}-{first + more}" for first, more in spans)
        response = client.get("/", headers={"Range": header}, status=206)
        got = sorted(b"".join(body for _, body in parts_of(response)))
        want = sorted({byte for first, more in spans for byte in CONTENT[first : first + more + 1]})
        assert got == want

    check()


@pytest.mark.parametrize(("method", "status"), [("POST", 200), ("GET", 404)])
def test_conditions_apply_only_to_a_successful_get(digits, method, status):
    headers = {"If-None-Match": "*", "Range": "bytes=0-1"}
    got = client_for(digits, status=status).request("/", method=method, headers=headers, status="*")
    assert (got.status_code, got.body) == (status, CONTENT)


def test_headers_and_cookies_of_the_view_carry_over_and_its_etag_decides(digits):
    def view(reply: Response):
        reply.headers["X-Merged"] = "yes"
        response = responses.file(digits, headers={"ETag": '"v1"', "cache-control": "no-store"})
        response.set_cookie("seen", "1")
        return response

    config = Configurator()
    config.get("/", view)
    got = TestApp(config.make_wsgi_app()).get("/", headers={"If-None-Match": '"v1"'}, status=304)
    assert got.headers.getall("Cache-Control") == ["no-store"]
    assert got.headers["Set-Cookie"].startswith("seen=1")
    assert got.headers["X-Merged"] == "yes"


def test_file_behind_a_guard_is_private(digits):
    config = Configurator(auth=True)
    config.set_authenticator(lambda credential: Identity(credential))
    config.get("/", lambda: responses.file(digits, max_age=60))
    got = TestApp(config.make_wsgi_app()).get("/", headers={"Authorization": "Bearer ann"})
    assert got.headers["Cache-Control"] == "private, max-age=60"


@pytest.mark.parametrize("options", [{"max_age": -1}, {"max_age": "1h"}, {"immutable": True}])
def test_bad_cache_options_are_refused(digits, options):
    with pytest.raises(ValueError, match="max_age"):
        responses.file(digits, **options)


def test_middleware_sees_the_final_status_and_can_read_or_drop_the_body(digits):
    seen = []

    def replace(request, call_next):
        response = call_next(request)
        seen.append((response.status_code, response.body if "read" in request.GET else None))
        return responses.text("other")

    config = config_for(digits)
    config.use(replace)
    client = TestApp(config.make_wsgi_app())
    before = len(os.listdir("/dev/fd"))
    client.get("/?read", headers={"Range": "bytes=0-1"})
    client.get("/")
    assert seen == [(206, b"01"), (200, None)]
    assert len(os.listdir("/dev/fd")) <= before


def test_file_that_shrinks_while_it_is_sent_breaks_the_response(digits):
    app = config_for(digits).make_wsgi_app()
    body = app(TestRequest.blank("/").environ, lambda status, headers: io.BytesIO().write)
    digits.write_bytes(b"01")
    with pytest.raises(OSError, match="cut short"):
        list(body)
    body.close()


LARGE_RANGES = [
    ("", LARGE),
    ("bytes=100000-", LARGE[100000:]),
    ("bytes=100000-499999", LARGE[100000:500000]),
]


@pytest.fixture
def large(tmp_path):
    (tmp_path / "large").write_bytes(LARGE)
    return tmp_path / "large"


def test_wrapper_that_reads_to_the_end_never_sends_past_a_range(large):
    client = client_for(large)
    for header, want in LARGE_RANGES:
        environ = {"wsgi.file_wrapper": FileWrapper}
        assert client.get("/", headers={"Range": header}, extra_environ=environ).body == want


def test_real_server_sends_large_files_and_their_ranges(large):
    with running(config_for(large)) as server:
        for header, want in LARGE_RANGES:
            assert fetch(server.url, headers={"Range": header}).body == want


def test_stalled_download_holds_no_thread(tmp_path):
    with open(tmp_path / "huge", "wb") as sparse:
        sparse.truncate(1024**3)
    request = b"GET / HTTP/1.1\r\nHost: a\r\nRange: bytes=5-900000000\r\n\r\n"
    with (
        running(config_for(tmp_path / "huge"), threads=1) as server,
        raw_socket(server.url, request) as stalled,
    ):
        assert stalled.recv(12) == b"HTTP/1.1 206"
        assert fetch(server.url, headers={"Range": "bytes=-4"}).body == b"\0\0\0\0"
