"""A Conduit on a temporary database, and people who use it."""

from contextlib import contextmanager

from examples.conduit import Settings, configure
from examples.conduit.passwords import Passwords
from support import client

PASSWORD = "correct horse"


class CheapPasswords(Passwords):
    cost = (16, 1, 1)


class Visitor:
    """Calls /api, with a token if it has one. Each call checks the status and gives the JSON."""

    def __init__(self, http, token=None):
        self.http, self.token = http, token

    def call(self, method, path, body=None, status=200):
        headers = {"Authorization": f"Token {self.token}"} if self.token else {}
        options = {"method": method, "headers": headers, "status": status}
        if body is not None:
            options |= {"json": body, "content_type": "application/json"}
        response = self.http.request("/api" + path, **options)
        return response.json if response.body else None

    def get(self, path, status=200):
        return self.call("GET", path, status=status)

    def post(self, path, body=None, status=200):
        return self.call("POST", path, body, status)

    def put(self, path, body, status=200):
        return self.call("PUT", path, body, status)

    def delete(self, path, status=200):
        return self.call("DELETE", path, status=status)

    def register(self, name):
        user = {"username": name, "email": f"{name}@example.org", "password": PASSWORD}
        return Visitor(self.http, self.post("/users", {"user": user}, 201)["user"]["token"])

    def log_in(self, name, password=PASSWORD):
        user = {"email": f"{name}@example.org", "password": password}
        return Visitor(self.http, self.post("/users/login", {"user": user})["user"]["token"])

    def publish(self, title="Dragons", **fields):
        article = {"title": title, "description": "About it", "body": "All of it", **fields}
        return self.post("/articles", {"article": article}, 201)["article"]

    def comment(self, slug, text="Nice"):
        return self.post(f"/articles/{slug}/comments", {"comment": {"body": text}})["comment"]

    def titles(self, path="/articles"):
        return [article["title"] for article in self.get(path)["articles"]]


@contextmanager
def conduit(database, passwords=None, **settings):
    """Gives a Visitor with no token."""
    config = configure(Settings(database=database, **settings))
    config.add_instance(passwords or CheapPasswords(), Passwords, override=True)
    with config.make_wsgi_app() as app:
        yield Visitor(client(app))


def errors(*messages):
    return {"errors": {"body": list(messages)}}
