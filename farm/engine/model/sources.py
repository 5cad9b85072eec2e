"""The user's own code behind a model: to ship to workers, and to notice when it changes."""

import ast
import hashlib
import inspect
import os
import site
import sys
import sysconfig
import textwrap
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_HOME = Path(__file__).resolve().parents[3]
_OURS = [_HOME / name for name in ("farm", "designs", "simulators")]


def own_roots() -> list[Path]:
    """The folders on the import path that belong to no Python installation."""
    roots = dict.fromkeys(Path(entry).resolve() for entry in sys.path)
    return [root for root in roots if os.path.isdir(root) and not _is_installed(root)]


def own_file(module: ModuleType | None) -> Path | None:
    """A module's source file, if it is the user's and not an installed one."""
    name = getattr(module, "__file__", None)
    if not isinstance(name, str) or not name.endswith(".py"):
        return None
    file = Path(name).resolve()
    return file if file.is_file() and not _is_installed(file) else None


def digest(*parts: str | bytes) -> str:
    encoded = (part.encode(errors="replace") if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(b"\0".join(encoded)).hexdigest()[:16]


def code_text(code: CodeType) -> str:
    """What code does, without where it stands."""
    constants = [
        code_text(each) if isinstance(each, CodeType) else plain_text(each)
        for each in code.co_consts
    ]
    return repr((code.co_code, code.co_names, code.co_varnames, constants))


def plain_text(value: Any, depth: int = 0) -> str:
    """A value as text that is the same in every process; only its type where that is unsure."""
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return digest(value.tobytes())
    if isinstance(value, str | bytes | int | float | np.generic | Path | Enum) or value is None:
        return repr(value)
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
        cells = np.asarray(value)
        return digest(repr(cells.tolist()) if cells.dtype.kind == "O" else cells.tobytes())
    if isinstance(value, SimpleNamespace | Namespace):
        value = vars(value)
    elif is_dataclass(value) and not isinstance(value, type):
        value = {each.name: getattr(value, each.name, None) for each in fields(value)}
    if depth < 4 and isinstance(value, dict):
        return plain_text(list(value.items()), depth)
    if depth < 4 and isinstance(value, list | tuple | set | frozenset):
        texts = [plain_text(each, depth + 1) for each in value]
        return f"[{', '.join(texts if isinstance(value, list | tuple) else sorted(texts))}]"
    return str(getattr(value, "__name__", type(value).__name__))


class Sources:
    """Follows a model through the functions, values and modules of the user's that it uses.

    Code in a script or a notebook counts piece by piece, so that raising the budget in the same
    file is no change to the model.
    """

    def __init__(self, model: Any) -> None:
        self.files: set[Path] = set()
        """The modules' files, whole packages included."""
        self._roots = [str(root) for root in own_roots()]
        self._texts: list[str] = []
        self._imported: set[Path] = set()
        self._seen: dict[int, Any] = {}
        self._follow(model)

    @property
    def digest(self) -> str:
        return digest(*self._texts, *sorted(file.read_bytes() for file in self._imported))

    def _follow(self, thing: Any) -> None:
        if id(thing) in self._seen:
            return
        self._seen[id(thing)] = thing
        if isinstance(thing, ModuleType):
            self._add_file(own_file(thing))
        elif isinstance(thing, partial):
            self._follow_all(thing.func, *thing.args, *thing.keywords.values())
        elif isinstance(thing, MethodType):
            self._follow_all(thing.__func__, thing.__self__)
        elif isinstance(thing, FunctionType | type):
            self._follow_definition(thing)
        else:
            self._texts.append(plain_text(thing))
            if self._is_users(type(thing)):
                self._follow_all(type(thing), *getattr(thing, "__dict__", {}).values())
            if callable(thing) and hasattr(thing, "__wrapped__"):
                self._follow(thing.__wrapped__)

    def _follow_all(self, *things: Any) -> None:
        for thing in things:
            self._follow(thing)

    def _is_users(self, definition: Any) -> bool:
        module = definition.__module__
        return module == "__main__" or own_file(sys.modules.get(module)) is not None

    def _follow_definition(self, thing: FunctionType | type) -> None:
        if not self._is_users(thing):
            return
        if thing.__module__ != "__main__":
            self._add_file(own_file(sys.modules[thing.__module__]))
        elif isinstance(thing, type):
            members = (getattr(each, "__func__", each) for each in vars(thing).values())
            self._follow_all(*thing.__bases__, *members)
        else:
            self._texts.append(_function_text(thing))
            names = dict.fromkeys(_names(thing.__code__))
            self._follow_all(*(thing.__globals__[n] for n in names if n in thing.__globals__))
            self._follow_all(thing.__defaults__, thing.__kwdefaults__)
            for name in names:  # Among them are the modules that it imports itself.
                self._add_import(name.split("."), self._roots)
        if isinstance(thing, FunctionType):
            for cell in thing.__closure__ or ():
                with suppress(ValueError):  # It is not bound yet.
                    self._follow(cell.cell_contents)

    def _add_file(self, file: Path | None) -> None:
        if file is None or file in self._imported or _is_installed(file):
            return
        self._imported.add(file)
        if file not in self.files and (file.parent / "__init__.py").exists():
            self.files.update(filter(os.path.isfile, file.parent.rglob("*.py")))
        self.files.add(file)
        try:
            tree = _parsed(file.read_bytes())
        except (SyntaxError, ValueError):
            return
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self._add_import(alias.name.split("."), self._roots)
            elif isinstance(node, ast.ImportFrom) and node.level <= len(file.parents):
                roots = [str(file.parents[node.level - 1])] if node.level else self._roots
                for alias in node.names:
                    parts = [*(node.module or "").split("."), alias.name]
                    self._add_import([part for part in parts if part], roots)

    def _add_import(self, parts: list[str], roots: list[str]) -> None:
        for part in parts:
            spec = PathFinder.find_spec(part, roots) if part else None
            if spec is None:
                return
            if spec.origin and spec.origin.endswith(".py"):
                self._add_file(Path(spec.origin).resolve())
            roots = [str(Path(root, part)) for root in roots]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _names(each)


def _function_text(function: FunctionType) -> str:
    if function.__name__ != "<lambda>":
        try:
            return ast.unparse(_parsed(textwrap.dedent(inspect.getsource(function.__code__))))
        except (OSError, SyntaxError):
            pass
    return code_text(function.__code__)


def _parsed(source: str | bytes) -> ast.Module:
    """Some releases of Python 3.11 fail if another thread parses meanwhile, as tracebacks do."""
    for _ in range(3):
        with suppress(SystemError):
            return ast.parse(source)
    return ast.parse(source)


def _is_installed(path: Path) -> bool:
    return any(path.is_relative_to(folder) for folder in _INSTALLED)


_INSTALLED = _OURS + [
    Path(folder).resolve()
    for folder in (
        sysconfig.get_path("stdlib"),
        site.getusersitepackages(),
        *site.getsitepackages(),
    )
]
