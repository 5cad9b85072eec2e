"""The rules of the layout that ruff and import-linter cannot state."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def private_imports(source, package):
    """What this source imports of the private modules and names of other packages."""
    for node in ast.walk(ast.parse(source)):
        names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{each.name}" for each in node.names]
        yield from (name for name in names if not may_import(package.split("."), name.split(".")))


def may_import(package, parts):
    for depth, part in enumerate(parts):
        if part.startswith("_") and not part.endswith("__"):
            owner = parts[:depth]
            if not ROOT.joinpath(*owner).is_dir():  # a name belongs to its module's package
                owner = owner[:-1]
            if not owner or package[: len(owner)] != owner:
                return False
    return True


def test_no_package_imports_what_is_private_to_another():
    found = [
        f"{file.relative_to(ROOT)} imports {name}"
        for top in ("farm", "designs", "simulators")
        for file in (ROOT / top).rglob("*.py")
        for name in private_imports(
            file.read_text(encoding="utf-8"), ".".join(file.relative_to(ROOT).parts[:-1])
        )
    ]
    assert found == []


@pytest.mark.parametrize(
    "line",
    [
        "from farm.report._words import number",
        "from farm.report import _words",
        "import farm.report._words",
        "from ..report._words import number",
        "from farm.report.page import _render",
    ],
)
def test_a_private_import_is_seen_only_from_outside(line):
    assert list(private_imports(line, "farm.analysis"))
    assert not list(private_imports(line, "farm.report"))


def test_few_modules_stand_at_the_front_door():
    assert len(list((ROOT / "farm").glob("*.py"))) <= 8
