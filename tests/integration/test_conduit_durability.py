"""Conduit as a real server: 16 writers at once, and a kill -9 in the middle of their work."""

import http.client
import json
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from support import ROOT
from support.servers import fetch, serve_command, wait_for

WRITERS = 16


@pytest.fixture
def database(tmp_path):
    return tmp_path / "conduit.sqlite3"


def serve(database):
    env = {"CONDUIT_DATABASE": str(database)}
    return serve_command("examples.conduit:create_app", "--threads", "16", cwd=ROOT, env=env)


def send(url, method, path, body=None, token=None):
    headers = {"Content-Type": "application/json"}
    if token:
        headers["Authorization"] = f"Token {token}"
    return fetch(f"{url}/api{path}", method, body and json.dumps(body), headers)


def register(url, name):
    user = {"username": name, "email": f"{name}@example.org", "password": "correct horse"}
    return send(url, "POST", "/users", {"user": user})


class Writer:
    """Notes each write once the server has acknowledged it."""

    def __init__(self, url, name):
        self.url, self.name = url, name
        self.token = register(url, name).json["user"]["token"]
        self.articles, self.comments, self.favorites = {}, [], []

    def call(self, method, path, body=None):
        answer = send(self.url, method, path, body, self.token)
        assert answer.status in (200, 201), answer.text
        return answer.json

    def write(self, rounds):
        for number in range(rounds):
            text = f"{self.name} {number}"
            # All use one title, so that they also compete for the slug.
            article = {"title": "Same", "description": "d", "body": text, "tagList": ["a", "b"]}
            slug = self.call("POST", "/articles", {"article": article})["article"]["slug"]
            self.articles[slug] = text
            self.call("POST", "/articles/same/comments", {"comment": {"body": text}})
            self.comments.append(text)
            self.call("POST", f"/articles/{slug}/favorite")
            self.favorites.append(slug)

    def write_until_cut_off(self):
        with pytest.raises((ConnectionError, http.client.HTTPException, json.JSONDecodeError)):
            self.write(1000)

    def lost_writes(self, url):
        self.url = url
        assert self.call("GET", "/user")["user"]["username"] == self.name
        found = {slug: self.call("GET", f"/articles/{slug}")["article"] for slug in self.articles}
        comments = {
            each["body"] for each in self.call("GET", "/articles/same/comments")["comments"]
        }
        return [
            *(slug for slug, text in self.articles.items() if found[slug]["body"] != text),
            *(text for text in self.comments if text not in comments),
            *(slug for slug in self.favorites if not found[slug]["favorited"]),
        ]


def start_writers(pool, urls):
    return list(pool.map(lambda n: Writer(urls[n % len(urls)], f"writer{n}"), range(WRITERS)))


def test_writers_on_two_processes_get_no_error_and_lose_nothing(database):
    with serve(database) as one, serve(database) as two, ThreadPoolExecutor(WRITERS) as pool:
        writers = start_writers(pool, [one.url, two.url])

        list(pool.map(lambda writer: writer.write(10), writers))

        assert [writer.lost_writes(one.url) for writer in writers] == [[]] * WRITERS
        assert send(two.url, "GET", "/articles").json["articlesCount"] == WRITERS * 10
        assert (one.stop(), two.stop()) == (0, 0)


def test_one_of_those_who_want_a_name_at_once_gets_it(database):
    with serve(database) as server, ThreadPoolExecutor(WRITERS) as pool:
        got = sorted(pool.map(lambda url: register(url, "ada").status, [server.url] * WRITERS))

    assert got == [201] + [422] * (WRITERS - 1)


def test_every_acknowledged_write_outlives_a_kill(database):
    with ThreadPoolExecutor(WRITERS) as pool, serve(database) as server:
        writers = start_writers(pool, [server.url])
        running = [pool.submit(writer.write_until_cut_off) for writer in writers]
        wait_for(
            lambda: (
                all(len(writer.favorites) >= 10 for writer in writers)
                or any(future.done() for future in running)
            )
        )
        server.signal(signal.SIGKILL)
        assert server.wait() == -signal.SIGKILL
        for future in running:
            future.result()
    assert min(len(writer.favorites) for writer in writers) >= 10

    with serve(database) as server:
        assert [writer.lost_writes(server.url) for writer in writers] == [[]] * WRITERS
        # A write that was cut off may be there or not, but never in part.
        counts = [
            send(server.url, "GET", f"/articles{query}").json["articlesCount"]
            for query in ("", "?tag=a", "?tag=b")
        ]
        assert len(set(counts)) == 1
        writers[0].write(1)

    with closing(sqlite3.connect(database)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
