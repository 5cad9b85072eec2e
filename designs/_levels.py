"""Levels and fixed inputs that are no plain number, text or boolean.

Such a value goes by a *label* in tables, stores and figures. Only the model gets the value itself.
"""

import ast
import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, time, timedelta
from enum import Enum
from functools import partial
from pathlib import PurePath
from types import CodeType
from typing import Any, TypeAlias

import numpy as np

Level: TypeAlias = bool | int | float | str

_LONGEST_LABEL = 60  # characters; a longer text gives way to the type's name and a digest
_LONGEST_LITERAL = 20_000  # characters; the store rewrites its description at every commit


@dataclass(frozen=True)
class Absent:
    """Stands for an object of which a store has kept only the label."""

    label: str

    def __repr__(self) -> str:
        return self.label


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_plain(value: object) -> bool:
    return type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))


def label(value: Any) -> Level:
    """A plain value itself, or else a text that tells `value` from others in any process."""
    if is_plain(value):
        return value  # type: ignore[no-any-return]
    if isinstance(value, Absent | Enum | PurePath | date | time | timedelta):
        return str(value)
    name = getattr(value, "__qualname__", None)
    if isinstance(name, str) and "<" not in name:
        return name
    text = repr(_builtin(value)) if _is_literal(value) else ""
    if not text and not hasattr(value, "__len__"):
        text = "" if re.search(r"0x[0-9a-fA-F]+|\n|\.\.\.|<", repr(value)) else repr(value)
    if 0 < len(text) <= _LONGEST_LABEL:
        return text
    kind = getattr(value, "__name__", None) if name else type(value).__name__
    return f"{str(kind).strip('<>')} {hashlib.sha256(_content(value, ())).hexdigest()[:8]}"


def _is_literal(value: Any) -> bool:
    if type(value) is dict:
        return all(map(_is_literal, [*value, *value.values()]))
    if type(value) in (list, tuple):
        return all(map(_is_literal, value))
    return value is None or type(value) in (bool, int, float, str) or _is_numpy_number(value)


def _is_numpy_number(value: object) -> bool:
    return isinstance(value, np.bool_ | np.integer | np.float64 | np.str_)


def _builtin(value: Any) -> Any:
    """A literal without NumPy's scalars, which print differently in each of its versions."""
    if type(value) is dict:
        return {_builtin(key): _builtin(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_builtin, value))
    return value.item() if _is_numpy_number(value) else value


def _content(value: Any, within: tuple[int, ...]) -> bytes:
    """What an object holds. A pickle would also differ with addresses and packages' versions."""
    if value is None or isinstance(value, Level | bytes | np.generic | complex):
        return repr(_builtin(value)).encode()
    if id(value) in within or isinstance(value, type):
        return str(getattr(value, "__qualname__", "")).encode()
    inner = partial(_content, within=(*within, id(value)))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    if hasattr(value, "to_csv"):
        return str(value.to_csv()).encode()
    if isinstance(value, set | frozenset):
        return b",".join(sorted(map(inner, value)))
    if isinstance(value, list | tuple | np.ndarray):
        return b"[" + b",".join(map(inner, value)) + b"]"
    return inner(_parts(value))


def _parts(value: Any) -> Any:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if hasattr(value, "__code__"):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, cells
    if hasattr(value, "adjacency") and hasattr(value, "nodes"):
        return list(value.nodes.items()), list(value.adjacency())  # A graph caches its views.
    try:
        _, arguments, *state = value.__reduce_ex__(2)
    except (TypeError, ValueError, AttributeError):  # An open file, a lock, a module.
        return type(value).__qualname__
    return arguments, state[:1], [list(each or ()) for each in state[1:3]]


def to_json(value: Any, name: Level) -> Any:
    """`name` is the value's label."""
    if is_plain(value):
        return value
    if _is_literal(value) and len(text := repr(_builtin(value))) <= _LONGEST_LITERAL:
        return {"python": text}
    return {"object": name}


def from_json(given: Any) -> Any:
    """The value that `to_json` described. Anything else is itself."""
    if type(given) is not dict or len(given) != 1:
        return given
    if isinstance(given.get("object"), str):
        return Absent(given["object"])
    if not isinstance(text := given.get("python"), str):
        return given
    try:
        return ast.literal_eval(_NonFinite().visit(ast.parse(text.strip(), mode="eval")))
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise ValueError(
            f'has python = "{text[:60]}". Give a value such as "None", "inf" or "(1, 2)".'
        ) from None


class _NonFinite(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(float(node.id)) if node.id in ("inf", "nan") else node
