"""The quick encoders send what a plain copy of the declared fields would, and nothing else."""

import json
from dataclasses import dataclass, field
from types import SimpleNamespace
from unittest import mock

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rakuda.binding.output import encoders, projection
from rakuda.binding.output.encoders import BadOutput, plan_output


class Note(msgspec.Struct):
    text: str
    tags: list[str] = []


class StoredNote(Note):
    secret: str = "s3cret"


@dataclass
class Memo:
    text: str
    tags: list[str] = field(default_factory=list)


@dataclass
class StoredMemo(Memo):
    secret: str = "s3cret"


def as_dict(text, tags):
    return {"text": text, "tags": tags, "secret": "s3cret"}


def as_row(text, tags):
    return SimpleNamespace(**as_dict(text, tags))


PLAIN = st.sampled_from(["a", "", "é", 1, None])
TEXTS = PLAIN | st.text('{}[]",\\', max_size=3)
STRAYS = st.sampled_from([{"secret": "s3cret"}, ["s3cret"], [], {}, StoredNote("a"), Memo("a")])
VALUES = st.one_of(PLAIN, PLAIN, TEXTS, STRAYS)
MAKERS = st.sampled_from([Note, StoredNote, Memo, StoredMemo, as_dict, as_row])
FIELDS = st.tuples(VALUES, st.lists(VALUES, max_size=2))


def sent(output, value):
    """As a view's result is: by the quickest encoder for its class, or else by `render`."""
    try:
        encode = output.encoders.get(type(value))
        return json.loads(encode(value) if encode else output.render(value)[1])
    except BadOutput:
        return "refused"


def copied(rows):
    is_plain = all(
        isinstance(each, str | int | None) for text, tags in rows for each in (text, *tags)
    )
    return [{"text": text, "tags": tags} for text, tags in rows] if is_plain else "refused"


@pytest.mark.parametrize("model", [Note, Memo])
@settings(max_examples=150)
@given(usual=MAKERS, odd=MAKERS, fields=FIELDS, count=st.sampled_from([0, 1, 4, 12]))
def test_list_is_sent_as_its_rows_are_one_by_one(model, usual, odd, fields, count):
    rows = [("a", ["b"])] * count + [fields]
    one, many = plan_output(model, False), plan_output(list[model], False)
    want = copied(rows)

    for last in (usual, odd, model):
        values = [usual(*each) for each in rows[:-1]] + [last(*fields)]
        projected = [sent(one, each) for each in values]
        assert sent(many, values) == want
        assert ("refused" if "refused" in projected else projected) == want


@given(st.dictionaries(st.sampled_from("abc"), VALUES))
def test_dict_of_single_values_holds_no_object(value):
    got = sent(plan_output(dict[str, str], False), value)
    want = value if copied([("", value.values())]) != "refused" else "refused"
    assert got == want


@pytest.mark.parametrize(
    ("annotation", "value", "want"),
    [
        (Note, Note("a", ["b"]), True),
        (list[Note], [Note("a")] * 12, True),
        (list[Memo], [Memo("a")] * 12, True),
        (Note, Note("{"), False),
        (list[Note], [Note("a")] * 11 + [StoredNote("a")], False),
    ],
)
def test_quick_encoder_is_taken_for_plain_values_alone(annotation, value, want):
    output = plan_output(annotation, False)
    with mock.patch.object(encoders, "encode_json", wraps=encoders.encode_json) as plain:
        sent(output, value)

    got = not plain.called
    assert got == want


@pytest.mark.parametrize(("last", "want"), [(as_dict, 0), (as_row, 12)])
def test_rows_of_one_kind_are_read_by_columns(last, want):
    rows = [as_dict("a", [])] * 11 + [last("a", [])]
    with mock.patch.object(projection, "_getter", wraps=projection._getter) as one_by_one:
        sent(plan_output(list[Note], False), rows)

    assert one_by_one.call_count == want
