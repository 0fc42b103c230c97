import enum
import os
import traceback
from dataclasses import dataclass, field, make_dataclass
from datetime import date, timedelta
from decimal import Decimal
from ipaddress import IPv4Network
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import pytest
from msgspec import Meta, Struct

from rakuda.problems import ConfigurationError
from rakuda.settings import load


class Mode(enum.Enum):
    DEV = "dev"
    LIVE = "live"


class Database(Struct):
    url: str
    pool: Annotated[int, Meta(ge=1)] = 5


@dataclass(frozen=True)
class Mail:
    host: str
    port: int = 25


class Settings(Struct):
    database: Database
    name: str = "shop"
    port: int = 80
    mode: Mode = Mode.DEV
    mail: Mail | None = None
    mirrors: list[Mail] = []


@dataclass
class Node:
    name: str
    next: "Node | None" = None


DATABASE = '[database]\nurl = "sqlite://"\n'


@pytest.fixture(autouse=True)
def clean_surroundings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in list(os.environ):
        if name.startswith("SHOP_"):
            monkeypatch.delenv(name)


@pytest.fixture
def read(monkeypatch):
    def read(cls, toml="", **variables):
        Path("shop.toml").write_bytes(toml.encode() if isinstance(toml, str) else toml)
        for name, value in variables.items():
            monkeypatch.setenv(f"SHOP_{name}", value)
        return load(cls, file="shop.toml", env_prefix="SHOP_")

    return read


def problems(function, *args, **kwargs):
    with pytest.raises(ConfigurationError) as caught:
        function(*args, **kwargs)
    return [(problem.message, problem.fix) for problem in caught.value.problems]


def holding(annotation):
    return make_dataclass("One", [("value", annotation)])


def test_the_environment_beats_the_file_which_beats_the_defaults(read):
    got = read(Settings, f'port = 1\nmode = "live"\n{DATABASE}', PORT="2", DATABASE__POOL="9")
    want = Settings(Database("sqlite://", 9), name="shop", port=2, mode=Mode.LIVE)
    assert got == want


def test_the_environment_is_read_only_with_a_prefix(monkeypatch):
    monkeypatch.setenv("HOST", "plain")
    monkeypatch.setenv("SHOP_HOST", "prefixed")
    monkeypatch.delenv("PORT", raising=False)
    assert load(Mail, env_prefix="").host == "plain"
    assert load(Mail, env_prefix="SHOP").host == "prefixed"
    got = problems(load, Mail)
    want = [('The setting "host" is missing.', "pass file= or env_prefix=, and set it to text.")]
    assert got == want


def test_an_optional_section_exists_once_one_of_its_values_is_set(read):
    assert read(Settings, DATABASE).mail is None
    assert read(Settings, DATABASE, MAIL__HOST="mx").mail == Mail("mx", 25)


def test_a_section_keeps_the_rest_of_its_default(read):
    @dataclass
    class Outer:
        mail: Mail = field(default_factory=lambda: Mail("mx", 587))

    assert read(Outer, MAIL__PORT="465").mail == Mail("mx", 465)


def test_a_class_may_hold_itself(read):
    got = read(Node, 'name = "a"\nnext.name = "b"')
    assert got == Node("a", Node("b"))


def test_a_renamed_field_has_its_new_key_and_its_plain_variable(read):
    class Kebab(Struct, rename="kebab"):
        max_size: int
        min_size: int

    assert read(Kebab, "max-size = 2", MIN_SIZE="1") == Kebab(2, 1)


