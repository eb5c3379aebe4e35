"""A library may change its private names in any release, so the source uses none but the one it must."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
OURS = ("pba_hydro", "dsmc")
OF_NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}  # public, in spite of their looks


def is_private(name):
    """Names such as `__name__` and `_repr_html_` are protocols."""
    return name.startswith("_") and not name.endswith("_") and name not in OF_NAMED_TUPLES


def defined_names(tree):
    """What a class here defines or sets on itself."""
    for node in ast.walk(tree):
        match node:
            case ast.ClassDef(body=body):
                for member in body:
                    match member:
                        case ast.FunctionDef(name=name) | ast.AnnAssign(target=ast.Name(id=name)):
                            yield name
                        case ast.Assign(targets=[ast.Name(id="__slots__")], value=slots):
                            yield from ast.literal_eval(slots)
                        case ast.Assign(targets=[ast.Name(id=name)]):
                            yield name
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                yield name


def private_names(tree, own):
    for node in ast.walk(tree):
        paths = []
        match node:
            case ast.Import(names=names):
                paths = [alias.name for alias in names]
            case ast.ImportFrom(module=module, names=names):
                paths = [f"{module}.{alias.name}" for alias in names]
            case ast.Constant(value=str(text)) if re.fullmatch(r"\w+(\.\w+)+", text):
                paths = [text]  # a module or a logger, by its name
            case ast.Attribute(attr=name) if name not in own:
                paths = [name]
            case ast.Call(
                func=ast.Name(id="getattr" | "hasattr" | "setattr"), args=[_, ast.Constant(value=name), *_]
            ) if name not in own:
                paths = [name]
        for path in paths:
            if not path.startswith(OURS) and any(map(is_private, path.split("."))):
                yield path


def test_only_the_coordination_client_is_reached_by_a_private_name():
    trees = {
        path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
        for package in OURS
        for path in (ROOT / package).rglob("*.py")
    }
    own = {name for tree in trees.values() for name in defined_names(tree)}
    found = {path: names for path, tree in trees.items() if (names := list(private_names(tree, own)))}
    assert len(found.pop("pba_hydro/harness/coordination.py")) == 1
    assert found == {}


@pytest.mark.parametrize(
    "source",
    [
        "import library._inner.part",
        "from library._inner import part",
        "from library import _part as part",
        "array._inner.part()",
        "library._hook = ours",
        "getattr(array, '_inner', None)",
        "importlib.import_module('library._inner')",
    ],
)
def test_each_way_to_a_private_name_is_seen(source):
    tree = ast.parse(source)
    assert list(private_names(tree, set(defined_names(tree))))
