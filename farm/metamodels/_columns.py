"""From the user's table of factors to the unit cube."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils.validation import column_or_1d

from farm.common.rows import Floats, Ints
from farm.errors import InputError, suggest


@dataclass(frozen=True)
class Table:
    """The columns of X as given, with their names if it has any."""

    columns: list[NDArray[Any]]
    names: list[str] | None
    declared: dict[int, list[Any]]  # levels of the columns whose type makes them categorical

    @classmethod
    def read(cls, X: Any) -> Self:
        if sparse.issparse(X):
            raise InputError("X is sparse, which is not supported. Pass X.toarray().")
        names, declared = None, {}
        if isinstance(X, pd.DataFrame):
            shape = X.shape
            if all(isinstance(name, str) for name in X.columns):
                names = list(X.columns)
                if X.columns.has_duplicates:
                    twice = X.columns[X.columns.duplicated()][0]
                    raise InputError(f'X has two columns named "{twice}". Rename one.')
            columns = [column.to_numpy() for _, column in X.items()]
            for j, dtype in enumerate(X.dtypes):
                if isinstance(dtype, pd.CategoricalDtype):
                    declared[j] = dtype.categories.tolist()
        else:
            try:
                array = np.asarray(X)
            except ValueError:
                raise InputError("The rows of X differ in length. Give every factor.") from None
            if array.dtype.kind in "US":
                array = np.asarray(X, dtype=object)
            if array.ndim != 2:
                raise InputError(
                    f"X has shape {array.shape}, but needs a row per run and a column per factor. "
                    "Reshape your data: X.reshape(-1, 1) is one factor, X.reshape(1, -1) one row."
                )
            shape, columns = (len(array), array.shape[1]), list(array.T)
        if not shape[0]:
            raise InputError("X has no rows. Give at least one.")
        if not shape[1]:
            raise InputError(
                f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required. "
                "Give a column per factor."
            )
        if any(column.dtype.kind == "c" for column in columns):
            raise InputError("Complex data not supported: X must hold real numbers.")
        if isinstance(X, pd.DataFrame):
            for j, column in enumerate(columns):
                if column.dtype == object and any(isinstance(v, str) for v in column):
                    declared.setdefault(j, [])
        return cls(columns, names, declared)

    def __len__(self) -> int:
        return len(self.columns[0])

    def label(self, j: int) -> str:
        return f'column "{self.names[j]}"' if self.names else f"column {j}"

    def positions(self, keys: Sequence[int | str] | None, setting: str) -> set[int]:
        """The columns that a setting lists by name or by index."""
        found, width = set(), len(self.columns)
        for key in [] if keys is None else [keys] if isinstance(keys, str | int) else keys:
            if isinstance(key, str):
                if key not in (self.names or []):
                    advice = suggest(key, self.names) if self.names else "Use an index."
                    raise InputError(f'{setting} names "{key}", which is no column of X. {advice}')
                found.add((self.names or []).index(key))
            elif isinstance(key, bool | np.bool_) or not -width <= key < width:
                raise InputError(f"{setting} lists {key}. Use indices from 0 to {width - 1}.")
            else:
                found.add(int(key) % width)
        return found

    def matched(self, names: list[str] | None, width: int, owner: str) -> "Table":
        """The columns in the order of the fit: by name if both have names, else by position."""
        if names and self.names:
            if missing := [name for name in names if name not in self.names]:
                raise InputError(f'X lacks column "{missing[0]}". It needs: {", ".join(names)}.')
            return Table([self.columns[self.names.index(name)] for name in names], names, {})
        if len(self.columns) != width:
            raise InputError(
                f"X has {len(self.columns)} features, but {owner} is expecting {width} features "
                "as input. Give the columns of the fit."
            )
        return Table(self.columns, names, {})

    def numbers(self, j: int) -> Floats:
        column = self.columns[j]
        if column.dtype == object:
            column = np.where(pd.isna(column), np.nan, column)
        try:
            values = np.asarray(column, dtype=float)
        except ValueError:
            row = int(np.argmax(pd.isna(pd.to_numeric(column, errors="coerce"))))
            raise InputError(
                f"X has {column[row]!r} in row {row}, {self.label(j)}, which is not a number. "
                "Correct it, or list the column in categorical."
            ) from None
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            word = "NaN" if np.isnan(values[row]) else "infinity"
            raise InputError(f"X has {word} in row {row}, {self.label(j)}. Fill or drop that row.")
        return values

    def matrix(self) -> Floats:
        return np.column_stack([self.numbers(j) for j in range(len(self.columns))])

    def levels(self, j: int) -> tuple[list[Any], Ints]:
        """The distinct values of a column, and each row's place among them."""
        codes, values = pd.factorize(self.columns[j])
        if (codes < 0).any():
            row = int(np.argmin(codes))
            raise InputError(f"X has NaN in row {row}, {self.label(j)}. Fill or drop that row.")
        return [_plain(value) for value in values], codes


