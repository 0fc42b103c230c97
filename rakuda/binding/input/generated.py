"""Generates the function that calls one view or factory. This is rakuda's only generated code.

It reads well-formed input inline, which is several times quicker than a loop over the plan. On
any doubt it hands the request to InputReader, which alone decides what is refused and why.
The source holds no text of the user's but Python names, so routes of one shape share it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias
from wsgiref.types import WSGIEnvironment

from msgspec import inspect as mi

from rakuda.binding.input.fields import Field, TextType
from rakuda.binding.input.json_body import JSONBody
from rakuda.binding.input.reader import InputReader, header_key
from rakuda.binding.plan import Argument, Call, Injected, Input, Plan
from rakuda.binding.spellings import BOOLEANS
from rakuda.parsing.jsontext import read_json
from rakuda.parsing.limits import MAX_QUERY_FIELDS
from rakuda.parsing.media import header_text
from rakuda.parsing.query import last_values
from rakuda.routing.patterns import Path
from rakuda.routing.segments import REST, is_digits

Invoke: TypeAlias = Callable[[WSGIEnvironment, Sequence[str], Any], Any]
Provider: TypeAlias = Callable[[Any], Any]

_SIGNS = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}
_TEMPLATE = """\
def make({constants}):
    def invoke(environ, segments, request):
        try:
{quick}
        except Exception:
            pass
        else:
            {call}
        [{inputs}] = read_inputs(environ, segments, request)
        {call}
    return invoke
"""
_CALL_TEMPLATE = """\
def make({constants}):
    def call(request):
        {call}
    return call
