"""Fuzzes the parsers that rakuda has of its own. Needs `pip install atheris`.

    python tests/benchmarks/fuzz.py query -max_total_time=120

Options after the target's name go to libFuzzer, which stops at the first finding and saves its
input in the current folder. Give that file as an option to run it again. Each target checks what
must hold for any input, and not only that nothing crashes.
"""

import contextlib
import sys
import warnings
from pathlib import Path
from urllib.parse import parse_qsl, quote, unquote, urlencode

import atheris

sys.path.append(str(Path(__file__).parent.parent))  # for tests/support

with atheris.instrument_imports(include=["rakuda", "waitress"]):
    from support.http_paths import STYLES, assert_equal_paths

    from rakuda._webob import BaseResponse
    from rakuda.errors import HTTPError
    from rakuda.parsing.cookies import parse_cookies
    from rakuda.parsing.query import last_values, parse_query
    from rakuda.problems import Mistake
    from rakuda.responses import ranges
    from rakuda.routing import paths, patterns
    from rakuda.routing.overlaps import example_request
    from rakuda.routing.trie import Trie

# A byte from 0x80 up stands for one of a target's words, which the fuzzer cannot learn from a
# regular expression. A first byte of 0xff turns that off.
WORDS = {
    "http": "GET /|POST /|HEAD /| HTTP/1.1\r\nHost: x\r\n| HTTP/1.0\r\n|\r\n|\r\n\r\n|: |%2F|?|#"
    "|/shop|Host: |Content-Length: |Content-Type: |Connection: |keep-alive|close|Cookie: a\r\n"
    "|X_A: |\xff|Transfer-Encoding: chunked\r\n|Expect: 100-continue\r\n|0\r\n\r\n"
    "|Date: |204 x|\x00\x00",
    "patterns": "GET |* |/|{|}|{a}|{b:int}|{c:uuid}|{d...}|{$}|...|:|..|%2F|é|\u2028|\xa0|²|class",
    "paths": "/|//|.|..|%2F|%2f|%2E|%5C|\\|%25|%C3%A9|%FF|\xc3\xa9|\xff|?|#|http://h|/app|%00",
    "query": "&|=|+|;|%|%26|%3D|%2B|%C3%A9|%C3|%FF|%ED%A0%80|\xc3\xa9|\xff",
    "cookies": '; |=|"|\\|\\377|\\073|\\"|\xc3\xa9|\xff|\xa0|\t|a=b',
    "ranges": 'bytes=|-|,|0-|-1|99|100|\xb2|\n|W/|"v1"|*|Thu, 01 Jan 1970 00:00:09 GMT|1 Jan 1 0:0'
    "| +9999|" + "9" * 30,
}


def spelled(data, words):
    if data[:1] == b"\xff":
        return data[1:].decode("latin-1")
    return "".join([chr(byte) if byte < 0x80 else words[byte % len(words)] for byte in data])


def fuzz_patterns(text):
    """A pattern is a Mistake, or prints as one that means the same and matches its own example."""
    prefix_text, _, pattern = text.rpartition("\n")
    try:
        method, path_text = patterns.split_pattern(pattern)
        prefix = patterns.Path().join(patterns.parse_prefix(prefix_text))
        path = patterns.parse_route_path(path_text, prefix)
    except Mistake:
        return
    assert patterns.parse_route_path(str(path), patterns.Path()) == path
    trie, route = Trie(), (method or "GET", path)
    trie.at(path).methods["GET"] = path
    segments = example_request(route, route).partition(" ")[2].split("/")
    assert paths.is_clean(segments)
    assert trie.matches(segments) == [{"GET": path}]


def fuzz_paths(text):
    """The raw target only ever splits the WSGI path, and a correction stays on this host."""
    other_target, _, target = text.rpartition("\n")
    for script_name in ("", "/app"):
        path_info = unquote(target.partition("?")[0], "latin-1")
        try:
            segments = paths.split_path(
                path_info, script_name, other_target or script_name + target
            )
        except UnicodeError:
            assert "\ufffd" in path_info.encode("latin-1").decode(errors="replace")
            continue
        assert "/".join(segments).lstrip("/") == path_info.encode("latin-1").decode().lstrip("/")
        if paths.is_clean(segments):
            assert not {".", ".."} & set("/".join(segments).split("/"))
        for corrected in paths.corrections(segments):
            url = paths.join_path(corrected)
            assert url.startswith("/") and not url.startswith(("//", "/\\"))
            assert url.isascii() and url.isprintable()
            assert paths.split_path(unquote(url, "latin-1"), "", url) == corrected


