"""One factor's column, to and from the user's own terms."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._checks import Bools, Floats, Ints, shown, suggest
from ._factors import Choice, Continuous, Factor, Integer
from ._levels import Level, is_number, label

# A spreadsheet keeps 15 digits, so a value that has passed through one is off by this much.
_ROUNDING = 1e-14


def level_array(levels: Sequence[Any], labels: Sequence[Level]) -> NDArray[Any]:
    """Numbers as numbers, infinity too, and anything else by its label."""
    levels = levels if all(is_number(x) and not math.isnan(x) for x in levels) else labels
    kinds = {type(level) for level in levels}
    if kinds == {bool}:
        return np.array(levels, dtype=bool)
    if kinds == {int}:
        return np.array(levels, dtype=np.int64)
    return np.array(levels, dtype=np.float64 if kinds <= {int, float} else object)


def decode(factor: Factor, values: Floats) -> NDArray[Any]:
    if isinstance(factor, Choice) and not factor._numeric:
        return level_array(factor.levels, factor.labels).take(np.rint(values).astype(np.int64))
    integral = isinstance(factor, Integer) or (
        isinstance(factor, Choice) and all(isinstance(level, int) for level in factor.levels)
    )
    return values.astype(np.int64 if integral and (values == np.rint(values)).all() else float)


def encode(name: str, factor: Factor, column: NDArray[Any], inside: bool) -> Floats:
    def refuse(bad: Bools, advice: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise ValueError(f'factor "{name}" is {shown(column[row])} in row {row + 1}{advice}')

    if isinstance(factor, Choice) and not factor._numeric:
        found = find_levels(factor.labels, column)
        if (found < 0).any():
            near = suggest(column[found.argmin()], factor.labels)
            refuse(found < 0, f", which is not one of its levels. {near}")
        return np.asarray(found, dtype=float)

    if column.dtype.kind in "iuf":
        values = column.astype(float)
    else:
        values = np.array([_number(cell) for cell in column], dtype=float)
    refuse(~np.isfinite(values), ". Give a finite number.")
    if not isinstance(factor, Choice) and factor.log and not inside:
        refuse(values <= 0, ", but it has a log scale. Give a number above zero.")
    if not inside:
        return np.asarray(values + 0.0)

    if isinstance(factor, Choice):
        nearest = factor._place(factor._unscale(values))
        listed = ", ".join(map(str, factor.levels[:20])) + (", …" if factor._count > 20 else "")
        advice = f", which is not one of its levels. Choose from: {listed}."
    else:
        if not isinstance(factor, Continuous):
            refuse(values != np.rint(values), ". Give a whole number.")
        nearest = np.clip(values, factor.low, factor.high)
        advice = f", outside its range of {factor.low} to {factor.high}. Change it or the range."
    refuse(np.abs(values - nearest) > _ROUNDING * np.abs(nearest), advice)
    return np.asarray(nearest + 0.0)


def as_column(name: str, given: Any, factor: Any) -> NDArray[Any]:
    """What a table gives for a factor or a constant. A single value is a column of one."""
    labels = (
        factor.labels
        if isinstance(factor, Choice)
        else []
        if isinstance(factor, Factor)
        else [factor]
    )
    if not all(map(is_number, labels)) and getattr(given, "ndim", 0) != 1:
        # A level may be a list itself.
        whole = not isinstance(given, list | tuple | range) or label(given) in labels
        if whole and (isinstance(given, np.ndarray) and given.ndim == 0):
            given = given.item()
        return np.fromiter([given] if whole else given, dtype=object)
    # A list may mix text, numbers and booleans, which NumPy would turn into one type.
    column = np.atleast_1d(np.asarray(given, dtype=None if hasattr(given, "dtype") else object))
    if column.ndim > 1:
        raise ValueError(f'factor "{name}" has values of shape {column.shape}. Give one column.')
    return column


def _number(cell: object) -> float:
    """The number that a cell holds or spells, or else NaN."""
    if isinstance(cell, bool | np.bool_):
        return math.nan
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan


def find_levels(levels: Sequence[Level], column: NDArray[Any]) -> Ints:
    """Each cell's place among `levels`, or -1. A table may spell a level as another type."""
    exact = {(type(level), level): place for place, level in enumerate(levels)}
    loose: dict[float | str, int] = {}
    for place, level in enumerate(levels):
        if not isinstance(level, str) or level.lower() in ("true", "false"):
            loose[_spelling(level)] = place
        else:
            loose.setdefault(_spelling(level), place)
    if (str, "None") in exact:  # pandas makes NaN of it.
        loose.setdefault("nan", exact[str, "None"])
    if all(isinstance(level, bool) for level in levels):
        loose |= {float(level): place for place, level in enumerate(levels)}

    def find(cell: object) -> int:
        cell = cell.item() if isinstance(cell, np.generic) else cell
        text = label(cell)
        if (place := exact.get((type(text), text))) is not None:
            return place
        return loose.get(_spelling(text), -1)

    return np.array([find(cell) for cell in column.tolist()], dtype=np.int64)


def _spelling(cell: Level) -> float | str:
    if is_number(cell) or not math.isnan(_number(cell)):
        return _number(cell)
    text = str(cell).strip()
    if text.startswith(("(", "[")):  # A pair is the same with or without its space.
        return text.replace(" ", "")
    return text.lower() if text.lower() in ("true", "false") else text


def check_constant(name: str, value: Level, column: NDArray[Any]) -> None:
    if is_number(value):
        numbers = np.array([_number(cell) for cell in column.tolist()])
        same = np.isclose(numbers, float(value), rtol=_ROUNDING, atol=0)
    else:
        same = find_levels([value], column) == 0
    if not same.all():
        row = int(same.argmin())
        raise ValueError(
            f'factor "{name}" is {shown(column[row])} in row {row + 1}, but it is constant at '
            f"{shown(value)}. Leave it out, or let the factor vary."
        )
