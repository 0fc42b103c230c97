"""One HTTP suite, which every server has to pass with the same app."""

import hashlib
import http.client
import random
import socket
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from support.servers import (
    Process,
    connect,
    fetch,
    is_refused,
    raw_socket,
    read_until_closed,
    wait_for,
)

TARGET = "wsgi_suite_app:app"
COMMANDS = {
    "rakuda": "rakuda serve {target} --port {port}",
    "worker": "gunicorn -b 127.0.0.1:{port} --no-control-socket -k rakuda.server.gunicorn.Worker "
    "{target}",
    "waitress": "waitress --listen 127.0.0.1:{port} {target}",
    "gunicorn": "gunicorn --bind 127.0.0.1:{port} --threads 8 --no-control-socket {target}",
    "granian": "granian --interface wsgi --port {port} --blocking-threads 8 {target}",
}
DATA = random.Random(0).randbytes(3_000_000)
JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module", params=COMMANDS)
def server(request):
    return request.param


@pytest.fixture(scope="module")
def origin(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("suite")
    (folder / "public").mkdir()
    (folder / "public" / "data.bin").write_bytes(DATA)
    (folder / "public" / ".env").write_text("secret")
    (folder / "private.txt").write_text("secret")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arguments = COMMANDS[server].format(target=TARGET, port=port).split()
    env = {"SUITE_FOLDER": str(folder), "PYTHONPATH": str(Path(__file__).parent)}
    with Process("-m", *arguments, cwd=folder, env=env) as process:
        origin = f"http://127.0.0.1:{port}"
        wait_for(lambda: process.popen.poll() is not None or not is_refused(origin), "the port")
        assert process.popen.poll() is None, process.output
        yield origin


@pytest.fixture(params=["", "/stamped"], ids=["bare", "middleware"])
def prefix(request):
    return request.param


@pytest.fixture
def url(origin, prefix):
    return origin + prefix


class Visit:
    """A request that uses a service, and what the app noted about it."""

    def __init__(self, origin, prefix):
        self.origin, self.prefix, self.id = origin, prefix, uuid.uuid4().hex
        self.headers = {"X-Id": self.id}

    @contextmanager
    def open(self, path):
        with closing(connect(self.origin)) as connection:
            connection.request("GET", self.prefix + path, headers=self.headers)
            with connection.getresponse() as response:
                yield response

    def release(self):
        fetch(f"{self.origin}/gates/{self.id}", "POST")

    def journal(self):
        return fetch(f"{self.origin}/journal/{self.id}").json

    def final_journal(self):
        wait_for(lambda: "closed" in self.journal(), "the clean-up")
        return self.journal()


@pytest.fixture
def visit(origin, prefix):
    return Visit(origin, prefix)


def sha(data):
    return hashlib.sha256(data).hexdigest()


def pieces(data):
    """Makes http.client send a chunked body."""
    return (data[start : start + 9999] for start in range(0, len(data), 9999))


@pytest.mark.parametrize(
    ("path", "want"),
    [
        ("/hello", "hello"),
        ("/users/007", "7"),
        ("/tags/a%20b+c", "tag a b+c"),
        ("/tags/caf%C3%A9", "tag café"),
        ("/tags/ci%252Fcd", "tag ci%2Fcd"),
        ("/tags/a?next=//b%2Fc", "tag a"),
    ],
)
def test_path_reaches_its_view(url, path, want):
    assert fetch(url + path).text == want


def test_encoded_slash_stays_in_its_segment_if_the_server_gives_the_raw_target(server, url):
    answer = fetch(url + "/tags/ci%2Fcd")
    if server == "granian":  # it gives only the decoded path, /tags/ci/cd
        assert answer.status == 404
    else:
        assert answer.text == "tag ci/cd"


@pytest.mark.parametrize("path", ["/tags//a", "/tags/a/", "/tags/./a", "/users/../tags/a"])
def test_untidy_path_is_redirected_with_its_query(url, prefix, path):
    answer = fetch(url + path + "?x=1")
    assert (answer.status, answer.headers["Location"]) == (308, f"{prefix}/tags/a?x=1")


def test_doubled_first_slash_is_redirected(origin, prefix):
    answer = fetch(f"{origin}/{prefix}/hello")
    assert (answer.status, answer.headers["Location"]) == (308, f"{prefix}/hello")


@pytest.mark.parametrize(
    ("path", "want"), [("/missing", 404), ("/users/x", 404), ("/tags/%FF", 400)]
)
def test_miss_is_a_problem_document(url, path, want):
    answer = fetch(url + path)
    got = (answer.status, answer.json["status"], answer.headers["Content-Type"])
    assert got == (want, want, "application/problem+json")


@pytest.mark.parametrize(("method", "want"), [("PUT", 405), ("OPTIONS", 204)])
def test_other_method_lists_the_allowed_ones(url, method, want):
    answer = fetch(url + "/hello", method)
    assert (answer.status, answer.headers["Allow"]) == (want, "GET, HEAD, OPTIONS")


def test_middleware_covers_only_its_group(url, prefix):
    got = [fetch(url + path).headers["X-Stamp"] for path in ("/hello", "/missing")]
    assert got == ["yes" if prefix else None] * 2


def test_mount_gets_its_part_of_the_path(url, prefix):
    assert fetch(url + "/legacy/a/b").text == f"{prefix}/legacy /a/b"


@pytest.mark.parametrize("path", ["/hello", "/missing", "/download", "/static/data.bin"])
def test_head_has_the_length_of_get_and_no_body(url, prefix, path):
    request = f"HEAD {prefix}{path} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n"
    with raw_socket(url, request.encode()) as sock:
        head, _, body = read_until_closed(sock).partition(b"\r\n\r\n")
    assert body == b""
    assert b"content-length: %d" % len(fetch(url + path).body) in head.lower().split(b"\r\n")


def test_one_connection_serves_many_kinds_of_request(url, prefix):
    steps = [
        ("HEAD", "/hello", None, 200),
        ("GET", "/missing", None, 404),
        ("DELETE", "/nothing", None, 204),
        ("POST", "/digest", pieces(DATA[:20_000]), 200),
        ("POST", "/missing", b"never read", 404),  # last, as granian then closes
    ]
    with closing(connect(url)) as connection:
        for method, path, body, want in steps:
            connection.request(method, prefix + path, body)
            with connection.getresponse() as response:
                response.read()
                assert response.status == want


def test_query_headers_and_cookies_are_bound(url):
    headers = {"X-Name": "Ada", "Cookie": "other=1; theme=dark"}
    got = fetch(url + "/inputs?q=a;b&q=%C3%A9", headers=headers).json
    assert got == [["a;b", "é"], "Ada", "dark"]


def test_each_cookie_gets_its_own_header(url):
    got = [value[:3] for value in fetch(url + "/cookies").headers.get_all("Set-Cookie")]
    assert got == ["a=1", "b=2"]


@pytest.mark.parametrize("frame", [bytes, pieces])
@pytest.mark.parametrize(
    ("body", "want"),
    [(b'{"name": "a", "count": 1}', 200), (b'{"name": 1}', 422), (b'{"name', 400)],
)
def test_json_body_is_read_and_checked(url, frame, body, want):
    assert fetch(url + "/item", "POST", frame(body), JSON).status == want


@pytest.mark.parametrize("frame", [bytes, pieces])
def test_body_is_whole_up_to_the_limit_and_refused_above_it(url, frame):
    assert fetch(url + "/digest", "POST", frame(DATA[:200_000])).text == sha(DATA[:200_000])
    assert fetch(url + "/digest", "POST", frame(b"")).text == sha(b"")
    assert fetch(url + "/digest", "POST", frame(DATA[:200_001])).status == 413


@pytest.mark.parametrize("frame", [bytes, pieces])
def test_upload_arrives_whole(url, frame):
    body = (
        '--edge\r\nContent-Disposition: form-data; name="title"\r\n\r\nCafé\r\n'
        '--edge\r\nContent-Disposition: form-data; name="file"; filename="../a.bin"\r\n\r\n'
    ).encode()
    body += DATA + b"\r\n--edge--\r\n"
    headers = {"Content-Type": "multipart/form-data; boundary=edge"}
    got = fetch(url + "/upload", "POST", frame(body), headers).json
    assert got == ["Café", "a.bin", sha(DATA)]


@pytest.mark.parametrize(
    ("outcome", "status", "journal"),
    [
        ("succeed", 200, ["commit", "closed"]),
        ("refuse", 409, ["rollback", "closed"]),
        ("crash", 500, ["rollback", "closed"]),
        ("fail-commit", 500, ["closed"]),
    ],
)
def test_service_is_cleaned_up_before_the_answer(url, visit, outcome, status, journal):
    answer = fetch(f"{url}/write/{outcome}", "POST", headers=visit.headers)
    assert (answer.status, visit.journal()) == (status, journal)
    assert "secret" not in answer.text


def test_stream_is_sent_as_it_is_made_and_keeps_its_service_open(visit):
    with visit.open("/stream") as response:
        assert response.readline() == b"first\n"
        assert visit.journal() == []
        visit.release()
        assert response.read() == b"second\n"
    assert visit.final_journal() == ["last chunk", "commit", "closed"]


def test_stream_that_breaks_rolls_back_and_does_not_look_complete(visit):
    with visit.open("/stream?breaks=true") as response:
        assert response.readline() == b"first\n"
        visit.release()
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            response.read()
    assert visit.final_journal() == ["rollback", "closed"]


def test_head_of_a_stream_cleans_up_without_running_it(url, visit):
    assert fetch(url + "/stream", "HEAD", headers=visit.headers).status == 200
    assert visit.final_journal() == ["commit", "closed"]


def read_event(response):
    """The next block that is no comment."""
    lines = []
    while line := response.readline().decode():
        if line == "\n" and lines:
            break
        if line[0] not in ":\n":
            lines.append(line.rstrip("\n"))
    return lines


def test_events_arrive_one_by_one_with_heartbeats_between(visit):
    with visit.open("/events") as response:
        assert response.headers.get_content_type() == "text/event-stream"
        assert read_event(response) == ["event: item", "id: 1", 'data: {"name":"a","count":1}']
        assert response.readline() == b":\n"
        visit.release()
        assert read_event(response) == ["data: two", "data: lines"]
        assert read_event(response) == []
    assert visit.final_journal() == ["source closed", "commit", "closed"]


def test_client_that_leaves_an_event_stream_has_it_cleaned_up_once(visit):
    with visit.open("/events?endless=true") as response:
        assert read_event(response)
    got = visit.final_journal()
    assert (got[0], got[-1], len(got)) == ("source closed", "closed", 3)


@pytest.mark.parametrize("path", ["/download", "/static/data.bin"])
def test_file_is_sent_whole_and_then_not_again(url, path):
    answer = fetch(url + path)
    assert sha(answer.body) == sha(DATA)
    again = fetch(url + path, headers={"If-None-Match": answer.headers["ETag"]})
    assert (again.status, again.body) == (304, b"")


@pytest.mark.parametrize(
    ("ranges", "start", "stop"),
    [
        ("0-9", 0, 10),
        ("100000-399999", 100_000, 400_000),
        ("1000000-", 1_000_000, 3_000_000),
        ("-5", 2_999_995, 3_000_000),
    ],
)
def test_range_gives_exactly_its_bytes(url, ranges, start, stop):
    answer = fetch(url + "/static/data.bin", headers={"Range": f"bytes={ranges}"})
    got = (answer.status, answer.headers["Content-Range"], sha(answer.body))
    assert got == (206, f"bytes {start}-{stop - 1}/3000000", sha(DATA[start:stop]))


def test_range_beyond_the_end_is_416(url):
    assert fetch(url + "/download", headers={"Range": "bytes=3000000-"}).status == 416


def test_download_name_is_encoded(url):
    got = fetch(url + "/download", "HEAD").headers["Content-Disposition"]
    assert "filename*=UTF-8''na%C3%AFve.bin" in got


@pytest.mark.parametrize(
    "path", [".env", "../private.txt", "%2e%2e/private.txt", "..%2Fprivate.txt"]
)
def test_hidden_and_outside_files_are_not_served(url, path):
    assert fetch(f"{url}/static/{path}").status == 404
