"""Files in multipart forms."""

import io
import os
import subprocess
import sys
import textwrap
from typing import Annotated

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.asking import MULTIPART, Trickle, app_of, ask, file_part, multipart, send, text_part

from rakuda import Form, Request, Upload, responses

LARGE = bytes(range(256)) * 1024


def upload(view, *parts, **options):
    return ask(view, body=multipart(*parts), type=MULTIPART, **options)


def name_of(photo: Upload) -> str:
    return photo.filename


@pytest.mark.parametrize("want", [b"", b"\r\n--BOUNDAR\r\n", LARGE], ids=len)
def test_upload_can_be_read_and_saved(want, tmp_path):
    def view(photo: Upload):
        photo.save(tmp_path / photo.filename)
        return [photo.content_type, photo.size, photo.read() == want]

    got = upload(view, file_part("photo", "a.png", want, "image/png")).json
    assert got == ["image/png", len(want), True]
    assert (tmp_path / "a.png").read_bytes() == want


def test_files_come_with_fields_in_lists_and_under_other_names():
    def view(
        title: Annotated[str, Form()],
        pages: list[Upload],
        cover: Annotated[Upload, Form(name="front-cover")],
        back: Upload | None,
    ):
        return [title, [page.file.read().decode() for page in pages], cover.filename, back]

    got = upload(
        view,
        file_part("pages", "1.txt", b"one"),
        text_part("title", "Book"),
        file_part("pages", "", b""),
        file_part("pages", "2.txt", b"two"),
        file_part("front-cover", "c.png", b"c"),
    ).json
    assert got == ["Book", ["one", "two"], "c.png", None]


def test_large_text_field_stays_text():
    def view(essay: Annotated[str, Form()]) -> int:
        return len(essay)

    assert upload(view, text_part("essay", "é" * 100_000)).json == 100_000


def test_file_and_text_in_each_others_place_are_a_422():
    def view(title: Annotated[str, Form()], photo: Upload, scan: Upload): ...

    parts = file_part("title", "t", b"t"), text_part("photo", "a.png"), file_part("scan", "", b"")
    got = upload(view, *parts).errors
    want = [
        ("form", "title", "Must be text, and not a file."),
        ("form", "photo", "Must be a file, sent as multipart/form-data."),
        ("form", "scan", "Is required."),
    ]
    assert got == want


@pytest.mark.parametrize(
    ("sent", "want"),
    [
        ("résumé 履歴書.pdf", "résumé 履歴書.pdf"),
        ("re\u0301sume\u0301.pdf", "résumé.pdf"),  # as macOS spells it
        ("../../etc/passwd", "passwd"),
        (r"C:\Users\Ada\a.png", "a.png"),
        (r"..\..\a.png", "a.png"),
        ("..", "upload"),
        ("", "upload"),
        (".htaccess", "htaccess"),
        ("a.php. ", "a.php"),
        ("a\0.png", "a.png"),
        ("a%0D%0Ab%22.png", "ab_.png"),
        ("a\u202egnp.exe", "agnp.exe"),
        ("a.txt:stream", "a.txt_stream"),
        ("NUL.txt", "_NUL.txt"),
        ("100%;a.png", "100%;a.png"),
        ("é" * 1000 + ".png", "é" * 98 + ".png"),
    ],
    ids=lambda name: ascii(name)[:30],
)
def test_file_name_is_made_safe(sent, want):
    got = upload(name_of, file_part("photo", sent, b"x")).text
    assert got == want


@given(st.text(st.sampled_from("./\\ \0:aé\u0301\u2215") | st.characters(codec="utf-8")))
def test_any_file_name_stays_inside_its_folder(sent):
    got = Upload(io.BytesIO(), filename=sent * 30, content_type="", size=0).filename
    assert os.path.dirname(os.path.normpath("/folder/" + got)) == "/folder"
    assert not {"\\", "\0"} & set(got)
    assert len(got.encode()) <= 255


@pytest.mark.parametrize(
    "parameters",
    ["filename*=UTF-8''caf%C3%A9.png", "filename=\"cafe.png\"; filename*=iso-8859-1'fr'caf%E9.png"],
)
def test_extended_file_name_is_understood(parameters):
    part = f'Content-Disposition: form-data; name="photo"; {parameters}', b"x"
    assert upload(name_of, part).text == "café.png"


