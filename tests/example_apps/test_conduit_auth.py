"""The Conduit example's tokens, passwords and settings."""

import time

import jwt
import pytest
from support import client
from support.conduit import PASSWORD, CheapPasswords, Visitor, conduit

from examples.conduit import configure, create_app
from examples.conduit.passwords import Passwords
from rakuda import ConfigurationError

SECRET, OTHER_SECRET = "s" * 32, "o" * 32


@pytest.fixture
def path(tmp_path):
    return tmp_path / "conduit.sqlite3"


def claims_of(visitor):
    return jwt.decode(visitor.token, options={"verify_signature": False})


def is_accepted(guest, token):
    return "user" in Visitor(guest.http, token).get("/user", [200, 401])


def test_only_a_token_that_we_signed_and_is_current_is_accepted(path):
    with conduit(path, secret=SECRET) as guest:
        claims = claims_of(guest.register("ada"))
        tokens = {
            "genuine": jwt.encode(claims, SECRET),
            "expired": jwt.encode(claims | {"exp": 1}, SECRET),
            "endless": jwt.encode({"jti": claims["jti"]}, SECRET),
            "unknown": jwt.encode(claims | {"jti": "x"}, SECRET),
            "forged": jwt.encode(claims, OTHER_SECRET),
            "unsigned": jwt.encode(claims, None, "none"),
            "junk": "...",
        }

        got = [name for name, token in tokens.items() if is_accepted(guest, token)]

    assert got == ["genuine"]


def test_false_token_on_an_open_operation_is_as_none(path):
    with conduit(path) as guest:
        guest.register("ada").publish()

        assert Visitor(guest.http, "junk").titles() == ["Dragons"]


def test_token_lasts_as_long_as_the_setting_says(path):
    with conduit(path, token_days=2) as guest:
        got = (claims_of(guest.register("ada"))["exp"] - time.time()) / 86400

    assert round(got, 1) == 2


def test_generated_secret_outlives_a_restart_and_is_the_databases_own(path, tmp_path):
    with conduit(path) as guest:
        token = guest.register("ada").token
    with conduit(tmp_path / "other.sqlite3") as other:
        other.register("ada")
        assert not is_accepted(other, token)
    with conduit(path) as guest:
        assert is_accepted(guest, token)


def test_new_secret_revokes_every_token_and_is_not_stored(path):
    with conduit(path, secret=SECRET) as guest:
        token = guest.register("ada").token
    with conduit(path, secret=OTHER_SECRET) as guest:
        assert not is_accepted(guest, token)

    assert SECRET.encode() not in path.read_bytes()


def test_password_is_stored_hashed_and_still_works_when_the_cost_changes(path):
    with conduit(path, Passwords()) as guest:
        guest.register("ada")
    with conduit(path, CheapPasswords()) as guest:
        guest.log_in("ada")

    assert b"scrypt$16384$8$5$" in path.read_bytes()
    assert PASSWORD.encode() not in path.read_bytes()


def test_hashes_are_salted_and_take_either_spelling_of_an_accent():
    passwords = CheapPasswords()

    assert passwords.hash("same") != passwords.hash("same")
    assert passwords.verify("cafe\u0301", passwords.hash("caf\u00e9"))


def test_login_fails_if_the_password_changes_while_it_is_checked(path):
    class Overtaken(CheapPasswords):
        def verify(self, password, stored):
            ada.put("/user", {"user": {"password": "battery staple"}})
            return super().verify(password, stored)

    with conduit(path, Overtaken(), busy_timeout=1) as guest:
        ada = guest.register("ada")
        user = {"email": "ada@example.org", "password": PASSWORD}

        assert "errors" in guest.post("/users/login", {"user": user}, 401)


def test_settings_come_from_the_environment(tmp_path, monkeypatch):
    path = tmp_path / "new" / "folder" / "blog.db"
    monkeypatch.setenv("CONDUIT_DATABASE", str(path))
    monkeypatch.setenv("CONDUIT_ORIGINS", "https://a.example,https://b.example")

    with create_app() as app:
        got = [
            client(app)
            .get("/api/tags", headers={"Origin": origin})
            .headers.get("Access-Control-Allow-Origin")
            for origin in ("https://b.example", "https://c.example")
        ]

    assert got == ["https://b.example", None]
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "value", "want"),
    [("SECRET", "short", "CONDUIT_SECRET"), ("DATABASE", ":memory:", "must be a file")],
)
def test_bad_setting_stops_the_start(monkeypatch, name, value, want):
    monkeypatch.setenv(f"CONDUIT_{name}", value)

    with pytest.raises(ConfigurationError, match=want):
        configure()
