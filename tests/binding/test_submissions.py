from dataclasses import dataclass
from typing import Annotated

import attrs
import msgspec
import pydantic
import pytest
import webtest
from msgspec import Meta
from pydantic_core import PydanticCustomError
from support.asking import FORM, app_of, ask, echo

from rakuda import ConfigurationError, Form, Query, Submission, Upload
from rakuda.binding import InvalidFields
from rakuda.errors import InputError, ValidationFailed


def check(self):
    if self.code == "XX":
        raise InvalidFields({"code": "Is withdrawn."})
    if self.code == "YY":
        raise ValueError("We are closed.")
    return self


class Line(msgspec.Struct):
    qty: Annotated[int, Meta(ge=1)]


Name = Annotated[str, Meta(min_length=1)]
Code = Annotated[str, Meta(pattern="^[A-Z]{2}$")]


class AsStruct(msgspec.Struct):
    name: Name
    code: Code
    lines: list[Line]
    tags: list[str]
    photo: Upload | None = None
    __post_init__ = check


@dataclass
class AsDataclass:
    name: Name
    code: Code
    lines: list[Line]
    tags: list[str]
    photo: Upload | None = None
    __post_init__ = check


@attrs.define
class AsAttrs:
    name: Name
    code: Code
    lines: list[Line]
    tags: list[str]
    photo: Upload | None = None
    __attrs_post_init__ = check


class PLine(pydantic.BaseModel):
    qty: pydantic.PositiveInt = pydantic.Field(ge=1)


class AsPydantic(pydantic.BaseModel):
    name: str = pydantic.Field(min_length=1)
    code: str = pydantic.Field(pattern="^[A-Z]{2}$")
    lines: list[PLine]
    tags: list[str]
    photo: Upload | None = None
    checked = pydantic.model_validator(mode="after")(check)


EACH = pytest.mark.parametrize("model", [AsStruct, AsDataclass, AsAttrs, AsPydantic])


def submitted(model, text="", method="POST"):
    seen = []

    def view(form: Submission[model]) -> None:
        seen.append(form)

    assert ask(view, method=method, body=text.encode(), type=FORM).status == 204
    return seen[0]


@EACH
def test_valid_form_gives_the_model_with_its_upload(model):
    def view(form: Submission[model]) -> list[object]:
        value = form.value
        return [
            type(value) is model,
            value.lines[0].qty,
            value.photo.read().decode(),
            [*form.typed],
        ]

    fields = {"name": "Ann", "code": "NO", "lines[0][qty]": "2"}
    got = webtest.TestApp(app_of(view)).post("/", fields, upload_files=[("photo", "a", b"x")]).json
    assert got == [True, 2, "x", ["name", "code", "lines[0].qty"]]


@EACH
@pytest.mark.parametrize("method", ["GET", "HEAD"])
def test_asking_for_the_page_gives_a_blank_form(model, method):
    form = submitted(model, "name=Ann&code=NO", method)
    assert (form.value, form.errors, dict(form.typed)) == (None, {}, {})


@EACH
def test_errors_and_typed_text_share_their_names(model):
    form = submitted(model, "name=&code=no&lines[7][qty]=x&lines.02.qty=+1&tags[]=a&tags[]=b&go=1")
    assert form.value is None
    assert form.errors == {
        "name": ["Is required."],
        "code": ["Is not in the expected format."],
        "lines[7].qty": ["Must be an integer."],
    }
    want = {"name": "", "code": "no", "lines[7].qty": "x", "lines[2].qty": " 1", "go": "1"}
    assert dict(form.typed) == want | {"tags": "b"}
    assert (form.typed.getall("tags"), form.typed.indexes("lines")) == (["a", "b"], [2, 7])


@EACH
@pytest.mark.parametrize(
    ("code", "want"), [("XX", {"code": ["Is withdrawn."]}), ("YY", {"": ["We are closed."]})]
)
def test_own_check_speaks_of_a_field_or_of_the_whole_form(model, code, want):
    form = submitted(model, f"name=Ann&code={code}")
    assert (form.value, form.errors) == (None, want)


def test_check_that_raises_a_422_reaches_the_view_too():
    @dataclass
    class Model:
        a: str = ""

        def __post_init__(self):
            raise ValidationFailed(errors=[InputError("form", "a", "No.")])

    assert submitted(Model).errors == {"a": ["No."]}


def test_form_with_only_a_button_has_a_value_once_it_is_sent():
    class Confirm(msgspec.Struct): ...

    assert [submitted(Confirm, "", method).value for method in ("GET", "POST")] == [None, Confirm()]


@pytest.mark.parametrize("kind", ["user_unknown", "union_tag_of_ours"])
def test_custom_error_of_pydantic_keeps_its_words(kind):
    def known(value):
        raise PydanticCustomError(kind, "No user {gt}.", {"gt": value})

    class Model(pydantic.BaseModel):
        user: Annotated[int, pydantic.AfterValidator(known)]

    assert submitted(Model, "user=2").errors == {"user": ["No user 2."]}


def test_authors_message_for_a_blank_stays():
    class Model(msgspec.Struct):
        name: Annotated[str, Meta(pattern=r"\S", extra={"message": "Tell us your name."})]

    assert submitted(Model, "name=").errors == {"name": ["Tell us your name."]}


def test_added_error_takes_the_value_away():
    form = submitted(AsStruct, "name=Ann&code=NO")
    assert form.value == AsStruct("Ann", "NO", [], [])
    form.add_error("name", "Is taken.")
    form.add_error("name", "Is too plain.")
    assert (form.value, form.errors) == (None, {"name": ["Is taken.", "Is too plain."]})


def test_form_with_more_than_100_errors_still_reaches_the_view_whole():
    form = submitted(AsStruct, "&".join(f"lines[{at}].qty=x" for at in range(300)))
    assert (form.value, len(form.errors), len(form.typed)) == (None, 100, 300)


def test_view_can_fill_in_a_blank_form():
    form = Submission(typed={"lines[1].qty": "1"})
    assert form.typed.indexes("lines") == [1]
    form.typed.update({"lines[0].qty": "5"})
    del form.typed["lines[1].qty"]
    assert (form.typed.indexes("lines"), form.typed.get("lines[0].qty")) == ([0], "5")


@pytest.mark.parametrize(
    ("sent", "want"),
    [
        ({"json": {"name": "Ann"}}, 415),
        ({"body": b"name=%FF", "type": FORM}, 400),
        ({"body": b"a=1&" * 1001, "type": FORM}, 413),
        ({"target": "/?page=x", "form": {"name": "Ann"}}, 422),
    ],
)
def test_all_else_is_refused_as_ever(sent, want):
    def view(form: Submission[AsStruct], page: int = 1) -> None: ...

    assert ask(view, **sent).status == want


def test_closed_model_leaves_the_views_other_fields_alone():
    class Closed(msgspec.Struct, forbid_unknown_fields=True):
        name: str

    def view(form: Submission[Closed], action: Annotated[str, Form()]) -> object:
        return form.errors

    got = ask(view, form={"name": "a", "action": "save", "admin": "1"}).json
    assert got == {"admin": ["Is not a known field."]}


@pytest.mark.parametrize(
    ("annotation", "want"),
    [
        (Submission, "needs a model"),
        (Submission[int], "needs a model"),
        (Submission[Line] | None, "always gets a Submission"),
        (Annotated[Submission[Line], Query()], "always the whole form"),
    ],
)
def test_misuse_is_a_problem_at_the_commit(annotation, want):
    with pytest.raises(ConfigurationError, match=want):
        app_of(echo(annotation))
