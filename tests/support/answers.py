"""An HTTP answer, whether it came from a WSGI call or over a socket."""

import json
from dataclasses import dataclass
from wsgiref.headers import Headers


class _Headers(Headers):
    def __iter__(self):
        return iter(name.lower() for name in self.keys())


@dataclass
class Answer:
    status_line: str
    headerlist: list
    body: bytes

    @classmethod
    def read(cls, response):
        """From an http.client response."""
        return cls(f"{response.status} {response.reason}", response.getheaders(), response.read())

    @property
    def status(self):
        return int(self.status_line[:3])

    @property
    def headers(self):
        """By name in any case. A missing one is None, and `get_all` gives repeated ones."""
        return _Headers(list(self.headerlist))

    @property
    def text(self):
        return self.body.decode()

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def problem(self):
        return self.status, self.json.get("detail")

    @property
    def errors(self):
        assert self.status == 422, self.body
        return [(each["in"], each["field"], each["message"]) for each in self.json["errors"]]
