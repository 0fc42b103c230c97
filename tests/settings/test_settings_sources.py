"""Secrets' files, .env files, and variables that are nearly right."""

import os
from dataclasses import dataclass, field, make_dataclass
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, TypedDict

import pytest

from rakuda import ConfigurationError
from rakuda.settings import load


@dataclass
class Database:
    url: str = "sqlite://"


@dataclass
class Settings:
    secret: str = "development"
    port: int = 80
    key: bytes = b""
    hosts: list[str] = field(default_factory=list)
    database: Database | None = None
    log: bool = False
    log_file: str = ""


@pytest.fixture(autouse=True)
def clean_surroundings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in list(os.environ):
        if name.startswith("SHOP_"):
            monkeypatch.delenv(name)


@pytest.fixture
def read(monkeypatch):
    def read(env_file="", cls=Settings, **variables):
        Path(".env").write_bytes(env_file.encode() if isinstance(env_file, str) else env_file)
        for name, value in variables.items():
            monkeypatch.setenv(f"SHOP_{name}", value)
        return load(cls, env_prefix="SHOP_", env_file=".env")

    return read


def refusal(function, *args, **kwargs):
    with pytest.raises(ConfigurationError) as caught:
        function(*args, **kwargs)
    assert "hunter2" not in "".join(each.message + each.fix for each in caught.value.problems)
    [problem] = caught.value.problems
    return problem


def holding(annotation):
    return make_dataclass("One", [("value", annotation)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n", "\n\n"])
def test_a_secret_is_read_from_its_file(read, encoding, ending):
    Path("secret").write_bytes(f" pâté\n#2 {ending}".encode(encoding))
    assert read(SECRET_FILE="secret").secret == " pâté\n#2 "


@pytest.mark.parametrize(("text", "want"), [("", "is empty."), ("a ", "spaces around it.")])
def test_a_secret_that_looks_damaged_is_used_and_logged(read, caplog, text, want):
    Path("secret").write_text(text + "\n")
    assert read(SECRET_FILE="secret").secret == text
    [got] = caplog.messages
    assert got.endswith(want)


def test_any_setting_may_come_from_a_file(read):
    Path("port").write_text("81\n")
    Path("url").write_text("postgresql://db\n")
    got = read("SHOP_PORT_FILE=port", DATABASE__URL_FILE="url")
    assert got == Settings(port=81, database=Database("postgresql://db"))


@pytest.mark.parametrize(
    ("content", "want"), [(b"abc\n", b"abc"), (b"\xff\xfe\0\r\n", b"\xff\xfe\0\r\n")]
)
def test_a_binary_key_keeps_every_byte(read, content, want):
    Path("key").write_bytes(content)
    assert read(KEY_FILE="key").key == want


def test_a_setting_whose_name_ends_in_file_is_only_itself(read):
    assert read(LOG_FILE="shop.log") == Settings(log_file="shop.log")


def test_a_variable_beats_its_file_unless_it_is_blank(read, caplog):
    Path("secret").write_text("filed")
    assert read("SHOP_SECRET=local", SECRET_FILE="secret").secret == "filed"
    assert read(SECRET="").secret == "filed"
    assert read(SECRET="set").secret == "set"
    assert caplog.messages == ["As SHOP_SECRET is set, the variable SHOP_SECRET_FILE is ignored."]


@pytest.mark.parametrize(
    ("content", "want"),
    [
        (None, "cannot be read: No such file or directory"),
        (b"hunter2\xe9", "is not UTF-8 text"),
        (b"1" * (2**20 + 1), "larger than the limit of 1048576 bytes"),
        (b"hunter2", "is not valid"),
    ],
    ids=["missing", "code page", "large", "no integer"],
)
def test_a_secrets_file_that_is_of_no_use_is_a_problem(read, content, want):
    if content is not None:
        Path("hunter2").write_bytes(content)
    got = refusal(read, PORT_FILE="hunter2").message
    assert want in got
    assert "file that the variable SHOP_PORT_FILE names" in got


def test_the_environment_beats_the_env_file_which_beats_the_toml_file(monkeypatch):
    Path("shop.toml").write_text('secret = "toml"\nport = 1\nlog = true')
    Path(".env").write_text("SHOP_SECRET=dotenv\nSHOP_PORT=2")
    monkeypatch.setenv("SHOP_PORT", "3")
    got = load(Settings, file="shop.toml", env_prefix="SHOP_", env_file=Path(".env"))
    assert got == Settings(secret="dotenv", port=3, log=True)
    assert "SHOP_SECRET" not in os.environ


def test_an_env_file_may_be_missing():
    assert load(Settings, env_prefix="SHOP_", env_file=".env") == Settings()


def test_an_env_file_alone_has_no_prefix(monkeypatch, caplog):
    monkeypatch.delenv("URL", raising=False)
    Path(".env").write_text("URL=local")
    assert load(Database, env_file=".env").url == "local"
    monkeypatch.setenv("URL", "real")
    Path(".env").write_text("SHOP_URL=local")
    assert load(Database, env_file=".env").url == "real"
    assert caplog.messages == [".env has names with a prefix. Fix: pass env_prefix=."]


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("# a comment\n\n  export SHOP_SECRET = a b \n", "a b"),
        ("SHOP_SECRET=a#b=c # a comment", "a#b=c"),
        ("SHOP_SECRET=#fff", "#fff"),
        ("SHOP_SECRET= # none", ""),
        ("SHOP_SECRET=\nOTHER=1", ""),
        ("SHOP_SECRET", "development"),
        ("SHOP_SECRET=it's C:\\new", "it's C:\\new"),
        ("SHOP_SECRET=' a # \\n ${B}' # a comment", " a # \\n ${B}"),
        ('SHOP_SECRET="a\\n\\"b\\" \\${C} \\d"', 'a\n"b" ${C} \\d'),
        ('SHOP_SECRET="a\nSHOP_SECRET=b"', "a\nSHOP_SECRET=b"),
        ("SHOP_SECRET=a\nSHOP_SECRET=b", "b"),
        ("SHOP_SECRET=$2b$12$abc", "$2b$12$abc"),
        ("SHOP_A=1\nSHOP_SECRET=${SHOP_A}:${SHOP_B:-2}", "1:2"),
        ("SHOP_REAL=file\nSHOP_SECRET=${SHOP_REAL}", "real"),
        ("OTHER=${SHOP_UNSET}\nSHOP_SECRET=a", "a"),
    ],
)
def test_the_syntax_of_an_env_file(read, text, want):
    assert read(text, REAL="real").secret == want


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_an_env_file_reads_the_same_however_an_editor_saved_it(read, encoding, newline):
    text = 'SHOP_SECRET=café\nSHOP_HOSTS="a", "b,c"\n'.replace("\n", newline)
    assert read(text.encode(encoding)) == Settings(secret="café", hosts=["a", "b,c"])


