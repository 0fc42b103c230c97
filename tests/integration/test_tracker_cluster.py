"""The tracker on PostgreSQL and Redis, as two servers with two workers each behind nginx."""

import email.policy
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from support.databases import Redis, free_port
from support.nginx import nginx
from support.servers import wait_for
from support.tracker import PASSWORD, Person, commands, run, started

MAX_ROUNDS = 10_000


class Inbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


class Machine:
    def __init__(self, stack, env):
        self._stack, self._env, self._port = stack, env, str(free_port())
        self.url = f"http://127.0.0.1:{self._port}"
        self.start()

    def start(self):
        [command] = commands("rakuda serve examples.tracker.app:configure --workers 2")
        process = started(command, "--port", self._port, "--no-check", env=self._env)
        self.process = self._stack.enter_context(process)

    def wait_until_ready(self):
        assert self.process.url == self.url

    def wait_for_writes(self):
        """Also outlasts the 10 s for which nginx avoids a server that was down."""
        start = len(self.process.output)
        wait_for(lambda: self.process.output.count("/issues 201", start) >= 10, "ten writes")


@pytest.fixture(scope="module")
def cluster(postgresql, tmp_path_factory):
    folder, inbox = tmp_path_factory.mktemp("cluster"), Inbox()
    with ExitStack() as stack:
        redis = Redis(folder)
        smtp = Controller(inbox, "127.0.0.1", free_port(), server_hostname="mail", ready_timeout=60)
        for each in redis, smtp:
            each.start()
            stack.callback(each.stop)
        env = {
            "TRACKER_DATABASE_URL": postgresql.new_database(),
            "TRACKER_REDIS_URL": redis.patient_url,
            "TRACKER_SECRET": "s" * 32,
            "TRACKER_BASE_URL": "https://tracker.example",
            "TRACKER_SMTP_HOST": "127.0.0.1",
            "TRACKER_SMTP_PORT": str(smtp.port),
            "TMPDIR": str(folder),
        }
        run(commands("alembic")[0], env=env)
        machines = first, second = Machine(stack, env), Machine(stack, env)
        for each in machines:
            each.wait_until_ready()
        url = stack.enter_context(nginx(folder, first.url, second.url))
        people = {slug: Person(first.url, slug) for slug in ("acme", "globex")}
        for slug, owner in people.items():
            owner.submit(url + "/", name=slug.title(), slug=slug)
        yield SimpleNamespace(url=url, machines=machines, people=people, inbox=inbox, env=env)


def test_user_who_signed_in_on_one_server_is_known_on_the_other(cluster):
    first, second = cluster.machines
    owner, url = cluster.people["globex"], second.url + "/api/teams"
    owner.cookies.clear()
    assert owner.browse(url).status == 401

    owner.submit(first.url + "/sign-in", email=owner.email, password=PASSWORD)
    want = [{"slug": "globex", "name": "Globex"}]
    assert owner.browse(url).json == owner.call(url).json == want


def test_no_tenant_sees_the_rows_of_another(cluster):
    owner, stranger = cluster.people.values()
    owner.submit(cluster.url + "/", name="Secret", slug="secret")
    owner.submit(cluster.url + "/teams/secret/issues/new", title="The merger")
    pages = ["/teams/secret", "/teams/secret/issues/1"]
    api = ["/api/teams/secret/issues" + end for end in ("", "/1", ".csv")]
    for url in (cluster.url + path for path in pages + api):
        assert "The merger" in owner.browse(url).text
        assert (stranger.browse(url).status, stranger.call(url).status) == (404, 404)
        assert "merger" not in stranger.browse(url.replace("secret", "globex")).text


def test_mail_waits_in_redis_for_a_worker(cluster):
    author, member = Person(cluster.url, "author"), Person(cluster.url, "zoe")
    author.submit(cluster.url + "/", name="Mail", slug="mail")
    author.submit(cluster.url + "/teams/mail/members", email=member.email)
    author.submit(cluster.url + "/teams/mail/issues/new", title="Café")
    member.submit(cluster.url + "/teams/mail/issues/1", text="Très bien")

    with started(commands("rq worker", cluster.env)[0], env=cluster.env) as worker:
        worker.expect("Job OK")
    [got] = cluster.inbox
    want = "zoe wrote on “Café”:\n\nTrès bien\n\nhttps://tracker.example/teams/mail/issues/1\n"
    assert (got["To"], got.get_content().replace("\r\n", "\n")) == (author.email, want)


def test_restarting_each_server_under_load_fails_no_request_and_loses_no_write(cluster):
    written = {slug: [] for slug in cluster.people}
    failures, done = [], threading.Event()

    def write_and_read(slug, client):
        owner, url = cluster.people[slug], f"{cluster.url}/api/teams/{slug}/issues"
        for turn in range(MAX_ROUNDS):
            title = f"{slug} {client} {turn}"
            answer = owner.call(url, "POST", {"title": title})
            if answer.status == 201:
                written[slug].append((answer.json["number"], title))
                answer = owner.browse(f"{url}/{answer.json['number']}")
            if answer.status != 200 or answer.json["title"] != title:
                failures.append((title, answer.status, answer.text))
            if done.wait(0.05):  # which paces the load
                return
        failures.append("The load ended before the restarts did.")

    with ThreadPoolExecutor(4) as pool:
        clients = [pool.submit(write_and_read, slug, n) for slug in written for n in range(2)]
        try:
            for machine in cluster.machines:
                machine.wait_for_writes()
                assert machine.process.stop() == 0, machine.process.output
                machine.start()
                machine.wait_for_writes()  # by its first worker, after which the second starts
                machine.wait_until_ready()
        finally:
            done.set()
        for client in clients:
            client.result()

    assert failures == []
    for slug, want in written.items():
        for machine in cluster.machines:
            export = cluster.people[slug].call(f"{machine.url}/api/teams/{slug}/issues.csv")
            rows = [line.split(",") for line in export.text.splitlines()[1:]]
            assert [(int(row[0]), row[4]) for row in rows] == sorted(want, reverse=True)


def test_own_tests_pass_on_postgresql(database_url):
    env = {"TRACKER_DATABASE_URL": database_url, "TRACKER_SECRET": "s" * 32}
    with started(commands("rakuda serve")[0], "--port", "0", "--no-check", env=env) as server:
        assert server.wait() == 1
        assert "upgrade head" in server.output
    run(commands("alembic")[0], env=env)
    run(commands("pytest")[0], "-p", "no:cacheprovider", env={"TEST_DATABASE_URL": database_url})
