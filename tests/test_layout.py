"""Imports run one way, and only one folder knows the compiler."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest
from support import ROOT

import mol_hotpress as hp

PACKAGE = Path(hp.__file__).parent
#: Each part imports only from those before it. The first three are single files.
ORDER = (
    "version",
    "arrays",
    "errors",
    "quantities",
    "files",
    "jit",
    "physics",
    "case",
    "model",
    "solvers",
    "results",
    "simulation",
    "studies",
    "ui",
    "cli",
)
#: The public face, which may import from any part.
FRONT = {"__init__", "__main__", "figures", "registration"}


def imports(part):
    """Yield each file of a part, with the full name of a module that it imports."""
    folder = PACKAGE / part
    for path in sorted(folder.rglob("*.py")) if folder.is_dir() else [folder.with_suffix(".py")]:
        package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, each.name) for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield path, resolve_name("." * node.level + (node.module or ""), package)


def parts_used_by(part):
    names = (name.split(".") for _, name in imports(part))
    return {name[1] for name in names if name[0] == "mol_hotpress" and len(name) > 1}


def test_every_file_belongs_to_a_part():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == {*ORDER, *FRONT}


@pytest.mark.parametrize("part", ORDER)
def test_a_part_imports_only_from_those_before_it(part):
    assert parts_used_by(part) <= set(ORDER[: ORDER.index(part) + 1])


@pytest.mark.parametrize("part", sorted({*ORDER, *FRONT} - {"jit"}))
def test_only_one_part_imports_the_compiler(part):
    assert [path for path, name in imports(part) if name.startswith(("numba", "llvmlite"))] == []


def test_the_explorer_knows_nothing_of_the_solver():
    used = parts_used_by("ui/explorer")
    assert "case" in used
    assert not used & {"jit", "model", "solvers", "simulation"}


@pytest.mark.parametrize("folder", ["benchmarks", "scripts"])
def test_the_benchmarks_and_scripts_import_only_what_the_package_has(folder):
    for path in (ROOT / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("mol_hotpress"):
                exec(ast.unparse(node), {})
