"""The folders that add_static and add_templates are given."""

import os

from rakuda.problems import Mistake, did_you_mean


def existing_directory(directory: object, base: str, kind: str) -> str:
    """The absolute path, where a relative one starts at `base`. Raises Mistake."""
    given = os.fspath(directory) if isinstance(directory, os.PathLike) else directory
    # An empty value, as from a setting that was left out, would stand for the source folder.
    if not isinstance(given, str) or not given:
        raise Mistake(
            f"The {kind} folder must be a path, not {directory!r}.",
            f'pass a str or a Path, such as "{kind}".',
        )
    path = os.path.abspath(os.path.join(base, given))
    if os.path.isdir(path):
        return path
    if os.path.exists(path):
        raise Mistake(f"The {kind} folder {path} is a file.", "name the folder that holds it.")
    message = f"The {kind} folder {path} does not exist."
    if os.path.isdir(given):
        raise Mistake(
            message,
            "a relative path starts at the file that declares it, not at the current folder; "
            f'did you mean "{os.path.relpath(given, base)}"?',
        )
    parent, name = os.path.split(path)
    siblings = next(os.walk(parent), ("", [], []))[1] if os.path.isdir(parent) else []
    raise Mistake(message, did_you_mean(name, siblings, "create it, or correct the path."))