@pytest.mark.parametrize(
    "line",
    [
        "SHOP_SECRET: hunter2",
        'SHOP_SECRET="hunter2',
        'SHOP_SECRET= "hunter2"x',
        "SHOP_SECRET=“hunter2”",
        "SHOP_SECRET=a${hunter2}",
        "SHOP_SECRET=${SHOP_B-hunter2}",
        'SHOP_SECRET="${SHOP_B:?hunter2}"',
        "SHOP_SECRET=${SHOP_B:-${hunter2}}",
        "SHOP_SECRET=hunter2\udce9",
    ],
)
def test_a_wrong_line_of_an_env_file_is_named_and_not_shown(read, line):
    text = f"A='1\n2'\n{line}\n".encode(errors="surrogateescape")
    assert refusal(read, text).message.startswith("Line 3 of .env ")


def test_a_problem_says_that_its_variable_is_in_the_env_file(read):
    got = [refusal(read, text).message for text in ("SHOP_PORT=hunter2", "SHOP_PORTT=1")]
    want = [
        "The value of the variable SHOP_PORT in .env is not valid.",
        "The variable SHOP_PORTT in .env names no setting.",
    ]
    assert got == want


@pytest.mark.parametrize(
    ("annotation", "text", "want"),
    [
        *[
            (list[str], text, ["a", "b"])
            for text in ('"a,b"', "'a, b'", '"a","b"', "'a', 'b'", '"a",b', """'["a","b"]'""")
        ],
        (list[str], '"a,b","c"', ["a,b", "c"]),
        (list[str], '""', []),
        (list[str], ",a", ["a"]),
        (list[str], "it's,O'Neil", ["it's", "O'Neil"]),
        (list[str], '"Doe, J" <j@a.example>,b', ['"Doe, J" <j@a.example>', "b"]),
        (list[str], "'self','unsafe-inline'", ["'self'", "'unsafe-inline'"]),
        (list[int], '"1,2"', [1, 2]),
        (list[int | None], "1,,2", [1, None, 2]),
        (tuple[str, str, str], "a,,c", ("a", "", "c")),
        (tuple[str, str], "a,b,", ("a", "b")),
        (dict[str, int], """'{"a": 1}'""", {"a": 1}),
        (list[Decimal], "[0.10]", [Decimal("0.10")]),
        (list[str | None], "a,,b", ["a", "b"]),
        (list[timedelta | int], "1,PT1S", [1, timedelta(seconds=1)]),
        (list[Decimal | float], "[0.5]", [0.5]),
        (list[Any], "[0.10]", [0.1]),
    ],
)
def test_a_container_in_a_variable(read, annotation, text, want):
    got = read(cls=holding(annotation), VALUE=text).value
    assert repr(got) == repr(want)


@pytest.mark.parametrize(
    ("annotation", "text", "want"),
    [
        (list[str], "['a', 'b']", "write it as JSON"),
        (list[str], '("a", "b")', "write it as JSON"),
        (list[str], '"a" "b"', "write it as JSON"),
        (list[float], "[1e999]", "write it as JSON"),
        (int, '"80"', "without quotes"),
    ],
)
def test_a_variable_in_another_syntax_is_refused(read, annotation, text, want):
    assert want in refusal(read, cls=holding(annotation), VALUE=text).fix


@pytest.mark.parametrize(
    ("name", "text", "want"),
    [
        ("shop_secret", "x", "did you mean SHOP_SECRET?"),
        ("SHOP_SECRT_FILE", "x", "did you mean SHOP_SECRET_FILE?"),
        ("SHOP_DATABASE", '{"url": "x"}', "did you mean SHOP_DATABASE__URL?"),
        ("SHOP_SECRET", '"x"', "The quotes in the variable SHOP_SECRET are taken as part"),
    ],
)
def test_a_likely_slip_is_logged_and_stops_nothing(read, monkeypatch, caplog, name, text, want):
    monkeypatch.setenv(name, text)
    read()
    [got] = caplog.messages
    assert want in got


class Rates(TypedDict):
    exact: Decimal
    rough: float


def test_toml_gives_a_decimal_its_digits_and_all_else_a_float():
    Path("shop.toml").write_text("value = [{exact = 0.10, rough = 0.10}, {a = [0.10]}, inf]")
    got = load(holding(tuple[Rates, Any, float]), file="shop.toml").value
    want = ({"exact": Decimal("0.10"), "rough": 0.1}, {"a": [0.1]}, float("inf"))
    assert repr(got) == repr(want)
