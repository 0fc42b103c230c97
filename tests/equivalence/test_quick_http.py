"""The server's quick path against waitress: the same environ, refusals and bytes out."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.http_paths import MAX_BODY, STYLES, assert_equal_paths

HELLO = ("200 OK", [("Content-Type", "text/plain"), ("Content-Length", "5")], [b"hello"])
PLAIN = b"POST /a%20b?c=d HTTP/1.1\r\nHost: x:80\r\nContent-Length: 2\r\nAccept: */*\r\n\r\nhi"
PRINTABLE = st.text(st.characters(min_codepoint=0x20, max_codepoint=0x7E), max_size=12)
prefixes = st.sampled_from(["", "/shop", "/é"])


def words(*choices, max_size=5):
    return st.lists(st.sampled_from(choices), max_size=max_size).map("".join)


def request(line, fields, body):
    return "\r\n".join([line, *fields, "", body]).encode("latin-1")


@st.composite
def plain_requests(draw):
    method = draw(st.sampled_from(["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"]))
    path = draw(st.sampled_from(["/a", "/shop", "/shop/", "/%C3%A9"]))
    path += draw(words("/", "//", "a", "..", "%", "%2F", "%ff", "%0a", "%4", ";", ":", "[", "\\"))
    query = draw(words("?", "a=b", "&", "%", "//", "+"))
    names = st.sampled_from(["Accept", "cookie", "X-a-1", "Content-Type", "AUTHORIZATION", "Te"])
    fields = [f"{n}: {v}" for n, v in draw(st.dictionaries(names, PRINTABLE)).items()]
    fields.append("Host: " + draw(st.sampled_from(["x", "a.example:8080", "[::1]", ""])))
    fields += draw(st.sampled_from([[], ["Connection: keep-alive"], ["X-Forwarded-For: 1.1.1.1"]]))
    if body := draw(st.text(st.characters(max_codepoint=255), max_size=MAX_BODY)):
        fields.append(f"content-length: {len(body)}")
    return request(f"{method} {path}{query} HTTP/1.1", draw(st.permutations(fields)), body)


ODD_FIELDS = [
    *("Host: y", "host:y", "Host: a b", "Host : x", " folded", "\tfolded", "no colon", ": x"),
    *("X_Under: 1", "Content_Length: 1", "Accept: 1", "accept: 2", "Cookie: a=1", "Cookie: b=2"),
    *("X:", "X: ", "X:  a ", "X:\ta", "X: a\tb", "X: \xe9", "X: \xa0", "X: \x7f", "X: a\nY: b"),
    *("X: a\rb", "X(: 1", "X.Y: 1", "Connection: close", "Connection: Keep-Alive, Close"),
    *("Connection: Keep-Alive", "Expect: 100-continue", "expect: x", "Transfer-Encoding: chunked"),
    *(f"Content-Length: {n}" for n in ("0", "1", "01", "+1", "1, 1", "", "2", MAX_BODY + 1)),
]
odd_requests = st.builds(
    request,
    st.builds(
        "{} {}{}".format,
        st.sampled_from(["GET", "GET", "POST", "HEAD", "get", "TRACE", "\r\nGET", "GET "]),
        words("/", "/", "/a", "%2F", "?", "#", "*", "http://h", "\t", "\xe9", "/shop", max_size=3),
        st.sampled_from([" HTTP/1.1"] * 5 + [" HTTP/1.0", " HTTP/1.1 ", " HTTP/2.0", ""]),
    ),
    st.lists(st.sampled_from(ODD_FIELDS), max_size=2).map(lambda more: ["Host: x", *more]),
    st.sampled_from(["", "", "a", "\r\n", "0\r\n\r\n", "a" * (MAX_BODY + 1), PLAIN.decode()]),
)
answers = st.tuples(
    st.sampled_from(["200 OK", "404 Not Found", "204 No Content", "304 x", "102 x", "", "2 €"]),
    st.lists(
        st.tuples(
            st.sampled_from(["X-a", "x-A", "ETag", "date", "Server", "Via", "A_b", "", "Upgrade"]),
            st.one_of(PRINTABLE, st.sampled_from(["é", "€", "a\nb", "Content-Length: 1"])),
        )
        | st.tuples(
            st.sampled_from(["Content-Length", "content-length"]),
            st.sampled_from(["5", "5", "0", "3", "9", " 5", "x"]),
        ),
        max_size=4,
    ),
    st.sampled_from([[b"hello"], [b"he", b"llo"], [], [b""], [b"", b"hello"]]),
)


@given(plain_requests(), prefixes)
def test_plain_request_takes_the_quick_path_and_gives_the_same(data, prefix):
    got = assert_equal_paths(data, HELLO, prefix)
    assert got == {"read_request", "write_head"}


@settings(max_examples=400)
@given(odd_requests, prefixes)
def test_odd_request_gives_the_same(data, prefix):
    assert_equal_paths(data, HELLO, prefix)


@pytest.mark.parametrize("field", ODD_FIELDS)
def test_each_odd_header_gives_the_same(field):
    for body in "", "a", "a" * (MAX_BODY + 1):
        assert_equal_paths(request("POST / HTTP/1.1", ["Host: x", field], body), HELLO)


@pytest.mark.parametrize("byte", [b"", *(bytes([each]) for each in b"\0\t\n\r #%/:?_\x7f\x85")])
def test_any_one_changed_byte_gives_the_same(byte):
    for at in range(len(PLAIN)):
        assert_equal_paths(PLAIN[:at] + byte + PLAIN[at + 1 :], HELLO)


@settings(max_examples=400)
@given(st.sampled_from(["GET", "HEAD"]), answers, st.sampled_from(STYLES))
def test_any_answer_is_sent_the_same(method, answer, style):
    assert_equal_paths(request(f"{method} / HTTP/1.1", ["Host: x"], ""), answer, style=style)


LENGTH = ("Content-Length", "5")
ODD_HEADERS = [
    *(("X", value) for value in (1, None, b"a", "a\rb", "a\nb", "€", "%s")),
    *((name, "1") for name in (1, None, b"X", [], "X\n", "Connection", "keep-alive", "Date")),
    *(("X",), ("X", "1", "2"), ["X", "1"], None, LENGTH, ("content-length", "x")),
]
ODD_ANSWERS = [
    HELLO,
    *(("200 OK", [header, LENGTH], [b"hello"]) for header in ODD_HEADERS),
    *((status, [LENGTH], [b"hello"]) for status in (200, b"200 OK", "200 a\nb", "2\r", "204 x")),
    *(("200 OK", [LENGTH], [body]) for body in ("hello", bytearray(b"hello"), b"hi", b"hello!")),
    ("200 OK", [("Content-Length", "0")], [b""]),
    ("204 No Content", [], [b""]),
]


@pytest.mark.parametrize("style", STYLES)
def test_each_odd_answer_is_sent_the_same(style):
    for answer in ODD_ANSWERS:
        assert_equal_paths(PLAIN, answer, style=style)


def test_more_header_names_than_are_remembered_still_take_the_quick_path():
    for start in range(0, 1500, 300):
        names = [f"X-{number}" for number in range(start, start + 300)]
        data = request("GET / HTTP/1.1", ["Host: x", *(f"{name}: 1" for name in names)], "")
        answer = ("204 No Content", [(name, "1") for name in names], [])
        assert assert_equal_paths(data, answer) == {"read_request", "write_head"}