def _plain(level: Any) -> Any:
    level = level.item() if isinstance(level, np.generic) else level
    return level if isinstance(level, str | int | float) else str(level)


def read_outputs(y: Any, rows: int, name: str = "y") -> Floats:
    """One finite number per row of X."""
    if y is None:
        raise InputError(f"This requires {name} to be passed, but the target {name} is None.")
    values = np.asarray(y)
    if values.dtype.kind == "c":
        raise InputError(f"Complex data not supported: {name} must hold real numbers.")
    if values.ndim == 2 and values.shape[1] == 1:
        values = column_or_1d(values, warn=True)
    if values.shape != (rows,):
        raise InputError(
            f"{name} has shape {values.shape}, but X has {rows} rows. Give one number per row."
        )
    if values.dtype.kind not in "fiub":
        values = np.asarray(pd.to_numeric(values.astype(object), errors="coerce"), dtype=float)
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise InputError(
            f"{name} has {np.asarray(y).ravel()[row]} in row {row}. "
            "Leave out the runs whose output is NaN, infinite or not a number."
        )
    return values.astype(float)


@dataclass(frozen=True)
class Encoding:
    """How each column reaches the unit cube. A categorical one takes a 0/1 axis per level."""

    names: list[str] | None
    low: list[float]
    high: list[float]
    log: list[bool]
    levels: list[list[Any] | None]
    used: list[int]  # the columns that are neither constant nor the twin of an earlier one

    @classmethod
    def learn(
        cls,
        table: Table,
        categorical: Sequence[int | str] | None,
        log: Sequence[int | str] | None,
        bounds: Any,
    ) -> Self:
        width = len(table.columns)
        nominal = table.positions(categorical, "categorical") | set(table.declared)
        logs = table.positions(log, "log") - nominal
        limits = [None] * width if bounds is None else list(bounds)
        if len(limits) != width or any(b is not None and np.shape(b) != (2,) for b in limits):
            raise InputError(f"bounds needs a (low, high) or None for each of {width} columns.")
        low, high, used = [0.0] * width, [1.0] * width, []
        levels: list[list[Any] | None] = [None] * width
        earlier: list[Floats] = []
        for j, limit in enumerate(limits):
            if limit is not None and not (np.isfinite(limit).all() and limit[0] <= limit[1]):
                raise InputError(f"bounds for {table.label(j)} are {limit}. Give low, then high.")
            if j in nominal:
                known = [_plain(level) for level in table.declared.get(j, [])]
                if limit is not None and j not in table.declared:
                    known = list(range(int(limit[0]), int(limit[1]) + 1))
                others = set(table.levels(j)[0]) - set(known)
                levels[j] = known = known + sorted(others, key=lambda v: (isinstance(v, str), v))
                used += [j] * (len(known) > 1)
                continue
            if j in logs and limit is not None and limit[0] <= 0:
                raise InputError(f"bounds for {table.label(j)} must be positive on a log scale.")
            values = _scaled(table, j, j in logs)
            ends = (values.min(), values.max())
            if limit is not None:
                ends = tuple(np.log(limit) if j in logs else limit)
            low[j], high[j] = float(ends[0]), float(ends[1])
            if high[j] - low[j] <= 1e-14 * abs(high[j]):
                continue
            if limit is None:
                unit = (values - low[j]) / (high[j] - low[j])
                if any(_twins(unit, other) for other in earlier):
                    continue
                earlier.append(unit)
            used.append(j)
        return cls(table.names, low, high, [j in logs for j in range(width)], levels, used)

    @cached_property
    def owner(self) -> Ints:
        """For each axis of the cube, the place of its column in `used`."""
        sizes = [len(self.levels[j] or [0]) for j in self.used] or [1]
        return np.repeat(np.arange(len(sizes)), sizes)

    def adopt(self, table: Table, owner: str) -> Table:
        """The table in the fit's columns, with text levels in place of their numbers."""
        table = table.matched(self.names, len(self.low), owner)
        declared = {j: levels for j, levels in enumerate(self.levels) if levels is not None}
        columns = list(table.columns)
        for j, levels in declared.items():
            if isinstance(levels[0], str) and not any(isinstance(v, str) for v in columns[j]):
                columns[j] = np.array(levels, dtype=object)[_level_numbers(table, j, levels)]
        return Table(columns, table.names, declared)

    def holds(self, other: "Encoding") -> bool:
        """Whether this encoding tells apart all that the other does."""
        return set(other.used) <= set(self.used) and all(
            set(theirs or []) <= set(ours or [])
            for ours, theirs in zip(self.levels, other.levels, strict=True)
        )

    def unit(self, table: Table) -> Floats:
        axes = []
        for j, levels in enumerate(self.levels):
            if levels is not None:
                axis = _level_numbers(table, j, levels)[:, None] == np.arange(len(levels))
            else:
                span = self.high[j] - self.low[j] or 1.0
                axis = (_scaled(table, j, self.log[j])[:, None] - self.low[j]) / span
            if j in self.used:
                axes.append(axis)
        return np.hstack(axes, dtype=float) if axes else np.zeros((len(table), 1))

    def numeric(self, table: Table) -> Floats:
        """X in its own units, with level numbers in its categorical columns."""
        return np.column_stack(
            [
                table.numbers(j) if levels is None else _level_numbers(table, j, levels)
                for j, levels in enumerate(self.levels)
            ]
        ).astype(float)


