"""The soak's clients: the kinds of request that they send, and what each must get."""

import http.client
import socket
import struct
import zlib
from contextlib import closing, suppress
from random import Random

import tables
from processes import LOOPBACK, TIMEOUT, exchange, raw_head
from workloads import ROWS, Call, WrongAnswer, table_calls, verify

TABLE = tables.generate(200)
JSON = {"Content-Type": "application/json"}
FORM = {"Content-Type": "multipart/form-data; boundary=soak-boundary"}
PART = b'--soak-boundary\r\nContent-Disposition: form-data; name="file"; filename="a.bin"\r\n\r\n'
END = b"\r\n--soak-boundary--\r\n"
RESET = struct.pack("ii", 1, 0)  # SO_LINGER, so that closing sends RST

BAD_INPUT = [
    Call("POST", "/orders", b'{"sku": "a", ', JSON, (400,)),
    Call("POST", "/orders", b'{"sku": 1, "quantity": 0, "tags": [2]}', JSON, (422,)),
    Call("POST", "/orders", b'{"x":' + b"[" * 5000, JSON, (400,)),
    Call("POST", "/orders", b'{"sku": "\xff"}', JSON, (400,)),
    Call("POST", "/orders", b"sku=a", {"Content-Type": "text/plain"}, (415,)),
    Call("POST", "/upload", PART + b"never finished", FORM, (400,)),
    Call("POST", "/upload", b"x", {"Content-Type": "multipart/form-data"}, (400,)),
    Call("GET", "/items/1?limit=many&active=perhaps", statuses=(422,)),
    Call("GET", "/items/1?limit=%FF&active=true", statuses=(400,)),
    Call("GET", "/projects/%FF", statuses=(400,)),
    Call("GET", "//hello", statuses=(308,)),
    Call("DELETE", "/hello", statuses=(405,)),
    Call("GET", "/account", headers={"Authorization": "Bearer"}, statuses=(401,)),
    Call("GET", "/visit?name=a", headers={"Cookie": 'session=x.y.z; a="\\377'}),
    Call("GET", "/files/large.bin", headers={"Range": "bytes=999999999-"}, statuses=(416,)),
]


BAD_HTTP = [
    (b"\x16\x03\x01 not HTTP\r\n\r\n", 400),
    (raw_head("GET /hello", "no colon"), 400),
    (raw_head("POST /orders", "Content-Length: -1"), 400),
    (raw_head("POST /orders", f"Content-Length: {1 << 40}"), 413),
    (raw_head("POST /orders", "Transfer-Encoding: chunked") + b"zz\r\n", 400),
    (raw_head("GET /hello", "X-Long: " + "a" * 66_000), 431),
]
_UPLOAD = raw_head(
    "POST /upload", f"Content-Type: {FORM['Content-Type']}", "Content-Length: 900000"
)
UNFINISHED = [
    b"",
    b"GET /hel",
    raw_head("GET /hello")[:-2],
    raw_head("POST /orders", "Content-Length: 100") + b"{",
    _UPLOAD + PART + bytes(600_000),  # enough for the server to move it to disk
    raw_head("GET /catalog"),  # whole, but the answer is never read
    raw_head("GET /events"),
]


class Client:
    """Each kind of request is a method, which raises WrongAnswer or returns a note or None."""

    def __init__(self, server, seed):
        self._server = server
        self._connection = server.connect()
        self._random = Random(seed)

    def close(self):
        self._connection.close()

    def choose(self):
        return self._random.choices(list(KINDS), [share for share, _ in KINDS.values()])[0]

    def _ask(self, call):
        verify("the server", call, *exchange(self._connection, call))

    def _open(self):
        sock = socket.create_connection((LOOPBACK, self._server.port), TIMEOUT)
        if self._random.random() < 0.5:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, RESET)
        return sock

    def _begin(self, data, *statuses):
        """Send `data`, read the start of the answer, and hang up."""
        with self._open() as sock, closing(http.client.HTTPResponse(sock)) as response:
            with suppress(ConnectionError):  # a refusal may come before all is sent
                sock.sendall(data)
            response.begin()
            if response.status not in statuses:
                raise WrongAnswer(f"the server: {response.status} for {data[:80]!r}")
            response.read(20)
            return response

    def ordinary(self):
        random = self._random
        row = random.choice(["json", "params", "post", "table", "table", "list", "auth", "stack"])
        if row == "table":
            self._ask(table_calls(random, [random.choice(TABLE)], 1)[0])
        else:
            self._ask(ROWS[row].calls(random, TABLE, 1)[0])

    def varied(self):
        name = f"n{self._random.getrandbits(40):x}"
        gzipped = (("Content-Encoding", "gzip"),)
        calls = [
            Call("GET", f"/visit?name={name}", answer_headers=(("Set-Cookie", None),)),
            Call(
                "GET",
                "/catalog",
                headers={"Accept-Encoding": f"gzip, {name}"},
                answer_headers=gzipped,
            ),
            Call("GET", "/files/large.bin", headers={"Range": "bytes=5-5000"}, statuses=(206,)),
            Call("HEAD", "/files/large.bin"),
        ]
        self._ask(self._random.choice(calls))

    def miss(self):
        self._ask(self._random.choice(ROWS["404"].calls(self._random, TABLE, 2)))

    def bad_input(self):
        self._ask(self._random.choice(BAD_INPUT))

    def bad_http(self):
        self._begin(*self._random.choice(BAD_HTTP))

    def upload(self):
        content = self._random.randbytes(self._random.choice([100, 5000, 100_000, 700_000]))
        wanted = {"size": len(content), "crc": zlib.crc32(content)}
        self._ask(Call("POST", "/upload", PART + content + END, FORM, json=wanted))

    def drop(self):
        with self._open() as sock:
            sock.sendall(self._random.choice(UNFINISHED))

    def abandon_events(self):
        response = self._begin(raw_head("GET /events"), 200, 503)
        if response.status == 503 and not response.getheader("Retry-After"):
            raise WrongAnswer("the server: a 503 that is not the cap on event streams")
        return "capped" if response.status == 503 else None

    def abandon_download(self):
        self._begin(raw_head(self._random.choice(["GET /export", "GET /files/large.bin"])), 200)

    def crash(self):
        self._ask(Call("GET", "/crash", statuses=(500,)))


KINDS = {  # the share in per cent, and the method
    "Ordinary requests": (74, Client.ordinary),
    "Sessions, gzip, ranges and HEAD": (6, Client.varied),
    "404s, each to a new path": (6, Client.miss),
    "Bad paths, queries, bodies and headers": (8, Client.bad_input),
    "Malformed or oversized HTTP": (1.5, Client.bad_http),
    "Uploads of up to 700 kB": (1.5, Client.upload),
    "Dropped connections": (2, Client.drop),
    "Abandoned event streams": (0.4, Client.abandon_events),
    "Abandoned downloads": (0.4, Client.abandon_download),
    "A view that crashes (the only 500s allowed)": (0.2, Client.crash),
}