"""


class _Source:
    def __init__(self, **constants: Any) -> None:
        self.constants = constants
        self.lines: list[str] = []
        self.query: dict[str, str] = {}  # the variable that holds each query field, or None

    def constant(self, value: Any) -> str:
        name = f"c{len(self.constants)}"
        self.constants[name] = value
        return name


def generate_invoke(
    view: Callable[..., Any],
    plan: Plan,
    path: Path,
    max_body: int,
    reader: InputReader,
    provide: Callable[[Injected], Provider],
    observe: Callable[..., Any] | None,
    on_retry: Provider | None = None,
) -> Invoke:
    """`observe`, if given, is called in the view's place, with the request as first argument.

    The inputs of services are left in `request._inputs`. `on_retry` is called if some are there.
    """
    source = _Source(view=observe or view, read_inputs=reader.read)
    _split_query(source, [field.name for field in plan.fields if field.source == "query"])
    inputs, arguments, is_quick = [], ["request"] if observe else [], True
    left: dict[Call, list[str]] = {}
    for at, argument in enumerate(plan.arguments):
        value = f"a{at}"
        if not isinstance(argument.source, Injected):
            inputs.append(value)
            is_quick = is_quick and _read_quickly(source, value, argument.source, path, max_body)
        if argument.taker is None:
            arguments.append(_passed(source, argument, value, provide))
        else:
            left.setdefault(argument.taker, []).append(value)
    call = f"return view({', '.join(arguments)})"
    if left:
        items = [f"{source.constant(taker)}: ({', '.join(left[taker])})" for taker in left]
        call = f"request._inputs = {{{', '.join(items)}}}; {call}"
        if on_retry is not None:
            call = f"request._inputs and {source.constant(on_retry)}(request); {call}"
    text = _TEMPLATE.format(
        constants=", ".join(source.constants),
        quick="\n".join(" " * 12 + line for line in source.lines),
        inputs=", ".join(inputs),
        call=call,
    )
    if not is_quick:
        text = text[: text.index("        try:")] + text[text.rindex("        [") :]
    invoke: Invoke = _compile(text)(*source.constants.values())
    return invoke


def generate_call(call: Call, provide: Callable[[Injected], Provider]) -> Provider:
    """A function that, given the request, makes the call with all its arguments."""
    source = _Source(function=call.function)
    arguments = [_passed(source, each, f"a{at}", provide) for at, each in enumerate(call.arguments)]
    line = f"return function({', '.join(arguments)})"
    inputs = [f"a{at}" for at, a in enumerate(call.arguments) if not isinstance(a.source, Injected)]
    if inputs:
        line = f"{', '.join(inputs)} = request._inputs[{source.constant(call)}]; {line}"
    text = _CALL_TEMPLATE.format(constants=", ".join(source.constants), call=line)
    provider: Provider = _compile(text)(*source.constants.values())
    return provider


def _passed(
    source: _Source, argument: Argument, variable: str, provide: Callable[[Injected], Provider]
) -> str:
    """One argument of a call. If it is an input, `variable` holds it."""
    value = variable
    if isinstance(argument.source, Injected):
        is_request = argument.source.kind == "request"
        value = "request" if is_request else f"{source.constant(provide(argument.source))}(request)"
    return f"{argument.name}={value}" if argument.by_keyword else value


def _split_query(source: _Source, names: list[str]) -> None:
    """Add the lines that give the last value of each of these fields."""
    if not names:  # parsed only to refuse one that is malformed
        source.lines.append('if text := environ.get("QUERY_STRING"): last_values(text)')
        return
    source.query = {name: f"q{at}" for at, name in enumerate(names)}
    keys = {variable: source.constant(name) for name, variable in source.query.items()}
    is_odd = f'"%" in text or "+" in text or "[" in text or len(text) >= {MAX_QUERY_FIELDS}'
    source.lines += [
        'text = environ.get("QUERY_STRING", "")',
        f"if {is_odd} or not text.isascii():",
        "    query = last_values(text)",
        '    if "[" in "".join(query): raise LookupError',  # as `page[]=2` is not absent
        *(f"    {variable} = query.get({key})" for variable, key in keys.items()),
        "else:",
        f"    {' = '.join(keys)} = None",
        '    for field in text.split("&"):',
        '        name, _, text = field.partition("=")',
        *(
            f"        if name == {key}: {variable} = text; continue"
            for variable, key in keys.items()
        ),
    ]


def _read_quickly(source: _Source, target: str, input: Input, path: Path, max_body: int) -> bool:
    """Add the lines that read one input, or say that there is no short cut to it."""
    if isinstance(input, JSONBody) and input.type.quick is not None:
        decode, limit = source.constant(input.type.quick), source.constant(max_body)
        data = f"read_json(environ, {limit})"
        for doubt in input.type.doubts:
            source.lines.append(f"if {source.constant(doubt)}(data := {data}): raise ValueError")
            data = "data"
        source.lines.append(f"{target} = {decode}({data})")
        return True
    if not isinstance(input, Field) or input.type.container or input.source in ("form", "cookie"):
        return False
    if input.type.judge or not isinstance(input.default, Hashable):  # such a default needs copying
        return False
    text, has_digits = "text", False
    if input.source == "path":
        at, kind = path.parameters[input.name]
        found = f'"/".join(segments[{at}:])' if kind is REST else f"segments[{at}]"
        if kind.has_affixes:
            found += f"[{len(kind.prefix)}:{-len(kind.suffix) or ''}]"
        source.lines.append(f"text = {found}")
        has_digits = kind.test is is_digits
    elif input.source == "header":
        source.lines.append(f"text = environ.get({source.constant(header_key(input.name))})")
        source.lines.append("if text and not text.isascii(): text = header_text(text)")
    else:
        text = source.query[input.name]
    value = _converted(source, text, target, input.type, has_digits)
    if not input.required:
        value = f"{source.constant(input.default)} if {text} is None else {value}"
    elif input.source != "path":
        source.lines.append(f"if {text} is None: raise LookupError")
    source.lines.append(f"{target} = {value}")
    return True


def _converted(source: _Source, text: str, target: str, kind: TextType, has_digits: bool) -> str:
    """An expression for the value. A converter refuses a blank that stands for no value."""
    if kind.convert is str:
        return text
    in_full, info = f"{source.constant(kind.convert)}({text})", kind.info
    if isinstance(info, mi.BoolType):
        return f"BOOLEANS[{text}] if {text} in BOOLEANS else {in_full}"
    if not isinstance(info, mi.IntType) or info.multiple_of is not None:
        return in_full
    tests = [] if has_digits else [f"{text}.isdigit()", f"{text}.isascii()"]
    tests.append(f"len({text}) < 19")
    number = f"({target} := int({text}))"
    for name, sign in _SIGNS.items():
        if (bound := getattr(info, name)) is not None:
            tests.append(f"{number} {sign} {source.constant(bound)}")
            number = target
    return f"{number} if {' and '.join(tests)} else {in_full}"


@lru_cache(maxsize=1024)
def _compile(text: str) -> Callable[..., Any]:
    namespace: dict[str, Any] = {
        "BOOLEANS": BOOLEANS,
        "header_text": header_text,
        "last_values": last_values,
        "read_json": read_json,
    }
    exec(compile(text, "<rakuda view call>", "exec"), namespace)
    make: Callable[..., Any] = namespace["make"]
    return make
