"""Only the modules that setup.cfg names depend on WebOb's private fields."""

import ast

from support import ROOT

from rakuda import Request, Response

PACKAGE = ROOT / "rakuda"


def private_names():
    bases = [
        cls for cls in (*Request.__mro__, *Response.__mro__) if cls.__module__.startswith("webob")
    ]
    names = {name for owner in (*bases, Response()) for name in vars(owner)}
    return {name for name in names if name.startswith("_") and not name.startswith("__")}


def attributes(node, is_message=False):
    """The attribute names in use, but for those on the `self` of an unrelated class."""
    if isinstance(node, ast.ClassDef):
        is_message = any(
            word in ast.unparse(base) for base in node.bases for word in ("Request", "Response")
        )
    if isinstance(node, ast.Attribute) and (is_message or ast.unparse(node.value) != "self"):
        yield node.attr
    for child in ast.iter_child_nodes(node):
        yield from attributes(child, is_message)


def modules_where(holds):
    return {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if holds(ast.parse(path.read_text("utf-8")))
    }


def test_private_fields_are_used_by_one_module_and_the_hot_path():
    private = private_names()
    got = modules_where(lambda tree: not private.isdisjoint(attributes(tree)))
    want = {"_webob.py", "responses/base.py"}
    assert got == want


def test_one_module_imports_webob():
    def imports_webob(tree):
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
        return any(ast.unparse(node).split()[1].startswith("webob") for node in imports)

    got = modules_where(imports_webob)
    want = {"_webob.py"}
    assert got == want
