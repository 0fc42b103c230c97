import gzip
import os
import random
import zlib
from unittest.mock import Mock

import pytest
from hypothesis import given
from support import call
from support.middleware import app_with, header_values, only_problem, opened, quick

from rakuda import Configurator
from rakuda.middleware import Gzip
from rakuda.responses import file, stream, text

BODY = "camel " * 200
GZIP = {"Accept-Encoding": "gzip, deflate, br"}


def app(view=lambda: BODY, **options):
    return app_with(Gzip(**options), routes={"GET /": view})


@pytest.fixture
def style(tmp_path):
    path = tmp_path / "style.css"
    path.write_text(BODY)
    return path


def test_text_is_compressed_with_its_new_length():
    answer = call(app(), headers=GZIP)
    assert gzip.decompress(answer.body).decode() == BODY
    got = [answer.headers[name] for name in ("content-encoding", "content-length", "vary")]
    assert got == ["gzip", str(len(answer.body)), "Accept-Encoding"]


def test_head_has_the_headers_of_get():
    answer = call(app(), "HEAD", headers=GZIP)
    assert (answer.headerlist, answer.body) == (call(app(), headers=GZIP).headerlist, b"")


def test_head_of_a_mounted_app_that_drops_the_body_keeps_its_length():
    config = Configurator()
    config.use(Gzip(min_size=0))
    config.mount("/old", text(BODY))
    answer = call(config.make_wsgi_app(), "HEAD", "/old/x", headers=GZIP)
    assert answer.headers["content-length"] == str(len(BODY))


@pytest.mark.parametrize(
    ("accepted", "want"),
    [
        ("GZIP", "gzip"),
        ("br;q=1.0, gzip ; q=0.5", "gzip"),
        ("*", "gzip"),
        ("x-gzip", "gzip"),
        ("", None),
        ("br", None),
        ("notgzip", None),
        ("gzip;q=0", None),
        ("gzip;q=0.000, *", None),
        ("gzip;q=0.1, identity", None),
        ("gzip;q=nan", None),
    ],
)
def test_accept_encoding_is_followed(accepted, want):
    headers = call(app(), HTTP_ACCEPT_ENCODING=accepted).headers
    assert (headers.get("content-encoding"), headers["vary"]) == (want, "Accept-Encoding")


@quick
@given(header_values)
def test_junk_in_accept_encoding_does_no_harm(junk):
    assert call(app(), HTTP_ACCEPT_ENCODING=f"gzip;q={junk}").status == 200


@pytest.mark.parametrize(
    ("header", "value", "want"),
    [
        ("Content-Type", "application/json", "gzip"),
        ("Content-Type", "application/problem+json", "gzip"),
        ("Content-Type", "image/svg+xml", "gzip"),
        ("Content-Type", "image/png", None),
        ("Content-Type", "text/event-stream", None),
        ("Content-Encoding", "br", "br"),
        ("Cache-Control", "public, no-transform", None),
        ("Content-Disposition", "attachment; filename=a.csv", None),
    ],
)
def test_what_is_compressed(header, value, want):
    answer = call(app(lambda: text(BODY, headers={header: value})), headers=GZIP)
    assert answer.headers.get("content-encoding") == want
    assert (answer.body == BODY.encode()) == (want != "gzip")


@pytest.mark.parametrize(("size", "want"), [(99, None), (100, "gzip")])
def test_small_body_is_left_alone(size, want):
    got = call(app(lambda: "x" * size, min_size=100), headers=GZIP).headers.get("content-encoding")
    assert got == want


def test_file_that_would_grow_is_sent_plain(style):
    style.write_bytes(want := random.Random(1).randbytes(1000))
    answer = call(app(lambda: file(style)), headers=GZIP)
    assert (answer.body, answer.headers.get("content-encoding")) == (want, None)


def test_each_piece_of_a_stream_can_be_read_before_the_next_is_made():
    made = []

    def pieces():
        for piece in ("one", "two"):
            made.append(piece)
            yield piece

    unpacker = zlib.decompressobj(31)
    with opened(app(lambda: stream(pieces(), content_type="text/plain")), headers=GZIP) as chunks:
        got = [(unpacker.decompress(chunk), len(made)) for chunk in chunks]
    assert got == [(b"one", 1), (b"two", 2), (b"", 2)]
    assert unpacker.eof


def test_stream_is_closed_though_it_was_never_read(style):
    with style.open("rb") as source:
        with opened(app(lambda: stream(source, content_type="text/css")), headers=GZIP):
            assert not source.closed
        assert source.closed


