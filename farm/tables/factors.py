"""A table's factors: which columns they are, and the region that they span."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from farm._siblings import designs
from farm.core.names import quoted
from farm.files.text import warn
from farm.tables.gathering import numbered

_FEW_LEVELS = 12  # A number with more is no switch for another factor.
_COUNTED = 8  # rows, below which a factor may well take the values 1, 2, 3, … in order
_ROW_LABELS = re.compile(r"Unnamed: \d+(_level_\d+)?|\.\.\.1")


def is_row_label(name: str) -> bool:
    """What pandas and R call a column that had no name."""
    return bool(_ROW_LABELS.fullmatch(name))


def is_counter(column: pd.Series) -> bool:
    """Whether a column counts from 0 or 1, or else has another whole number or text in each row."""
    numbers = pd.to_numeric(column, errors="coerce").dropna()
    if (numbers % 1).any():
        return False
    counts = len(numbers) > 0 and numbers.min() in (0, 1) and np.ptp(numbers) < numbers.nunique()
    return bool(counts or column.is_unique)


def without_outputs(runs: pd.DataFrame, labels: pd.DataFrame, guessing: bool) -> list[str]:
    """Of the columns that may be factors, those that are not shown to be outputs."""
    names = [name for name in runs.columns if not is_row_label(name)]
    point = labels["point"] if {"point", "replicate"} <= set(labels) else None
    if guessing and "replicate" in labels and _in_rounds(labels):
        point = labels["run"].astype(float).groupby(labels["replicate"]).rank()
    if point is not None and not point.is_unique:
        # A failed run has no value of an output, which thus varies too.
        varies = runs[names].astype(str).groupby(point).nunique().gt(1).any()
        if others := [name for name in names if varies[name]]:
            warn(f"Left out, as not factors but outputs, since they vary within a point: {others}.")
        return [name for name in names if not varies[name]]
    if len(names) > 1 and guessing:
        warn(
            "Without replicates, further outputs cannot be told from factors. Taken as factors: "
            f"{names}. If one is an output, name the factors."
        )
    for name in names if len(names) > 1 and len(runs) >= _COUNTED else ():
        if runs[name].dtype.kind in "iu" and (runs[name] - runs.index).isin([runs[name][0]]).all():
            warn(
                f'"{name}" is taken as a factor, though it counts up from row to row. If it '
                "numbers the runs, name the factors."
            )
    return names


def _in_rounds(labels: pd.DataFrame) -> bool:
    """Whether the runs are numbered replicate by replicate, each time through the same points."""
    if "run" not in labels or not labels["run"].is_unique:
        return False
    run = pd.to_numeric(labels["run"], errors="coerce")
    size = labels["replicate"].value_counts().max()
    return bool(
        ((run - run.min()) // size == labels["replicate"] - labels["replicate"].min()).all()
    )


def without_redundant(runs: pd.DataFrame, redundant: list[str]) -> list[str]:
    """A tool's names for its scenarios and policies say nothing that their factors do not."""
    names = [name for name in runs.columns if name not in redundant]
    for name in redundant:
        without = numbered([runs[each] for each in names], len(runs))
        numbers = pd.to_numeric(runs[name].astype(object), errors="coerce").notna().all()
        if not numbers and numbered([without, runs[name]], len(runs)).max() > without.max():
            names.append(name)
    return names


def described(runs: pd.DataFrame, refuse_gaps: Callable[[str], None]) -> dict[str, Any]:
    """Each column as a factor. One that is empty under some levels of another is conditional."""
    found = {}
    for name, column in runs.items():
        when = _condition(column, runs) if column.isna().any() else ""
        if when is None:
            refuse_gaps(str(name))
        found[str(name)] = _factor(column.dropna(), when or "")
    return found


def _condition(column: pd.Series, runs: pd.DataFrame) -> str | None:
    given = column.notna()
    # The nearest condition first: a factor within a branch has a switch that is conditional too.
    for name in sorted(runs.columns, key=lambda name: runs[name].dtype.kind in "iuf"):
        switch = runs[name]
        on, off = (switch[side].dropna().unique().tolist() for side in (given, ~given))
        numeric = switch.dtype.kind in "iuf"
        if not on or not off or switch[given].isna().any() or set(on) & set(off):
            continue
        # One empty cell at a value that no other row has is more likely a slip.
        if numeric and (len(on) + len(off) > _FEW_LEVELS or (~given).sum() < 2 * len(off)):
            continue
        if not numeric and (~given).sum() < 2 and len(on) + len(off) > 2:
            continue
        when = f"{quoted(name)} in {sorted(on, key=str)!r}"
        warn(f'"{column.name}" is taken to apply only where {when}, since it is empty elsewhere.')
        return when
    return None


def _factor(column: pd.Series, when: str) -> Any:
    if column.dtype.kind not in "iuf":
        try:
            levels = column.unique().tolist()
        except TypeError:  # lists
            levels = list({repr(cell): cell for cell in column}.values())
        _warn_of_near_twins(str(column.name), levels)
        return designs.Choice(sorted(levels, key=str), when=when)
    levels = sorted(column.unique().tolist())
    if np.isinf(levels).any():
        warn(f'"{column.name}" is infinite in some rows, so its values are taken as categories.')
        return designs.Choice(levels, when=when)
    # Gaps have made floats of whole numbers.
    whole = column.dtype.kind != "f" or (bool(when) and not (column % 1).any())
    if len(levels) == 1:
        return levels[0]
    kind = designs.Integer if whole and levels[-1] - levels[0] < 2**31 else designs.Continuous
    return kind(levels[0], levels[-1], when=when)


def _warn_of_near_twins(name: str, levels: list[Any]) -> None:
    seen: dict[str, Any] = {}
    for level in levels:
        plain = " ".join(unicodedata.normalize("NFKC", str(level)).casefold().split()).strip(".")
        if (twin := seen.setdefault(plain, level)) != level:
            warn(
                f'The factor "{name}" has the levels "{twin}" and "{level}", which count as two. '
                "Spell them alike if they are one."
            )
            return