@pytest.mark.parametrize(
    ("annotation", "text", "want"),
    [
        (str, " 007 ", " 007 "),
        (str, "", ""),
        (bytes, "abcd", b"abcd"),
        (int, " 007\r", 7),
        (int | None, "", None),
        (float, ".5", 0.5),
        (float, "1", 1.0),
        (bool, "On", True),
        (bool, "0", False),
        (Decimal, "0.10", Decimal("0.10")),
        (Path, "data/x", Path("data/x")),
        (Path | None, "", None),
        (Mode, "live", Mode.LIVE),
        (Literal[1, 2], "2", 2),
        (date, "2030-01-31", date(2030, 1, 31)),
        (timedelta, "90", timedelta(seconds=90)),
        (timedelta, "PT2M", timedelta(minutes=2)),
        (list[str], "a, b,", ["a", "b"]),
        (list[str], '["a,b"]', ["a,b"]),
        (list[int], "", []),
        (list[int] | None, "", None),
        (frozenset[Mode], "dev", frozenset({Mode.DEV})),
        (tuple[str, int], "1,1", ("1", 1)),
        (tuple[IPv4Network, ...], "10.0.0.0/8", (IPv4Network("10.0.0.0/8"),)),
        (dict[int, Path], '{"1": "a"}', {1: Path("a")}),
        (list[Mail], '[{"host": "mx"}]', [Mail("mx")]),
    ],
)
def test_a_variable_is_read_as_its_annotation(read, annotation, text, want):
    got = read(holding(annotation), VALUE=text).value
    assert (got, type(got)) == (want, type(want))


@pytest.mark.parametrize(
    ("annotation", "toml", "want"),
    [
        (float, "1", 1.0),
        (Decimal, "0.1", Decimal("0.1")),
        (date, "2030-01-31", date(2030, 1, 31)),
        (timedelta, "1.5", timedelta(seconds=1.5)),
        (set[Path], "['a']", {Path("a")}),
        (list[str], "[]", []),
        (dict[str, Mail], "{a = {host = 'mx'}}", {"a": Mail("mx")}),
    ],
)
def test_a_key_is_read_as_its_annotation(read, annotation, toml, want):
    got = read(holding(annotation), f"value = {toml}").value
    assert (got, type(got)) == (want, type(want))


@pytest.mark.parametrize(
    ("annotation", "text", "want"),
    [
        (int, "", "an integer"),
        (int, "1.0", "an integer"),
        (int, "yes", "an integer"),
        (int, "9" * 5000, "an integer"),
        (float, "nan", "a number"),
        (float, "1e999", "a number"),
        (Decimal, "NaN", "a number"),
        (bool, "2", "true or false"),
        (Path, "", "a path"),
        (Literal["a", "b"], "c", 'one of "a", "b"'),
        (Annotated[int, Meta(ge=1, le=9)] | None, "0", "an integer (at least 1, at most 9)"),
        (Annotated[str, Meta(min_length=3)], "ab", "text (of length 3 or more)"),
        (
            Annotated[list[int], Meta(max_length=1)],
            "1,2",
            "a list, each item an integer (of length 1 or less)",
        ),
        (tuple[str, int], "a", "a list of 2: text, an integer"),
        (dict[str, int], "a=1", "a table, written as a JSON object"),
        (
            list[str],
            '["a", "b"',
            "a list, each item text; write it as JSON, or with commas between the items",
        ),
    ],
)
def test_a_wrong_variable_is_told_what_it_takes(read, annotation, text, want):
    got = problems(read, holding(annotation), VALUE=text)
    assert got == [("The value of the variable SHOP_VALUE is not valid.", f"make it {want}.")]


def test_every_problem_is_reported_at_once_with_its_place(read):
    toml = 'port = "80"\nname = 1\nmail = 3\n[[mirrors]]\nhost = "a"\n[[mirrors]]\nport = 1\n'
    got = problems(read, Settings, toml, MODE="prod", PORT="1")
    want = [
        (
            'The setting "database.url" is missing.',
            'set "database.url" in shop.toml or the variable SHOP_DATABASE__URL to text.',
        ),
        ('The value of "name" in shop.toml is not valid.', "make it text, in quotes."),
        ('The value of "port" in shop.toml is not valid.', "make it an integer, without quotes."),
        ("The value of the variable SHOP_MODE is not valid.", 'make it one of "dev", "live".'),
        ('The value of "mail" in shop.toml is not valid.', "make it a table."),
        (
            'The setting "mirrors[1].host" is missing.',
            'set "mirrors[1].host" in shop.toml to text.',
        ),
    ]
    assert got == want


def test_a_misspelt_key_is_one_problem_with_a_suggestion(read):
    got = problems(read, Settings, '[database]\nurll = "x"')
    assert got == [
        ('The key "database.urll" in shop.toml names no setting.', 'did you mean "url"?')
    ]


