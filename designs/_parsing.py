"""The short forms in which users write a factor, and the form in which a store keeps it."""

from collections import deque
from collections.abc import Iterator, Mapping, MappingView
from dataclasses import fields
from decimal import Decimal
from difflib import get_close_matches
from enum import EnumType
from typing import Any

import numpy as np

from . import _levels
from ._checks import shown, suggest
from ._distribution import is_distribution
from ._factors import MAX_LEVELS, NAMELESS, Choice, Continuous, Factor, Integer, fault, tidy
from ._levels import Level

_KEYS = ("low", "high", "step", "integer", "log", "levels", "distribution", "when")
_LABELS = ("role", "sign", "unit")
# A mapping with one of these was more likely meant for a range than for a fixed input.
_NEAR_KEYS = ("min", "max", "lo", "hi", "lower", "upper", "bounds", "range", "values", "choices")
_WRAP = "To pass it to the model as it is, put it in a list of its own."


def parse(name: str, given: Any) -> Factor | Level:
    """The factor that `given` describes, or its value if it does not vary.

    A value that goes by a label stays a choice of one, which has worked the label out.
    """
    try:
        factor = _parse(given)
        if isinstance(factor, Continuous | Integer) and factor.step is not None:
            factor = _in_steps(factor)
    except ValueError as error:
        raise ValueError(f'factor "{name}" {str(error).removeprefix(NAMELESS)}') from None
    if isinstance(factor, Factor) and factor._count == 1:
        value = factor.levels[0] if isinstance(factor, Choice) else factor.low
        return value if _levels.is_plain(value) else factor
    return factor


def _parse(given: Any) -> Factor | Level:
    if isinstance(given, Factor):
        return given
    if isinstance(given, Mapping) and _describes_factor(given):
        return _from_table(dict(given))
    if is_distribution(given):
        return Continuous(distribution=given)
    if isinstance(given, tuple) and not hasattr(given, "_fields"):
        if len(given) != 2 or any(isinstance(end, str | bool) for end in given):
            raise fault(
                f"is the tuple {shown(given)}. Give (low, high) for a range, or a list for levels. "
                + _WRAP
            )
        return Continuous(*given)
    if isinstance(given, tuple) and len(given) == 2 and all(map(_levels.is_number, given)):
        return Continuous(*given)
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if isinstance(given, set | frozenset):
        raise fault(f"has levels = {shown(given)}, which have no order. Give a list. {_WRAP}")
    listed = isinstance(given, list | range | deque | Iterator | MappingView | EnumType)
    if listed or (getattr(given, "ndim", None) == 1 and hasattr(given, "tolist")):
        return Choice(given)
    value: Level = tidy(given, "the value")
    return value if _levels.is_plain(value) else Choice([value])


def _describes_factor(table: Mapping[Any, Any]) -> bool:
    words = [key.lower() for key in table if isinstance(key, str)]
    return (
        not table
        or set(table) <= set(_LABELS)
        or any(word in _NEAR_KEYS or get_close_matches(word, _KEYS, cutoff=0.8) for word in words)
    )


def _from_table(table: dict[str, Any]) -> Factor:
    known = [*_KEYS, *_LABELS]
    for key in table:
        if key not in known:
            raise fault(f"has the unknown key {shown(key)}. {suggest(key, known)} {_WRAP}")
    integer = table.pop("integer", False)
    if not isinstance(integer, bool):
        raise fault(f"has integer = {shown(integer)}. Give true or false.")
    kind: type[Factor] = Choice if "levels" in table else Integer if integer else Continuous
    if extra := sorted(table.keys() - {each.name for each in fields(kind)}):
        other = "levels" if kind is Choice else "integer"
        raise fault(f'has both "{other}" and "{extra[0]}". Remove one.')
    missing = [end for end in ("low", "high") if end not in table]
    if missing and kind is not Choice and "distribution" not in table:
        raise fault(f"has no {' or '.join(missing)}. Give low and high, or levels.")
    # As with range(), whole steps from a whole number are whole.
    if kind is Continuous and all(type(table.get(key)) is int for key in ("low", "high", "step")):
        kind = Continuous if "distribution" in table else Integer
    return kind(**table)


def _in_steps(factor: Continuous | Integer) -> Choice:
    """In decimals, so that the third step of 0.1 is 0.3."""
    low, high, step = (Decimal(repr(x)) for x in (factor.low, factor.high, factor.step))
    # A step of 1/3 must reach 1.
    count = int((high - low) / step + Decimal("1e-9")) + 1
    if count > MAX_LEVELS:
        raise fault(f"has more than {MAX_LEVELS:,} steps. Take longer ones, or leave out step.")
    levels = [type(factor.low)(low + i * step) for i in range(count)]
    if abs(levels[-1] - factor.high) <= 1e-9 * float(step):
        levels[-1] = factor.high
    return Choice(levels, role=factor.role, sign=factor.sign, unit=factor.unit, when=factor.when)


def to_table(factor: Factor | Level) -> Any:
    """A factor or a constant as the experiment file writes it."""
    if not isinstance(factor, Factor):
        return factor
    if isinstance(factor, Choice) and factor._count == 1:
        return list(factor._described)
    table = factor._settings()
    if isinstance(factor, Choice):
        table["levels"] = list(factor._described)
    elif isinstance(factor, Integer):
        table["integer"] = True
    elif factor.distribution:
        table["distribution"] = dict(factor.distribution)
    return table
