"""Rendering with Jinja2."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import jinja2
from jinja2 import nodes
from jinja2.compiler import CodeGenerator, Frame
from jinja2.environment import TemplateModule
from jinja2.filters import FILTERS
from jinja2.runtime import Context
from jinja2.tests import TESTS

from rakuda.parsing.media import marked_codec
from rakuda.problems import did_you_mean
from rakuda.request import Request
from rakuda.responses.encoding import dump_json, to_builtin
from rakuda.watching import watch

if TYPE_CHECKING:
    from rakuda.templates.folders import TemplateFolder

# Jinja2 hides a render's values from imported macros, but not its globals. So ours are globals,
# and find their request here.
_rendering: ContextVar[Request | None] = ContextVar("rakuda.rendering", default=None)

_NOT_TEMPLATES = ("__init__.py", "__pycache__")


class JinjaTemplates:
    def __init__(self, folders: Mapping[str, TemplateFolder]) -> None:
        """`folders` holds the declaration of each directory, the one that wins first."""
        self.folders = folders
        self.loader = _Loader(list(folders))
        watch(self.loader.paths.values())
        self.environment = environment = _Environment(
            loader=self.loader,
            autoescape=True,  # whatever the extension, since the answer is always HTML
            undefined=_Undefined,
            auto_reload=False,
            cache_size=-1,
        )
        environment.template_class = _Template
        environment.policies["json.dumps_function"] = partial(dump_json, hook=_as_json)
        environment.globals.update(
            url_for=_url_for,
            csrf_token=_RequestText("csrf_token", lambda request: request._get_csrf_token),
            csp_nonce=_RequestText("csp_nonce", lambda request: request._get_csp_nonce),
        )

    def shared_names(self) -> dict[str, list[tuple[TemplateFolder, str]]]:
        """For each name that several folders hold: each folder and its file, the winner first."""
        holders: dict[str, list[tuple[TemplateFolder, str]]] = {}
        for directory, folder in self.folders.items():
            for name, path in _walk(directory, "", ()):
                holders.setdefault(name, []).append((folder, path))
        return {name: each for name, each in holders.items() if len(each) > 1}

    def render(self, request: Request, name: str, values: Mapping[str, object]) -> str:
        template = self.environment.get_template(_plain_name(name))
        token = _rendering.set(request)
        try:
            return template.render({"request": request, **values})
        finally:
            _rendering.reset(token)


class _Loader(jinja2.BaseLoader):
    """Knows only the files that the commit found, so no name can reach any other."""

    def __init__(self, directories: Sequence[str]) -> None:
        self.directories = directories
        self.paths = self.find_files()

    def find_files(self) -> dict[str, str]:
        """The path of each name, in the first folder that has it."""
        paths: dict[str, str] = {}
        for directory in self.directories:
            for name, path in _walk(directory, "", ()):
                paths.setdefault(name, path)
        return paths

    def get_source(self, environment: jinja2.Environment, template: str) -> tuple[str, str, None]:
        path = self.path_of(template)
        if path is None:
            fix = did_you_mean(template, self.paths, "add it to a folder of add_templates.")
            raise jinja2.TemplateNotFound(
                template, f"No template is named {template!r}. Fix: {fix}"
            )
        with open(path, "rb") as source:
            data = source.read()
        return data.decode(marked_codec(data) or "utf-8"), path, None

    def path_of(self, name: str) -> str | None:
        return self.paths.get(_plain_name(name))


class _Compiler(CodeGenerator):
    """Jinja2 runs `{{ "Save" | translate }}` as it compiles, and would keep that for everyone."""

    def visit_Template(self, node: nodes.Template, frame: Frame | None = None) -> None:
        for kind, known, built_in in (
            (nodes.Filter, self.environment.filters, FILTERS),
            (nodes.Test, self.environment.tests, TESTS),
        ):
            for use in node.find_all(kind):
                if known.get(use.name) is not built_in.get(use.name):
                    vars(use)["as_const"] = _not_constant
        super().visit_Template(node, frame)


def _not_constant(context: object = None) -> NoReturn:
    raise nodes.Impossible


class _Environment(jinja2.Environment):
    code_generator_class = _Compiler

    def join_path(self, template: str, parent: str) -> str:
        # Jinja2 keeps a compiled template under the name as written, and would read the file anew.
        return _plain_name(template) if isinstance(template, str) else template


def _plain_name(name: str) -> str:
    """Jinja2's own loaders also take "/base.html" and "./base.html"."""
    return "/".join(part for part in name.split("/") if part not in ("", "."))


def _walk(folder: str, prefix: str, above: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    real = os.path.realpath(folder)
    if real in above:  # a link that leads in a circle
        return
    for name in sorted(os.listdir(folder)):
        path = os.path.join(folder, name)
        if name.startswith((".", "#")) or name.endswith("~") or name in _NOT_TEMPLATES:
            continue
        if os.path.isdir(path):
            yield from _walk(path, f"{prefix}{name}/", (*above, real))
        elif os.path.isfile(path):
            yield prefix + name, path


class _Undefined(jinja2.StrictUndefined):
    """Printing or using a missing value is an error, but `{% if value %}` may ask for one."""

    __slots__ = ()

    def __bool__(self) -> bool:  # type: ignore[override]
        return False


class _Template(jinja2.Template):
    def _get_default_module(self, ctx: Context | None = None) -> TemplateModule:
        # A kept module would show its top level to all in the first visitor's language.
        if "_" in self.environment.globals or "gettext" in self.environment.globals:
            return self.make_module()
        return super()._get_default_module(ctx)

    def make_module(
        self,
        vars: dict[str, Any] | None = None,
        shared: bool = False,
        locals: Mapping[str, Any] | None = None,
    ) -> TemplateModule:
        # Jinja2 keeps a module that has no context, which would show one visitor's token to all.
        token = _rendering.set(_rendering.get() if shared else None)
        try:
            return super().make_module(vars, shared, locals)
        finally:
            _rendering.reset(token)


def _request(wanted: str) -> Request:
    request = _rendering.get()
    if request is None:
        raise RuntimeError(
            f"{wanted} is used at the top level of a template that is run once for all requests. "
            'Fix: use it inside a macro, or import or include the template "with context".'
        )
    return request


def _url_for(name: str, /, **values: object) -> str:
    for value in values.values():
        if isinstance(value, jinja2.Undefined):
            str(value)  # raises, and names what is missing
    return _request("url_for").url_for(name, **values)


class _RequestText:
    """Text that is only made if a template prints it: a token costs a cookie."""

    def __init__(self, name: str, maker: Callable[[Request], object]) -> None:
        self._name, self._maker = name, maker

    def __str__(self) -> str:
        text: str = getattr(_request(self._name), self._name)
        return text

    def __bool__(self) -> bool:
        """Whether its middleware has run, for a layout that is also used without it."""
        return self._maker(_request(self._name)) is not None


def _as_json(value: object) -> object:
    if isinstance(value, _RequestText | jinja2.Undefined):
        return str(value)
    try:
        return to_builtin(value)
    except TypeError:
        raise TypeError(f"tojson cannot encode a {type(value).__name__}.") from None