def test_file_name_is_read_in_the_charset_of_the_form():
    body = multipart(file_part("photo", "café.png", b"x")).decode().encode("latin-1")
    assert ask(name_of, body=body, type=MULTIPART + "; charset=latin1").text == "café.png"
    want = (400, "A field name or file name is not valid UTF-8.")
    assert ask(name_of, body=body, type=MULTIPART).problem == want


def test_upload_that_is_cut_off_anywhere_is_refused():
    body = multipart(file_part("photo", "a.png", b"content")).rstrip()
    app = app_of(name_of)
    got = {send(app, body=body[:end], type=MULTIPART).status for end in range(1, len(body))}
    assert got == {400}


@pytest.fixture
def files(monkeypatch):
    """Every temporary file that is opened."""
    import tempfile

    opened, original = [], tempfile.SpooledTemporaryFile.__init__

    def record(self, *args, **options):
        original(self, *args, **options)
        opened.append(self)

    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "__init__", record)
    return opened


def crashes(photo: Upload):
    raise RuntimeError


def lacks_a_field(photo: Upload, page: int): ...


def reads_it_itself(request: Request) -> str:
    return request.POST["photo"].filename


@pytest.mark.parametrize(
    ("view", "cut", "want"),
    [
        (name_of, None, 200),
        (reads_it_itself, None, 200),
        (crashes, None, 500),
        (lacks_a_field, None, 422),
        (name_of, -20, 400),
    ],
)
def test_files_are_closed_however_the_request_ends(view, cut, want, files):
    body = multipart(file_part("photo", "a", LARGE), file_part("unused", "b", LARGE))[:cut]
    environ = {"wsgi.input": Trickle(body, 50_000)}
    got = ask(view, body=body, type=MULTIPART, environ=environ).status
    assert got == want
    assert [file.closed for file in files] == [True] * 3  # with the copy of the body


def test_upload_stays_open_while_a_stream_reads_it(files):
    def view(photo: Upload):
        return responses.stream(iter(lambda: photo.file.read(50_000), b""))

    assert upload(view, file_part("photo", "a", LARGE)).body == LARGE
    assert {file.closed for file in files} == {True}


@pytest.mark.parametrize("stream", [io.BytesIO, lambda body: Trickle(body, 50_000)])
def test_body_can_still_be_read_after_the_form(stream):
    def view(photo: Upload, request: Request) -> bytes:
        return request.body

    want = multipart(file_part("photo", "a", LARGE))
    got = ask(view, body=want, type=MULTIPART, environ={"wsgi.input": stream(want)}).body
    assert got == want


HUGE_UPLOAD = """
    import itertools, resource, sys
    from rakuda import Configurator, Request, Upload

    SIZE = 200_000_000
    head = b'--B\\r\\nContent-Disposition: form-data; name="video"; filename="a"\\r\\n\\r\\n'
    tail = b"\\r\\n--B--\\r\\n"

    class Socket:
        content = itertools.repeat(b"\\r\\n-x" * 10_000, SIZE // 40_000)
        chunks = itertools.chain([head], content, [tail])

        def read(self, size):
            return next(self.chunks, b"")

    def count(file):
        return sum(map(len, iter(lambda: file.read(65536), b"")))

    def form(video: Upload) -> int:
        return count(video.file)

    def raw(request: Request) -> int:
        return count(request.body_file) - len(head + tail)

    config = Configurator(max_body=2 * SIZE)
    config.post("/", globals()[sys.argv[1]])
    app = config.make_wsgi_app()
    environ = {
        "REQUEST_METHOD": "POST",
        "PATH_INFO": "/",
        "CONTENT_TYPE": "multipart/form-data; boundary=B",
        "CONTENT_LENGTH": str(len(head + tail) + SIZE),
        "wsgi.input": Socket(),
    }

    def memory(kind):
        if sys.platform == "linux":  # where ru_maxrss starts from the parent's
            with open("/proc/self/status") as status:
                return int(status.read().split(kind)[1].split()[0]) * 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    before = memory("VmRSS:")
    print(b"".join(app(environ, lambda *_: None)).decode(), memory("VmHWM:") - before)
"""


@pytest.mark.parametrize("view", ["form", "raw"])
def test_upload_of_200_mb_adds_under_20_mb_of_memory(view):
    command = [sys.executable, "-c", textwrap.dedent(HUGE_UPLOAD), view]
    size, growth = map(int, subprocess.check_output(command).split())
    assert size == 200_000_000
    assert growth < 20_000_000
