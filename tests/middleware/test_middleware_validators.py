"""ETag, and what Gzip does to tags and Vary."""

import gzip

import pytest
from support import call
from support.middleware import app_with, config_with, letters, only_problem

from rakuda import responses
from rakuda.middleware import ETag, Gzip

TEXT = "hello " * 500
GZIP = {"Accept-Encoding": "gzip"}
DATE = "Mon, 01 Jan 2024 00:00:00 GMT"


def app_of(*middleware, **answer):
    return app_with(*middleware, routes={"* /a": lambda: responses.text(TEXT, **answer)})


def get(app, headers=None, method="GET", target="/a"):
    return call(app, method, target, headers=headers)


@pytest.mark.parametrize("method", ["GET", "HEAD"])
@pytest.mark.parametrize(
    ("held", "want"),
    [("{}", 304), ("W/{}", 304), ('"x", {}', 304), ("*", 304), ('"x"', 200), ('\xff"', 200)],
)
def test_client_that_holds_the_tag_gets_a_304(method, held, want):
    app = app_of(ETag())
    tag = get(app).headers["etag"]
    got = get(app, {"If-None-Match": held.format(tag)}, method)
    assert (got.status, got.headers["etag"]) == (want, tag)
    assert got.text == (TEXT if (method, want) == ("GET", 200) else "")


def test_tag_follows_the_body_and_its_type():
    answers = [responses.text("a"), responses.text("b"), responses.html("a"), responses.text("a")]
    app = app_with(ETag(), routes={"/a": lambda: answers.pop()})
    got = [get(app).headers["etag"] for _ in range(4)]
    assert (len(set(got)), got[0]) == (3, got[3])


def test_304_keeps_all_but_the_bodys_headers():
    kept = {"ETag": '"v1"', "Cache-Control": "private", "Vary": "Cookie", "Set-Cookie": "a=1"}
    got = get(app_of(ETag(), headers=kept), {"If-None-Match": '"v1"'})
    assert (got.status, dict(got.headerlist)) == (304, kept)


def test_date_counts_only_without_a_tag():
    app, since = app_of(ETag(), headers={"Last-Modified": DATE}), {"If-Modified-Since": DATE}
    got = get(app, since).status, get(app, since | {"If-None-Match": '"x"'}).status
    assert got == (304, 200)


@pytest.mark.parametrize(
    ("app", "method"),
    [
        (app_of(ETag()), "POST"),
        (app_of(ETag(), status=404), "GET"),
        (app_of(ETag(), headers={"Cache-Control": "no-store"}), "GET"),
        (app_with(ETag(), routes={"/a": letters}), "GET"),
    ],
)
def test_other_answers_are_left_alone(app, method):
    got = get(app, {"If-None-Match": "*"}, method)
    assert (got.headers["etag"], bool(got.body)) == (None, True)


def test_etag_takes_no_option():
    assert only_problem(ETag(weak=True)) == 'ETag: there is no option "weak". Fix: it takes none.'


@pytest.mark.parametrize("own", [{}, {"ETag": '"v1"'}, {"ETag": 'W/"v1"'}])
@pytest.mark.parametrize("order", [(Gzip, ETag), (ETag, Gzip)])
def test_each_encoding_has_its_own_tag_on_either_side_of_gzip(order, own):
    app = app_of(*[cls() for cls in order], headers=own)
    packed = get(app, GZIP)
    assert gzip.decompress(packed.body).decode() == TEXT
    held = {"If-None-Match": packed.headers["etag"]}
    again, plain = get(app, GZIP | held), get(app, held)
    got = again.status, again.headers["etag"], again.headers["vary"]
    assert got == (304, packed.headers["etag"], "Accept-Encoding")
    assert (plain.status, plain.text) == (200, TEXT)
    assert plain.headers["etag"] != packed.headers["etag"]


@pytest.fixture
def file_app(tmp_path):
    (tmp_path / "a.txt").write_text(TEXT)
    return app_with(Gzip(), routes={"/a": lambda: responses.file(tmp_path / "a.txt")})


@pytest.mark.parametrize("accepted", ["identity", "gzip;q=0", "x" * 194 + ", gzip;q=0"])
def test_client_that_refuses_gzip_is_not_told_to_use_its_compressed_copy(file_app, accepted):
    held = get(file_app, GZIP).headers["etag"]
    got = get(file_app, {"Accept-Encoding": accepted, "If-None-Match": held})
    assert (got.status, got.text) == (200, TEXT)


def test_several_ranges_vary_as_the_whole_does(file_app):
    got = get(file_app, GZIP | {"Range": "bytes=0-1,10-11"})
    assert (got.status, got.headers["vary"]) == (206, "Accept-Encoding")


def test_head_of_a_mount_varies_as_its_get_does():
    config = config_with(Gzip())
    config.mount("/m", app_of())
    assert get(config, GZIP, "HEAD", "/m/a").headers["vary"] == "Accept-Encoding"


def test_head_of_a_mount_gets_no_tag_of_an_empty_body():
    config = config_with(ETag())
    config.mount("/m", app_of())
    assert get(config, method="HEAD", target="/m/a").headers["etag"] is None