def test_compressed_file_has_its_own_etag_and_offers_no_ranges(style):
    application = app(lambda: file(style))
    plain, packed = call(application), call(application, headers=GZIP)
    assert gzip.decompress(packed.body) == plain.body
    assert packed.headers["etag"] != plain.headers["etag"]
    assert "accept-ranges" not in packed.headers


@pytest.mark.parametrize("accepts", [GZIP, {}])
def test_etag_of_either_form_revalidates(style, accepts):
    application = app(lambda: file(style))
    tag = call(application, headers=accepts).headers["etag"]
    answer = call(application, headers={**accepts, "If-None-Match": tag})
    got = answer.status, answer.headers["etag"], answer.headers["vary"]
    assert got == (304, tag, "Accept-Encoding")


def test_view_recognises_its_etag_in_if_match():
    routes = {
        "GET /": lambda: text(BODY, headers={"ETag": '"v1"'}),
        "PUT /": lambda request: "v1" in request.if_match,
    }
    application = app_with(Gzip(), routes=routes)
    tag = call(application, headers=GZIP).headers["etag"]
    assert call(application, "PUT", headers={"If-Match": tag}).body == b"true"


def test_range_is_of_the_plain_bytes(style):
    answer = call(app(lambda: file(style)), headers={**GZIP, "Range": "bytes=6-1005"})
    assert (answer.status, answer.body) == (206, BODY.encode()[6:1006])


def test_compressed_download_is_not_continued_with_plain_bytes(style):
    application = app(lambda: file(style))
    first = call(application, headers=GZIP)
    again = call(
        application, headers={**GZIP, "Range": "bytes=9-", "If-Range": first.headers["etag"]}
    )
    assert (again.status, again.body) == (200, first.body)


def test_large_file_is_left_to_the_server(style):
    style.write_bytes(b" " * (4 * 1024 * 1024 + 1))
    assert "content-encoding" not in call(app(lambda: file(style)), headers=GZIP).headers


@pytest.mark.parametrize(
    ("options", "want"), [({"level": 10}, "from 1 to 9"), ({"min_size": "1k"}, "whole number")]
)
def test_wrong_option_is_a_problem(options, want):
    assert want in only_problem(Gzip(**options))


@pytest.fixture
def script(tmp_path):
    (tmp_path / "a.js").write_text("old " * 500)
    return tmp_path / "a.js"


def fetch_script(app, **headers):
    return call(app, headers={"Accept-Encoding": "gzip", **headers})


@pytest.mark.parametrize(("age", "want"), [(0, 2), (3600, 1)])
def test_settled_file_is_compressed_once_until_it_changes(script, monkeypatch, age, want):
    now, compress = script.stat().st_ctime + age, Mock(wraps=zlib.compress)
    monkeypatch.setattr("time.time", lambda: now)
    monkeypatch.setattr("zlib.compress", compress)
    app = app_with(Gzip(), routes={"GET /": lambda: file(script)})
    got = [gzip.decompress(fetch_script(app).body) for _ in range(2)]
    assert (got, compress.call_count) == ([b"old " * 500] * 2, want)

    script.write_text("new " * 500)
    os.utime(script, (1, 1))
    assert gzip.decompress(fetch_script(app).body) == b"new " * 500


def test_kept_files_are_bounded(script, monkeypatch):
    now, compress = script.stat().st_ctime + 3600, Mock(wraps=zlib.compress)
    monkeypatch.setattr("time.time", lambda: now)
    monkeypatch.setattr("zlib.compress", compress)
    monkeypatch.setattr("rakuda.middleware.gzip._MOST_KEPT_BYTES", 10)
    app = app_with(Gzip(), routes={"GET /": lambda: file(script)})
    assert fetch_script(app).body == fetch_script(app).body
    assert compress.call_count == 2


def test_file_that_does_not_shrink_is_sent_as_it_is(script):
    script.write_bytes(noise := random.Random(0).randbytes(2000))
    got = fetch_script(app_with(Gzip(), routes={"GET /": lambda: file(script)}))
    assert (got.body, got.headers.get("content-encoding")) == (noise, None)


def test_range_varies_as_the_whole_file_does(script):
    got = fetch_script(app_with(Gzip(), routes={"GET /": lambda: file(script)}), Range="bytes=0-2")
    assert (got.body, got.headers["vary"]) == (b"old", "Accept-Encoding")
