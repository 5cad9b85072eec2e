"""Turns whatever a model returns into outputs: numbers, labels and series."""

import datetime
import enum
import math
import sys
from collections import UserList
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farm.core.names import is_clock
from farm.core.outcome import MOST_OUTPUTS, STEP, UNSTORABLE, Series, Value

# A run's outputs travel in one message and pass through the coordinator's memory: 40 MB at most.
MOST_VALUES = 5_000_000
LONGEST_LABEL = 10_000
_DEEPEST = 8


class BadOutputError(ValueError):
    """The model returned no output, or one that cannot be stored."""


def outputs_of(answer: Any) -> dict[str, Value]:
    if type(answer) is float and math.isfinite(answer):
        return {"y": answer}
    if isinstance(answer, str | bytes) or (isinstance(answer, tuple) and not _members(answer)):
        # Models say "failed" so. A bare tuple is more likely several outputs than a series.
        raise BadOutputError(
            f"{UNSTORABLE if isinstance(answer, tuple) else ''}The model returned "
            f'{_brief(answer)} for "y". Return a number, or a mapping of names to outputs.'
        )
    outputs: dict[str, Value] = {}
    room = MOST_VALUES
    for name, given in _named(answer, "", 0):
        if name in outputs:
            raise _unstorable(f'The model returned two outputs named "{name}". Rename one.')
        if len(outputs) == MOST_OUTPUTS:
            raise _unstorable(
                f"The model returned over {MOST_OUTPUTS:,} outputs. Return them as an array."
            )
        value = outputs[name] = given if type(given) is float else _value(name, given, room)
        room -= value.values.size if isinstance(value, Series) else 1
    if not outputs:
        raise BadOutputError("The model returned an empty mapping. Return at least one output.")
    if not any(map(_is_given, outputs.values())):
        name, given = next(_named(answer, "", 0))
        shown = given if given is None or isinstance(given, float) else "nothing but gaps"
        others = ", and no other output" if len(outputs) > 1 else ""
        raise BadOutputError(f'The model returned {shown} for "{name}"{others}.')
    return outputs


def size_of(outputs: Mapping[str, Value] | str) -> int:
    """How many values a run's series hold."""
    if isinstance(outputs, str):
        return 0
    return sum(each.values.size for each in outputs.values() if type(each) is Series)


def _is_given(value: Value) -> bool:
    return math.isfinite(value) if isinstance(value, float) else value != ""


def _members(thing: Any) -> list[tuple[Any, Any]] | None:
    """The named parts of a mapping, a record or a frame; None for a single output."""
    if type(thing) is dict and all(type(key) is str for key in thing):
        return list(thing.items())
    if hasattr(thing, "_asdict"):
        return list(thing._asdict().items())
    if is_dataclass(thing) and not isinstance(thing, type | Series):
        return [(each.name, getattr(thing, each.name)) for each in fields(thing)]
    if isinstance(thing, np.ndarray | np.void) and thing.dtype.names:
        return [(name, thing[name]) for name in thing.dtype.names]
    if isinstance(thing, list | UserList) and thing and isinstance(next(iter(thing)), Mapping):
        return _logged(list(thing))
    if _is(thing, "pandas", "DataFrame"):
        dated = [k for k, each in thing.items() if isinstance(next(iter(each), 0), datetime.date)]
        return _columns(thing, dated)
    if _is(thing, "xarray", "DataArray") or not hasattr(thing, "items"):
        return None
    if _is(thing, "pandas", "Series") and not all(isinstance(key, str) for key in thing.index):
        return None
    members = list(thing.items())
    return None if members and all(_is_stamp(key) for key, _ in members) else members


def _logged(rows: list[Any]) -> list[tuple[Any, Any]] | None:
    """A mapping for each step, as in a log; or one mapping of whole series, as in a trajectory."""
    import pandas as pd

    if not all(isinstance(row, Mapping) for row in rows):
        return None
    whole = len(rows) == 1 and all(isinstance(each, np.ndarray) for each in rows[0].values())
    try:
        frame = pd.DataFrame(dict(rows[0]) if whole else rows)
    except ValueError:
        return None
    return _columns(frame, [name for name in frame if is_clock(str(name))][:1])


def _columns(frame: Any, clocks: list[Any]) -> list[tuple[Any, Any]]:
    """A frame that only counts its rows gets the first of `clocks` for its index."""
    if clocks and frame.shape[1] > 1 and _is(frame.index, "pandas", "RangeIndex"):
        frame = frame.set_index(clocks[0])
    return [(_joined(name), column) for name, column in frame.items()]