def test_a_key_like_no_other_gets_the_list_of_keys(read):
    got = problems(read, Mail, 'host = "a"\nzzz = 1')
    assert got[0][1] == "remove it; the keys are host, port."


def test_a_misspelt_variable_is_one_problem_and_a_foreign_one_is_none(read):
    got = problems(read, Settings, DATABASE_URL="x", SERVICE_HOST="10.0.0.1")
    want = [
        ("The variable SHOP_DATABASE_URL names no setting.", "did you mean SHOP_DATABASE__URL?")
    ]
    assert got == want


@dataclass
class Checked:
    token: str

    def __post_init__(self):
        int(self.token)


SECRET = "hunter2"


@pytest.mark.parametrize(
    ("cls", "toml", "variables"),
    [
        (Settings, f'mode = "{SECRET}"', {}),
        (Settings, f"name = {SECRET}", {}),
        (Settings, f'nmae = "{SECRET}"', {}),
        (Settings, f'name = "{SECRET}\xe9"'.encode("cp1252"), {}),
        (Settings, "", {"MODE": SECRET, "PORT": SECRET, "MIRRORS": f"[{SECRET}"}),
        (Checked, "", {"TOKEN": SECRET}),
        (holding(IPv4Network), "", {"VALUE": SECRET}),
    ],
)
def test_no_value_is_ever_printed(read, cls, toml, variables):
    with pytest.raises(ConfigurationError) as caught:
        read(cls, toml, **variables)
    got = "".join(traceback.format_exception(caught.value)) + repr(caught.value)
    assert SECRET not in got


def test_the_classs_own_check_is_a_problem(read):
    [(got, _)] = problems(read, Checked, TOKEN="abc")
    assert got == "Checked refused its values: invalid literal for int() with base 10: '***'"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (mark, encoding)
        for mark in ("", "\ufeff")
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le")
    ],
)
def test_files_read_the_same_however_an_editor_saved_them(read, mark, encoding, newline):
    text = mark + 'host = """café\n駱駝"""\nport = 1\n'.replace("\n", newline)
    assert read(Mail, text.encode(encoding)) == Mail("café\n駱駝", 1)


def test_a_legacy_code_page_is_refused_with_its_line(read):
    got = problems(read, Mail, 'port = 1\nhost = "café"'.encode("cp1252"))
    assert got == [("Line 2 of shop.toml is not UTF-8 text.", "save the file as UTF-8.")]


@pytest.mark.parametrize("path", [r"C:\temp\new", r"C:\Users\me", r"C:\data"])
def test_a_windows_path_in_double_quotes_is_never_misread(read, path):
    [(_, fix)] = problems(read, holding(Path), f'value = "{path}"')
    assert "single quotes" in fix


def test_a_broken_file_hides_no_wrong_variable_and_causes_no_cascade(read):
    got = [message for message, _ in problems(read, Settings, "\nport = ", PORT="x")]
    want = [
        "shop.toml is not valid TOML: Invalid value (at end of document).",
        "The value of the variable SHOP_PORT is not valid.",
    ]
    assert got == want


def test_an_invisible_character_is_named_as_the_cause(read):
    [(_, got)] = problems(read, Mail, 'port = 1\nhost =\xa0"mx"\n')
    assert got == "delete the invisible character there, such as a no-break space."


def test_a_missing_file_is_a_problem():
    [(got, fix)] = problems(load, Settings, file=Path("none.toml"))
    assert got == "The settings file none.toml cannot be read: No such file or directory."
    assert os.path.abspath("none.toml") in fix


@pytest.mark.parametrize(
    ("cls", "want"),
    [
        (dict, "cannot be loaded into dict"),
        (Mail("mx"), "cannot be loaded into Mail"),
        (holding("Nowhere"), "cannot be resolved"),
        (holding(list[complex]), "One.value has the type list[complex]"),
        (holding(Mail | Database), "cannot be read from a file"),
        (msgspec.defstruct("Outer", [("inner", holding(complex))]), "One.value has the type"),
    ],
)
def test_a_class_that_cannot_be_loaded_is_a_problem(cls, want):
    [(got, _)] = problems(load, cls)
    assert want in got