def _twins(a: Floats, b: Floats) -> bool:
    if min(abs(a[0] - b[0]), abs(a[0] + b[0] - 1)) > 1e-9:
        return False
    # Among very few rows, columns agree by chance.
    return len(a) > 3 and bool(min(np.abs(a - b).max(), np.abs(a + b - 1).max()) < 1e-9)


def _scaled(table: Table, j: int, log: bool) -> Floats:
    values = table.numbers(j)
    if log and values.min() <= 0:
        row = int(values.argmin())
        raise InputError(
            f"X has {values[row]:g} in row {row}, {table.label(j)}, which is on a log scale. "
            "Give positive values."
        )
    return np.log(values) if log else values


def _level_numbers(table: Table, j: int, levels: list[Any]) -> Ints:
    """Each row's level. A level number that the fit never saw is a new level, numbered -1."""
    values, codes = table.levels(j)
    place = {level: i for i, level in enumerate(levels)}
    text = all(isinstance(level, str) for level in levels)
    if text:
        place |= {i: i for i in range(len(levels))}
        # A boolean stands for the level that spells it, not for level 0 or 1.
        values = [str(value) if isinstance(value, bool | np.bool_) else value for value in values]
    for i, value in enumerate(values):
        if value not in place and (text or isinstance(value, str)):
            raise InputError(
                f'X has the unknown level "{value}" in row {np.argmax(codes == i)}, '
                f"{table.label(j)}. {suggest(str(value), map(str, levels))}"
            )
    return np.array([place.get(value, -1) for value in values], dtype=np.intp)[codes]


def take_rows(X: Any, rows: Ints) -> Any:
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else np.asarray(X)[rows]


def own_terms(trend: Callable[[Floats], Any], X: Floats) -> Floats:
    """The terms of a user's trend, a row per row of X."""
    terms = np.asarray(trend(X), dtype=float)
    if terms.ndim not in (1, 2) or len(terms) != len(X):
        raise InputError(f"trend gave shape {terms.shape} for {len(X)} rows. Give a row for each.")
    terms = terms.reshape(len(X), -1)
    if not np.isfinite(terms).all():
        row = int(np.argmin(np.isfinite(terms).all(axis=1)))
        raise InputError(f"trend gave {terms[row]} for row {row} of X. Give finite terms.")
    return terms
