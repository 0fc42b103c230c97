"""The public surface, read from the code: its names, their members and their parameters."""

import ast
import importlib
import inspect
import sys
import typing
from functools import cache
from pathlib import Path

import webob

_PARTS = "auth binding errors events middleware responses server settings"
MODULES = ["rakuda", *(f"rakuda.{each}" for each in _PARTS.split())]


def names(module):
    module = importlib.import_module(module)
    return {name: getattr(module, name) for name in module.__all__}


def everything():
    """Each public object, by its name."""
    return {name: obj for module in MODULES for name, obj in names(module).items()}


@cache
def _statements():
    """The body of each of rakuda's files, and of each class in them, by the class's name."""
    everything()  # imports them
    files, classes = [], {}
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "rakuda":
            body = ast.parse(Path(module.__file__).read_text()).body
            files.append(body)
            for node in body:
                if isinstance(node, ast.ClassDef):
                    classes.setdefault(node.name, {})[name] = node
    return files, classes


def _source_of(cls):
    # Some classes give "rakuda" as their module, so that messages show the public path.
    found = _statements()[1][cls.__name__]
    [node] = [found[cls.__module__]] if cls.__module__ in found else found.values()
    return node


def _assigned(body, owner=None):
    """What these statements assign to names, or to `owner`'s attributes, with the docstrings."""
    found = {}
    for node, following in zip(body, [*body[1:], None], strict=True):
        targets = [node.target] if isinstance(node, ast.AnnAssign) else getattr(node, "targets", [])
        text = following.value if isinstance(following, ast.Expr) else None
        for target in (part for each in targets for part in getattr(each, "elts", [each])):
            before, _, name = ast.unparse(target).rpartition(".")
            if before == (owner or "") and name.isidentifier():
                found[name] = text.value if isinstance(text, ast.Constant) else None
    return found


def docstring(name, obj):
    """What an editor shows, which reads the source: never a base's or a generated docstring."""
    if inspect.isclass(obj):
        return ast.get_docstring(_source_of(obj))
    if inspect.isfunction(obj):
        return inspect.getdoc(obj)
    return next(filter(None, (_assigned(body).get(name) for body in _statements()[0])), None)


def members(cls):
    """The public methods and attributes that rakuda gives a class, with their docstrings."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.partition(".")[0] != "rakuda" or typing.is_typeddict(base):
            continue
        body = _source_of(base).body
        written = list(_assigned(body).items())
        for node in body:
            if isinstance(node, ast.FunctionDef):
                written.append((node.name, ast.get_docstring(node)))
                if node.name == "__init__":
                    written += _assigned(node.body, "self").items()
        for name, text in written:
            found[name] = text or found.get(name)
    theirs = {
        name
        for blank in (webob.request.BaseRequest.blank("/"), webob.Response())
        if issubclass(cls, type(blank))
        for name in dir(blank)
    }
    return {name: text for name, text in found.items() if name[0] != "_" and name not in theirs}


def parameters(fn):
    """Those of a function or class, without `self`."""
    return [each for each in inspect.signature(fn).parameters.values() if each.name != "self"]


def options(fn):
    """The keys of `**options: Unpack[...]`, in a function, its overloads or a constructor."""
    fn = inspect.unwrap(fn.__init__ if inspect.isclass(fn) else fn)
    if not inspect.isfunction(fn):
        return set()
    found = set()
    for form in [fn, *typing.get_overloads(fn)]:
        for each in parameters(form):
            if each.kind is each.VAR_KEYWORD and "Unpack" in str(each.annotation):
                hint = each.annotation
                hint = eval(hint, fn.__globals__) if isinstance(hint, str) else hint
                found |= set(typing.get_args(hint)[0].__annotations__)
    return found


def signature(fn):
    """As a page writes it: with no types, and with `...` for a default too long to read."""

    def default(value):
        text = repr(value).replace("'", '"')
        return _Text(text if len(text) <= 36 else "...")

    plain = [
        each.replace(
            annotation=each.empty,
            default=each.empty if each.default is each.empty else default(each.default),
        )
        for each in parameters(fn)
    ]
    return str(inspect.Signature(plain))


class _Text(str):
    __repr__ = str.__str__
