"""Takes up edited templates while the app runs."""

from __future__ import annotations

import linecache
import threading

from rakuda.problems import ConfigurationError, Problem
from rakuda.routing.names import RouteNames
from rakuda.templates.checks import check_templates
from rakuda.templates.jinja import JinjaTemplates
from rakuda.tree import Tree
from rakuda.watching import Stamp, stamp_of, watch


class LiveTemplates:
    def __init__(self, tree: Tree) -> None:
        assert isinstance(tree.templates, JinjaTemplates)
        self._templates = tree.templates
        self._tree = tree
        self._lock = threading.Lock()
        self._stamps: dict[str, Stamp] | None = None  # one may have changed since the commit
        self._error: ConfigurationError | None = None
        watch(self._templates.loader.directories)  # a folder means that no restart is needed

    def refresh(self) -> ConfigurationError | None:
        """Read and check the templates again if any has changed. Gives what is wrong with them."""
        with self._lock:
            try:
                paths = self._templates.loader.find_files()
            except OSError as error:
                message = f"The templates folder {error.filename} cannot be read: {error.strerror}."
                return ConfigurationError([Problem(message, (), "put the folder back.")])
            stamps = {path: stamp_of(path) for path in paths.values()}
            if stamps != self._stamps:
                self._error = self._load(paths)
                self._stamps = stamps
            return self._error

    def _load(self, paths: dict[str, str]) -> ConfigurationError | None:
        self._templates.loader.paths = paths
        if (cache := self._templates.environment.cache) is not None:
            cache.clear()
        problems = check_templates(self._templates, RouteNames(self._tree.root).check)
        if not problems:
            return None
        linecache.checkcache()  # a problem quotes its line
        error = ConfigurationError(problems)
        self._tree.logger.error("The templates have %s", error)
        return error
