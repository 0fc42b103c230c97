"""responses.file for content that has no path, and for files as builds leave them."""

import gzip
import io
import os

import pytest
from support import call
from support.asking import MULTIPART, Trickle, app_of, file_part, multipart, send

from rakuda import Upload, responses
from rakuda.responses import sources

CONTENT = b"0123456789"


def written(file):
    file.write(CONTENT)  # and not rewound
    return file


@pytest.fixture(params=["bytes", "bytearray", "memory", "disk", "gzip"])
def make(request, tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(CONTENT))
    return {
        "bytes": lambda: CONTENT,
        "bytearray": lambda: bytearray(CONTENT),
        "memory": lambda: written(io.BytesIO()),
        "disk": lambda: written(open(tmp_path / "a", "w+b")),
        "gzip": lambda: gzip.open(tmp_path / "a.gz"),
    }[request.param]


@pytest.mark.parametrize(
    ("method", "headers", "want"),
    [
        ("GET", {}, (200, "10", CONTENT)),
        ("HEAD", {}, (200, "10", b"")),
        ("GET", {"Range": "bytes=2-4"}, (206, "3", b"234")),
        ("GET", {"If-None-Match": "*"}, (304, None, b"")),
    ],
)
def test_content_is_sent_from_its_start_and_closed(make, method, headers, want):
    source = make()
    got = call(app_of(lambda: responses.file(source)), method, headers=headers)
    assert (got.status, got.headers["Content-Length"], got.body) == want
    assert getattr(source, "closed", True)


def test_pipe_has_no_version():
    reader, writer = os.pipe()
    os.write(writer, CONTENT)
    os.close(writer)
    with open(reader, "rb") as pipe:
        got = call(app_of(lambda: responses.file(pipe)))
    assert (got.body, got.headers["ETag"], got.headers["Last-Modified"]) == (CONTENT, None, None)


def test_bytes_are_named_by_download_and_tagged_by_content():
    shared = responses.file(CONTENT, download="a.csv")
    app = app_of(lambda: shared)
    got = call(app).headers
    assert got["Content-Type"] == "text/csv; charset=utf-8"
    assert got["Content-Disposition"] == 'attachment; filename="a.csv"'
    held = {"If-None-Match": got["ETag"]}
    assert call(app, headers=held).status == 304
    assert call(app_of(lambda: responses.file(CONTENT[::-1])), headers=held).status == 200


def test_an_open_file_has_its_name_and_the_tag_of_its_path():
    want = call(app_of(lambda: responses.file(__file__, download=True)))
    got = call(app_of(lambda: responses.file(open(__file__, "rb"), download=True)))  # noqa: SIM115
    assert got == want


def test_a_file_that_cannot_seek_is_streamed():
    source = Trickle(CONTENT)
    got = call(app_of(lambda: responses.file(source)), headers={"Range": "bytes=2-4"})
    assert (got.status, got.headers["Content-Length"], got.body) == (200, None, CONTENT)


def test_an_upload_can_be_sent_back():
    def view(a: Upload):
        return responses.file(a.file)

    body = multipart(file_part("a", "b", CONTENT))
    assert send(app_of(view), body=body, type=MULTIPART).body == CONTENT


def test_a_file_that_the_view_closed_is_a_logged_500(caplog):
    def view():
        with open(__file__, "rb") as file:
            return responses.file(file)

    assert call(app_of(view)).status == 500
    assert "not in a `with` block" in caplog.text


@pytest.mark.parametrize(
    ("source", "options"), [(io.StringIO("a"), {}), (7, {}), (b"a", {"directory": "."})]
)
def test_what_is_no_binary_file_is_refused(source, options):
    with pytest.raises(TypeError, match="Fix: "):
        responses.file(source, **options)


@pytest.mark.parametrize(("folder", "want"), [(None, True), ("gone", True), (".", False)])
def test_a_missing_file_is_logged_unless_the_client_may_have_named_it(
    folder, want, tmp_path, monkeypatch, caplog
):
    monkeypatch.chdir(tmp_path)
    assert call(app_of(lambda: responses.file("report.csv", directory=folder))).status == 404
    assert ("report.csv" in caplog.text) == want


def release(path, content, time):
    path.write_bytes(content)
    os.utime(path, (time, time))
    return app_of(lambda: responses.file(path))


@pytest.mark.parametrize("time", [0, 1, 315_532_800, 1_700_000_000])
def test_with_fixed_times_the_tag_follows_the_content(time, tmp_path):
    held = {"If-None-Match": call(release(tmp_path / "a", b"old", time)).headers["ETag"]}
    assert call(release(tmp_path / "elsewhere", b"old", time), headers=held).status == 304
    assert call(release(tmp_path / "a", b"new", time), headers=held).body == b"new"


def test_a_settled_file_is_hashed_once(tmp_path, monkeypatch):
    hashed = []
    monkeypatch.setattr(sources, "_COARSEST_CLOCK", -1)
    monkeypatch.setattr(sources, "_hashed", lambda source: hashed.append(source) or '"a"')
    app = release(tmp_path / "a", b"old", 1)
    assert [call(app).body, call(app).body, len(hashed)] == [b"old", b"old", 1]


def test_a_date_that_a_build_made_up_decides_nothing(tmp_path):
    since = {"If-Modified-Since": "Tue, 01 Jan 1980 00:00:00 GMT"}
    got = call(release(tmp_path / "a", b"new", 315_532_800), headers=since)
    assert (got.status, got.headers["Last-Modified"]) == (200, None)


@pytest.mark.parametrize(
    ("name", "want"),
    [
        ("a.cjs", "text/javascript; charset=utf-8"),
        ("a.wasm", "application/wasm"),
        ("a.rss", "application/rss+xml"),
        ("a.M4V", "video/mp4"),
        ("a.geojson", "application/geo+json"),
        ("a.odt", "application/vnd.oasis.opendocument.text"),
    ],
)
def test_common_extensions(name, want):
    assert responses.file(name).headers["Content-Type"] == want
    assert responses.file("key.1f3", download=name).headers["Content-Type"] == want
