"""Rows that are parts of one run, a step or an agent each, gathered into that run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from farm.common.rows import Floats, Ints, occurrence
from farm.core.outcome import STEP, Series
from farm.errors import InputError
from farm.files.text import fold

_PLAINLY_STEPS = re.compile(r"\W*((time)?step|tick|ticks)\W*")
_MANY_STEPS = 5  # rows a run, from which its own time stamps are more likely steps than repeats


def numbered(columns: Sequence[Any], length: int) -> Ints:
    """A number for each distinct row of some columns, in order of first appearance."""
    number = np.zeros(length, dtype=np.int64)
    for column in columns:
        try:
            codes, _ = pd.factorize(pd.Series(column), use_na_sentinel=False)
        except TypeError:  # Lists have no hash.
            codes, _ = pd.factorize(pd.Series(column).map(repr))
        number = pd.factorize(number * (length + 1) + codes)[0]
    return number


def plainly_steps(name: str) -> bool:
    """A column named "time" may as well be a factor, or the seconds that a run took."""
    return bool(_PLAINLY_STEPS.fullmatch(fold(name)))


def look_like_steps(name: str, steps: pd.Series, run: Ints) -> bool:
    runs = int(run.max()) + 1
    recur = steps.nunique() * 2 <= len(steps)
    return runs < len(steps) and (plainly_steps(name) or recur or len(steps) >= _MANY_STEPS * runs)


@dataclass(frozen=True)
class Gathering:
    run: Ints
    """Each row's run, numbered in order of first appearance."""
    steps: pd.Series | None = None

    @classmethod
    def of(cls, key: Ints, steps: pd.Series | None, agents: pd.Series | None) -> "Gathering":
        """Rows with one `key` are one run, until they begin again as in tables that were joined."""
        within = [each for each in (steps, agents) if each is not None]
        again = occurrence(numbered([key, *within], len(key)))
        if again.any() and steps is not None and agents is None and steps.dtype.kind in "if":
            # Runs may be of unequal length, and events may share a time stamp.
            before = steps.groupby(key).shift()
            first = steps.groupby(key).transform("first")
            begins = (steps < before) | (
                (steps == first) & steps.groupby(key).transform("nunique").eq(1)
            )
            again = begins.groupby(key).cumsum().to_numpy().astype(np.int64)
        return cls(numbered([key, again], len(key)), steps)

    @cached_property
    def first(self) -> Ints:
        """Each run's first row."""
        return np.unique(self.run, return_index=True)[1]

    def is_constant(self, column: pd.Series) -> bool:
        """Whether each run has one value."""
        if len(self.first) == len(self.run):
            return True
        codes = numbered([column], len(column))
        return bool((codes == codes[self.first][self.run]).all())

    def values(self, column: pd.Series, by_agent: bool) -> tuple[NDArray[Any], bool]:
        """An output's value in each run, and whether that is a mean over agents."""
        if len(self.first) == len(self.run):
            return column.to_numpy(), False
        rows = pd.DataFrame({"run": self.run, "value": column.to_numpy()})
        rows["step"] = 0 if self.steps is None else self.steps.to_numpy()
        rows = rows.dropna(subset="value")
        averaged = False
        if column.dtype.kind != "f":  # Of labels and lists, the last one holds.
            found = rows.sort_values("step", kind="stable").groupby("run")["value"].last()
            return found.reindex(range(len(self.first))).to_numpy(), False
        if by_agent:
            spread = rows.groupby(["run", "step"], dropna=False)["value"].agg(
                ["min", "max", "mean"]
            )
            averaged = bool((spread["min"] < spread["max"]).any())
            rows = spread["mean" if averaged else "min"].rename("value").reset_index()
        by_run = rows.groupby("run")["value"]
        if (by_run.min() == by_run.max()).all():
            return by_run.first().reindex(range(len(self.first))).to_numpy(), averaged
        return self._series(rows), averaged

    def _series(self, rows: pd.DataFrame) -> NDArray[Any]:
        assert self.steps is not None
        if rows["step"].isna().any():
            raise InputError(f'The column "{self.steps.name}" is empty in a row that has a value.')
        rows = rows.sort_values(["run", "step"], kind="stable")
        runs, starts = np.unique(rows["run"], return_index=True)
        stamps = _stamps(rows["step"], str(self.steps.name))
        name = str(self.steps.name)
        dim = STEP if re.fullmatch(r"\W*step\W*|.*_step", name, re.IGNORECASE) else name
        found = np.full(len(self.first), None, dtype=object)
        pieces = (np.split(each, starts[1:]) for each in (rows["value"].to_numpy(), stamps))
        for run, values, own in zip(runs.tolist(), *pieces, strict=True):
            found[run] = series(values, own, dim)
        return found


def _stamps(steps: pd.Series, name: str) -> NDArray[Any]:
    if steps.dtype.kind in "iuf":
        return steps.to_numpy(dtype=float if (steps % 1).any() else np.int64)
    try:
        return pd.to_datetime(steps, format="ISO8601").to_numpy(dtype="M8[ns]")
    except (ValueError, TypeError):
        raise InputError(
            f'The column "{name}" gives the steps of a run, but is neither numbers nor dates '
            "such as 2030-01-31. Write them so."
        ) from None


def series(values: Floats, stamps: NDArray[Any] | None = None, dim: str = STEP) -> Series | None:
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return None
    counts = (
        stamps is not None and stamps.dtype.kind == "i" and (stamps == np.arange(len(stamps))).all()
    )
    return Series(values, (dim,), (None if counts else stamps,))


def from_cells(cells: NDArray[Any], times: NDArray[Any] | None) -> NDArray[Any]:
    """Cells that hold a list each, or spell one as in "[1 2 3]", as series. Labels stay."""
    found = np.full(len(cells), None, dtype=object)
    for i, cell in enumerate(cells):
        if (values := _listed(cell)) is None:
            found[i] = (
                cell if isinstance(cell, Series) else None if pd.isna(cell) is True else str(cell)
            )
        elif times is not None:
            found[i] = series(values, _listed(times[i]), "time")
        else:
            indexed = isinstance(cell, pd.Series) and cell.index.dtype.kind in "if"
            found[i] = series(values, cell.index.to_numpy() if indexed else None)
    return found


def _listed(cell: Any) -> Floats | None:
    if isinstance(cell, str) and cell.startswith("[") and cell.endswith("]"):
        cell = cell[1:-1].replace(",", " ").split()
    try:
        return np.asarray(cell, dtype=float) if np.ndim(cell) == 1 else None
    except (TypeError, ValueError):
        return None
