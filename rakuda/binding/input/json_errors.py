"""Decodes JSON value by value, to list every error where msgspec stops at the first.

Each level is split into msgspec.Raw views, so the work is bounded by size times depth, and
every scalar is still judged by msgspec itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import msgspec
from msgspec import Raw
from msgspec import inspect as mi

from rakuda.binding.constraints import (
    OUT_OF_RANGE,
    REQUIRED,
    UNKNOWN_FIELD,
    Errors,
    Shape,
    check_messages,
    constraints,
    joined,
    member_path,
    must_be,
    of_key,
    one_of,
    shape_of,
)
from rakuda.binding.demands import Must
from rakuda.binding.input.fields import CONTAINERS, FAILED
from rakuda.binding.scalars import from_json, scalar_of
from rakuda.introspect.models import (
    MAPPINGS,
    MODELS,
    Model,
    bare,
    constructor,
    is_any,
    private_fields,
    unsettable_fields,
)
from rakuda.parsing.jsontext import has_long_integer
from rakuda.parsing.limits import MAX_JSON_DIGITS

Reader: TypeAlias = Callable[[Raw, str, Errors], Any]

_members = msgspec.json.Decoder(dict[str, Raw]).decode
_items = msgspec.json.Decoder(list[Raw]).decode
_TOO_LONG = Must(f"have no integer of more than {MAX_JSON_DIGITS} digits")
_SHAPES = {ord("{"): Shape.OBJECT, ord("["): Shape.ARRAY}


def _fail(errors: Errors, path: str, message: str) -> Any:
    errors.add("body", path, message)
    return FAILED


def _shape(raw: Raw) -> Shape:
    return _SHAPES.get(memoryview(raw)[0], Shape.SCALAR)


def _python_type(info: mi.Type) -> Any:
    if isinstance(info, mi.EnumType):
        return info.cls
    if isinstance(info, mi.LiteralType):
        return Literal[info.values]
    if row := scalar_of(info):
        return row.cls
    return Raw if isinstance(info, mi.RawType) else Any


class CarefulDecoder:
    def __init__(self, info: mi.Type, *, builds_models: bool = True) -> None:
        """Without `builds_models` it only checks, as for JSON that is on its way out."""
        self._builds_models = builds_models
        self._readers: dict[int, Reader] = {}
        self._read = self._reader(info)

    def decode(self, data: bytes, errors: Errors) -> Any:
        """The value of well-formed JSON, or FAILED."""
        return self._read(Raw(data.strip()), "", errors)

    def _reader(self, info: mi.Type) -> Reader:
        key = id(info)
        if key not in self._readers:
            # Stands in while a recursive type is being built.
            self._readers[key] = lambda raw, path, errors: self._readers[key](raw, path, errors)
            self._readers[key] = self._build(info)
        return self._readers[key]

    def _build(self, described: mi.Type) -> Reader:
        info = bare(described)
        if isinstance(info, MODELS) and info is not described:
            return self._reader(info)
        if isinstance(info, mi.UnionType):
            return self._union(info)
        if isinstance(info, MODELS):
            read = self._model(info)
        elif isinstance(info, mi.CollectionType):
            read = self._collection(info, constraints(described))
        elif isinstance(info, mi.TupleType):
            read = self._tuple(info)
        elif isinstance(info, MAPPINGS):
            read = self._mapping(info, constraints(described))
        else:
            return _scalar(described)
        shape, message = shape_of(info), must_be(info)
        return lambda raw, path, errors: (
            read(raw, path, errors) if _shape(raw) is shape else _fail(errors, path, message)
        )

    def _collection(self, info: mi.CollectionType, tests: list[Any]) -> Reader:
        read_item = self._reader(info.item_type)
        container: Callable[[list[Any]], Any] = CONTAINERS.get(type(info), list)

        def read(raw: Raw, path: str, errors: Errors) -> Any:
            items, before = _items(raw), len(errors.found)
            is_set = container in (set, frozenset)  # whose length is known only afterwards
            if not is_set:
                _test(tests, items, path, errors)
            values = [read_item(item, f"{path}[{at}]", errors) for at, item in enumerate(items)]
            if len(errors.found) > before:
                return FAILED
            try:
                value = container(values)
            except TypeError:
                return _fail(errors, path, "Must hold no arrays or objects.")
            return _test(tests, value, path, errors) if is_set else value

        return read

    def _tuple(self, info: mi.TupleType) -> Reader:
        readers = [self._reader(item) for item in info.item_types]

        def read(raw: Raw, path: str, errors: Errors) -> Any:
            items, before = _items(raw), len(errors.found)
            if len(items) != len(readers):
                return _fail(errors, path, f"Must have exactly {len(readers)} items.")
            values = [readers[at](item, f"{path}[{at}]", errors) for at, item in enumerate(items)]
            return FAILED if len(errors.found) > before else tuple(values)

        return read

    def _mapping(self, info: mi.DictType | mi.FrozenDictType, tests: list[Any]) -> Reader:
        read_value = self._reader(info.value_type)
        key_info = bare(info.key_type)
        key_type: Any = dict[_python_type(key_info), None]  # type: ignore[misc]
        decode_key = msgspec.json.Decoder(key_type, dec_hook=from_json).decode
        key_tests, mend = constraints(info.key_type), _mender(key_info) or bytes

        def read_key(text: str, path: str, errors: Errors) -> Any:
            try:
                (key,) = decode_key(b"{%b:null}" % mend(msgspec.json.encode(text)))
                message = next((failure for test, failure in key_tests if not test(key)), None)
            except msgspec.DecodeError:
                message = must_be(key_info)
            if message is None:
                return key
            return _fail(errors, path, of_key(message))

        def read(raw: Raw, path: str, errors: Errors) -> Any:
            members, before, values = _members(raw), len(errors.found), {}
            _test(tests, members, path, errors)
            for name, item in members.items():
                inner = member_path(path, name)
                values[read_key(name, inner, errors)] = read_value(item, inner, errors)
            return FAILED if len(errors.found) > before else values

        return read

    def _model(self, info: Model) -> Reader:
        hidden = unsettable_fields(info) if self._builds_models else private_fields(info)
        construct = constructor(info) if self._builds_models else lambda values: object()
        fields = [(f, self._reader(f.type)) for f in info.fields if f.name not in hidden]
        is_array = shape_of(info) is Shape.ARRAY
        tag_field, tag = getattr(info, "tag_field", None), getattr(info, "tag", None)
        names = [*([tag_field] if tag_field else []), *(f.encode_name for f in info.fields)]
        is_closed = getattr(info, "forbid_unknown_fields", isinstance(info, mi.NamedTupleType))

        def place(path: str, name: str) -> str:
            return f"{path}[{names.index(name)}]" if is_array else member_path(path, name)

        def read(raw: Raw, path: str, errors: Errors) -> Any:
            before, values = len(errors.found), {}
            members = dict(zip(names, _items(raw), strict=False)) if is_array else _members(raw)
            if is_closed and is_array and len(_items(raw)) > len(names):
                _fail(errors, path, f"Must have at most {len(names)} items.")
            if tag_field and tag_field in members and _tag_of(members[tag_field]) != tag:
                _fail(errors, place(path, tag_field), f"Must be {one_of([tag])}.")
            for field, read_field in fields:
                name = field.encode_name
                if name in members:
                    values[field.name] = read_field(members[name], place(path, name), errors)
                elif field.required:
                    _fail(errors, place(path, name), REQUIRED)
            for name in members if is_closed else ():
                if name not in names:
                    _fail(errors, member_path(path, name), UNKNOWN_FIELD)
            if len(errors.found) > before:
                return FAILED
            if isinstance(info, mi.TypedDictType):  # in the client's order, as msgspec gives it
                return {name: values[name] for name in members if name in values}
            try:
                return construct(values)
            except ValueError as error:
                for name, message in check_messages(info, error).items():
                    _fail(errors, joined(path, name), message)
                return FAILED

        return read

    def _union(self, info: mi.UnionType) -> Reader:
        members = info.types
        scalars = sorted((m for m in members if shape_of(m) is Shape.SCALAR), key=_rank)
        attempts = [_scalar_decoder(member) for member in scalars]
        shaped: dict[Shape, Reader] = {}
        for shape in (Shape.OBJECT, Shape.ARRAY):
            fitting = [member for member in members if shape_of(member) is shape]
            if fitting:
                shaped[shape] = self._tagged(fitting) if fitting[1:] else self._reader(fitting[0])
        # "or null" would only distract from what an optional field is for.
        message = must_be(mi.UnionType(tuple(m for m in members if not isinstance(m, mi.NoneType))))

        def read(raw: Raw, path: str, errors: Errors) -> Any:
            if reader := shaped.get(_shape(raw)):
                return reader(raw, path, errors)
            for decode, tests in attempts:
                try:
                    value = decode(raw)
                except msgspec.DecodeError:
                    continue
                return _test(tests, value, path, errors)
            return _fail(errors, path, _cause(raw, info, message))

        return read

    def _tagged(self, members: list[mi.Type]) -> Reader:
        structs = [member for member in map(bare, members) if isinstance(member, mi.StructType)]
        readers = {struct.tag: self._reader(struct) for struct in structs}
        tag_field = structs[0].tag_field or ""

        def read(raw: Raw, path: str, errors: Errors) -> Any:
            if structs[0].array_like:
                tag, inner = next(iter(_items(raw)), None), f"{path}[0]"
            else:
                tag, inner = _members(raw).get(tag_field), member_path(path, tag_field)
            if tag is None:
                return _fail(errors, inner, REQUIRED)
            if reader := readers.get(_tag_of(tag)):
                return reader(raw, path, errors)
            return _fail(errors, inner, f"Must be {one_of(readers)}.")

        return read


def _tag_of(raw: Raw) -> str | int | None:
    try:
        tag: str | int = msgspec.json.decode(raw, type=str | int)
    except msgspec.DecodeError:
        return None
    return tag


def _rank(info: mi.Type) -> tuple[bool, bool]:
    """As msgspec reads a number for a union: as an int, else as a float, else as a Decimal."""
    row = scalar_of(bare(info))
    return (True, row.is_quoted) if row and row.takes_number else (False, False)


def _mender(info: mi.Type) -> Callable[[bytes], bytes] | None:
    row = scalar_of(info)
    return row.mend if row else None


def _cause(raw: Raw, info: mi.Type, otherwise: str) -> str:
    """The limit on digits, if it is that which kept the value out."""
    data, members = bytes(raw), getattr(info, "types", [info])
    is_integer = data.lstrip(b"-").isdigit()
    fits = is_any(info) or (is_integer and any(isinstance(bare(m), mi.IntType) for m in members))
    return _TOO_LONG if fits and has_long_integer(data) else otherwise


def _scalar_decoder(info: mi.Type) -> tuple[Callable[[Raw], Any], list[Any]]:
    decode = msgspec.json.Decoder(_python_type(bare(info)), dec_hook=from_json).decode
    if (mend := _mender(bare(info))) is None:
        return decode, constraints(info)
    return lambda raw: decode(mend(bytes(raw))), constraints(info)


def _scalar(info: mi.Type) -> Reader:
    decode, tests = _scalar_decoder(info)
    message = OUT_OF_RANGE if is_any(bare(info)) else must_be(info)

    def read(raw: Raw, path: str, errors: Errors) -> Any:
        try:
            value = decode(raw)
        except msgspec.DecodeError:
            return _fail(errors, path, _cause(raw, bare(info), message))
        return _test(tests, value, path, errors) if tests else value

    return read


def _test(tests: list[Any], value: Any, path: str, errors: Errors) -> Any:
    for passes, message in tests:
        if not passes(value):
            return _fail(errors, path, message)
    return value