def _named(thing: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Each single output. Those within another's are named `outer_inner`."""
    plain = type(thing) is float or (depth and _is(thing, "pandas", "Series"))
    if plain or (members := _members(thing)) is None:
        own = getattr(thing, "name", None) if hasattr(thing, "ndim") else None
        yield name or (own if isinstance(own, str) and own else "y"), thing
        return
    if depth > _DEEPEST:
        raise _unstorable(f'"{name[:60]}" is nested too deeply. Return a flat mapping.')
    for key, member in members:
        if not isinstance(key, str) or not key:
            raise _unstorable(f"The model returned an output named {key!r}. Name it with a str.")
        inner = f"{name}_{key}" if name else str(key)
        if type(member) is float:
            yield inner, member
        else:
            yield from _named(member, inner, depth + 1)


def _value(name: str, given: Any, room: int) -> Value:
    if isinstance(given, enum.Enum) and not isinstance(given, Real):
        given = given.name
    if isinstance(given, str):
        if len(given) > LONGEST_LABEL:
            raise _unstorable(
                f'"{name}" is a text of {len(given):,} characters, and a label may have '
                f"{LONGEST_LABEL:,}. Print it or write it to a file, and use keep."
            )
        return given.encode(errors="replace").decode()
    try:
        if isinstance(given, Series) or hasattr(given, "__len__") or hasattr(given, "__array__"):
            return _tidy(name, _series(name, given, room))
        return _number(given)
    except BadOutputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise _unstorable(
            f'The model returned {_brief(given)} for "{name}". An output is a number, a text, '
            "None, or a list or array of numbers with rows of equal length."
        ) from None


def _number(given: Any) -> float:
    if given is None or given is np.ma.masked or _is(given, "pandas", "NA", "NaT"):
        return math.nan
    if isinstance(given, datetime.timedelta):
        return given.total_seconds()
    if isinstance(given, str | bytes | complex | np.complexfloating):
        raise TypeError
    return float(given)


def _series(name: str, given: Any, room: int) -> Series:
    if isinstance(given, bytes | bytearray | set | frozenset):
        raise TypeError
    _check_size(name, given.values if isinstance(given, Series) else given, room)
    if isinstance(given, Series):
        return given
    if _is(given, "pandas", "Series"):
        return _from_pandas(name, given, room)
    if _is(given, "xarray", "DataArray"):
        # Only the first dimension may have other stamps in each run, as a solver's time does.
        stamped = [k for k, each in given.indexes.items() if each.dtype.kind == "f"]
        given = given.transpose(*[dim for dim in stamped if is_clock(str(dim))][:1], ...)
        indexes = [given.indexes.get(dim) for dim in given.dims]
        coords = tuple(None if each is None else _coordinates(each) for each in indexes)
        return Series(_numbers(given.to_numpy()), tuple(map(str, given.dims)), coords)
    if isinstance(given, Mapping):
        values = _numbers(list(given.values()))
        return _plain(values, STEP, _coordinates(list(given)))
    return _plain(_numbers(given), STEP, None)


def _plain(values: NDArray[Any], dim: str, coords: NDArray[Any] | None) -> Series:
    further = ["part", *(f"part_{j}" for j in range(2, values.ndim))][: max(values.ndim - 1, 0)]
    return Series(values, (dim, *further), (coords, *[None] * len(further)))


def _from_pandas(name: str, column: Any, room: int) -> Series:
    index = column.index
    if index.nlevels > 1:  # As in a frame of agents' variables, by step and agent.
        index = index.remove_unused_levels()
        shape = [len(level) for level in index.levels]
        _check_size(name, np.broadcast_to(0, shape), room)
        if not index.is_unique or min(each.min(initial=0) for each in index.codes) < 0:
            raise _unstorable(f'The index of "{name}" repeats a row, or has a gap. Mend it.')
        inner = _from_pandas(name, column.reset_index(drop=True), room)
        values = np.full((*shape, *inner.values.shape[1:]), np.nan)
        _check_size(name, values, room)
        values[tuple(index.codes)] = inner.values
        dims = [str(each or f"part_{j}") for j, each in enumerate(index.names)]
        coords = *map(_coordinates, index.levels), *inner.coords[1:]
        return Series(values, (*dims, *inner.dims[1:]), coords)
    dim, stamps = STEP if index.name is None else str(index.name), _coordinates(index)
    cells = column.to_numpy()
    if cells.dtype.kind == "O" and any(isinstance(each, str | enum.Enum) for each in cells):
        # A text at each step is kept as a column of zeros and ones for each text.
        texts = np.array([getattr(each, "name", each) for each in cells], dtype=str)
        levels = np.unique(texts[column.notna().to_numpy()])
        _check_size(name, np.broadcast_to(0, (len(texts), len(levels))), room)
        return Series((texts[:, None] == levels).astype(float), (dim, "level"), (stamps, levels))
    return _plain(_numbers(cells.tolist() if cells.dtype.kind == "O" else cells), dim, stamps)


def _numbers(given: Any) -> NDArray[np.float64]:
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    values = np.asarray(given if hasattr(given, "__array__") else list(given))
    if values.dtype.kind == "O":
        return np.array([_number(each) for each in values.ravel()]).reshape(values.shape)
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    if values.dtype.kind not in "fiub":
        raise TypeError
    return values.astype(float)  # A copy, since the model may use its array again.


def _coordinates(index: Any) -> NDArray[Any]:
    if _is(index, "pandas", "PeriodIndex"):
        index = index.to_timestamp()
    if getattr(index, "tz", None):
        index = index.tz_convert(None)
    values = np.asarray(index)
    if values.dtype.kind == "O" and all(isinstance(each, datetime.date) for each in values):
        values = values.astype("M8[ns]")
    elif values.dtype.kind == "O" and all(isinstance(each, Real) for each in values):
        values = np.array(values.tolist())
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    types = {"i": "<i8", "u": "<i8", "f": "<f8", "M": "<M8[ns]"}
    return values.astype(types.get(values.dtype.kind, str))


def _tidy(name: str, series: Series) -> Value:
    """Steps in order, and gaps as NaN. With no value it is missing, and a lone one is a number."""
    values = np.where(np.isfinite(series.values), series.values, np.nan)
    if np.isnan(values).all():
        return math.nan
    if not values.ndim:
        return float(values)
    if len(set(series.dims)) < len(series.dims):
        raise _unstorable(f'"{name}" has two dimensions of one name. Rename one.')
    coords = list(series.coords)
    for j, each in enumerate(series.coords):
        if each is None:
            continue
        # Events may well share a time stamp.
        repeats = (j or each.dtype.kind == "U") and len(np.unique(each)) < len(each)
        if repeats or (each != each).any():
            raise _unstorable(f'The index of "{name}" repeats a label, or has a gap. Mend it.')
        if each.dtype.kind != "U" and (each[1:] < each[:-1]).any():
            order = np.argsort(each, kind="stable")
            values, coords[j] = values.take(order, axis=j), each[order]
        elif each.dtype.kind == "i" and np.array_equal(each, np.arange(len(each))):
            coords[j] = None
    if values.shape == (1,) and series.dims == (STEP,) and coords[0] is None:
        return float(values[0])
    return Series(values, series.dims, tuple(coords))


def _check_size(name: str, given: Any, room: int) -> None:
    """Before any copy is made."""
    size = 1
    for _ in range(_DEEPEST):
        if hasattr(given, "shape") or not hasattr(given, "__len__") or isinstance(given, str):
            break
        size, given = size * len(given), next(iter(given), 0)
    size *= math.prod(getattr(given, "shape", ()))
    if size > room:
        raise _unstorable(
            f'"{name}" brings the run to {MOST_VALUES - room + size:,} values, and one run may '
            f"give {MOST_VALUES:,}. Return fewer steps or a summary, or write a file and use keep."
        )


def _is(thing: Any, module: str, *names: str) -> bool:
    """A model that has not imported the library cannot have returned one of its things."""
    if module not in sys.modules:
        return False
    found = [getattr(sys.modules[module], name) for name in names]
    return any(isinstance(thing, x) if isinstance(x, type) else thing is x for x in found)


def _is_stamp(key: Any) -> bool:
    return isinstance(key, Real | datetime.date | np.datetime64)


def _joined(name: Any) -> str:
    return "_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)


def _brief(thing: Any) -> str:
    shown = repr(thing[:20] if isinstance(thing, list | tuple) else thing)
    return f"{shown[:60]} ({type(thing).__name__})"


def _unstorable(text: str) -> BadOutputError:
    return BadOutputError(UNSTORABLE + text)