def fuzz_query(text):
    """Both parsers agree with the standard library's, and what they give can be sent again."""
    try:
        ascii_text = quote(text, safe=bytes(range(128)), encoding="latin-1")
        want = parse_qsl(ascii_text, keep_blank_values=True, errors="strict", max_num_fields=1000)
    except ValueError:
        want = None
    got = last = None
    with contextlib.suppress(HTTPError):
        got = parse_query(text)
    with contextlib.suppress(HTTPError):
        last = last_values(text)
    assert got == want
    assert last == (None if want is None else dict(want))
    assert want is None or parse_query(urlencode(want)) == want


def fuzz_cookies(text):
    """No neighbour hides a cookie, and any value that a response sets comes back as it was."""
    cookies = parse_cookies(f"first=1; {text}; the-last-of-them=2")
    assert cookies["first"] == "1"
    assert cookies["the-last-of-them"] == "2" or "the-last-of-them" in text
    response = BaseResponse()
    response.set_cookie("a", text)
    sent = response.headers["Set-Cookie"].partition("; ")[0]
    assert parse_cookies(sent) == {"a": text}


RANGE_HEADERS = ("RANGE", "IF_RANGE", "IF_MATCH", "IF_NONE_MATCH")
DATE_HEADERS = ("IF_MODIFIED_SINCE", "IF_UNMODIFIED_SINCE")


def fuzz_ranges(text):
    """Parts lie inside the file and never overlap, and the only refusals are 412 and 416."""
    names = [f"HTTP_{name}" for name in (*RANGE_HEADERS, *DATE_HEADERS)]
    several = dict(zip(names, text.split("\n"), strict=False))
    alone = dict.fromkeys([f"HTTP_{name}" for name in DATE_HEADERS], text)
    version = ranges.Version('"v1"', 9)
    for environ, size in ((several, 100), (several, 1), (several, 0), (alone, 1)):
        try:
            assert ranges.client_is_current(environ, version) in (True, False)
            ranges.check_preconditions(environ, version)
            parts = ranges.requested_ranges(environ, version, size)
        except HTTPError as error:
            assert error.status in (412, 416)
            continue
        assert len(parts) <= ranges.MAX_RANGES
        assert all(0 <= part.start < part.stop <= size for part in parts)
        assert len(set().union(*parts)) == sum(map(len, parts))


def fuzz_http(text):
    """The server's quick path gives what waitress does. After two NULs comes the app's answer."""
    request, _, answer = text.partition("\0\0")
    status, *lines = answer.split("\r\n") if answer else ["200 OK", "Content-Length: 2"]
    headers = [line.partition(": ")[::2] for line in lines]
    target, tab, rest = request.partition("\t")
    if tab:  # a head start, or few inputs would get past the request line
        fields, _, body = rest.partition("\t")
        request = f"POST /{target} HTTP/1.1\r\nHost: x{fields}\r\n\r\n{body}"
    if request:
        prefix, style = "/shop" * (len(text) % 2), STYLES[len(answer) % len(STYLES)]
        assert_equal_paths(request.encode("latin-1"), (status, headers, [b"hi"]), prefix, style)


TARGETS = {
    "http": fuzz_http,
    "patterns": fuzz_patterns,
    "paths": fuzz_paths,
    "query": fuzz_query,
    "cookies": fuzz_cookies,
    "ranges": fuzz_ranges,
}


def main(program, name="", *options):
    if name not in TARGETS:
        sys.exit(f"Usage: {program} {{{','.join(TARGETS)}}} [libFuzzer options]")
    warnings.filterwarnings("ignore", "Cookie value contains")  # WebOb quotes it all the same
    target, words = atheris.instrument_func(TARGETS[name]), WORDS[name].split("|")
    defaults = ["-max_total_time=120", "-max_len=256", "-timeout=5"]
    atheris.Setup([program, *defaults, *options], lambda data: target(spelled(data, words)))
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv)
