"""What in a table is not what it seems: a run that is there twice, or a code for a failed one."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from farm.common.rows import Floats, Ints, occurrence
from farm.core.outcome import Series
from farm.tables.gathering import numbered

_PRINTED = 1e-9  # Many a program prints ten digits.
_SAVED = 2e-14  # A spreadsheet keeps fifteen.
_TELLING_DIGITS = 8  # Runs that agree in more than these do not agree by chance,
_DENOMINATOR = 10_000  # unless the value is a share of a count up to this.
_CODE = re.compile(r"-1|-9+(\.9+)?|9{3,}(\.9+)?")
_HUGE = 1e9  # From here up, a number that recurs is more likely a penalty than a result.
_SOME = 5  # distinct values, among which one that recurs far away stands out


def snapped(values: Floats, known: Floats) -> Floats:
    """`values`, with each that differs from a known one by rounding alone made that one."""
    if not len(known := np.unique(known[np.isfinite(known)])):
        return values
    above = np.searchsorted(known, values).clip(max=len(known) - 1)
    lower, upper = known[np.maximum(above - 1, 0)], known[above]
    nearest = np.where(np.abs(lower - values) < np.abs(upper - values), lower, upper)
    # Whole numbers are never rounded.
    close = (np.abs(nearest - values) <= _PRINTED * np.abs(nearest)) & (nearest % 1 != 0)
    return np.asarray(np.where(close, nearest, values))


def comparable(column: Iterable[Any]) -> NDArray[Any]:
    """An output as one number or text a run, equal for equal runs even after some rounding."""
    if isinstance(column, np.ndarray) and column.dtype.kind == "f":
        numbers = column
    else:
        cells = [np.nanmean(x.values) if isinstance(x, Series) else x for x in column]
        if any(isinstance(cell, str) and cell for cell in cells):
            return np.array([str(cell or "") for cell in cells], dtype=object)
        numbers = np.array([np.nan if x in (None, "") else x for x in cells], dtype=float)
    known, place = np.unique(numbers, return_inverse=True)
    apart = ~(np.diff(known, prepend=np.nan) <= _SAVED * np.abs(known)) | (known % 1 == 0)
    return np.asarray(known[np.maximum.accumulate(np.arange(len(known)) * apart)][place])


def is_telling(point: Ints, columns: Iterable[NDArray[Any]]) -> NDArray[np.bool_]:
    """Which runs have an output that no other run would share."""
    telling = np.zeros(len(point), dtype=bool)
    for values in (each for each in columns if each.dtype.kind == "f"):
        with np.errstate(all="ignore"):
            digits = values * 10.0 ** (_TELLING_DIGITS - 1 - np.floor(np.log10(np.abs(values))))
            long = (np.abs(digits - np.rint(digits)) > 1e-5) & ~_is_fraction(values)
        # Such values as logarithms of counts are long too, but different points share them.
        count = int(long.sum())
        apart = numbered([values[long], point[long]], count) == numbered([values[long]], count)
        telling |= long & (apart.all() and not _has_favourites(point[long], values[long]))
    return telling


def _has_favourites(point: Ints, values: Floats) -> bool:
    """Whether a point gives one value far more often than another, as copies of tables would not.

    A model may give the very same long number whenever nothing goes wrong.
    """
    value = numbered([point, values], len(point))
    times = pd.Series(np.bincount(value)[value]).groupby(point)
    return bool((times.max() > 2 * times.min()).any())


def _is_fraction(values: Floats) -> NDArray[np.bool_]:
    """By the denominators of each value's continued fraction."""
    found, rest = np.zeros(len(values), dtype=bool), values % 1
    before, denominator = np.zeros(len(values)), np.ones(len(values))
    while (going := (denominator <= _DENOMINATOR) & ~found).any():
        multiple = values * denominator
        found |= going & (np.abs(multiple - np.rint(multiple)) <= _SAVED * np.abs(multiple))
        before, denominator, rest = denominator, before + 1 // rest * denominator, 1 / rest % 1
    return found


def repeated(point: Ints, labels: pd.DataFrame, outputs: Mapping[str, Any]) -> NDArray[np.bool_]:
    """Which runs are earlier ones again. Equal outputs alone may be chance, or no randomness."""
    count = len(point)
    columns = [comparable(each) for each in outputs.values()]
    result = numbered([point, *columns], count)
    for name in ("seed", "run", "replicate"):
        if name not in labels or labels[name].isna().all():
            continue
        known = labels[name].notna().to_numpy()
        again = (occurrence(numbered([point, labels[name]], count)) > 0) & known
        same = (occurrence(numbered([result, labels[name]], count)) > 0) & known
        if (again == same).all():
            return np.asarray(same)
        # The label does not name a run, as when a design lists a point twice.
        if name != "seed" or "replicate" not in labels:
            return np.asarray(same & is_telling(point, columns))
        return np.asarray(same & (occurrence(numbered([result, *labels.T.to_numpy()], count)) > 0))
    # Equal replicates of a model that is not random are no copies.
    random = result.max(initial=0) > point.max(initial=0)
    again = occurrence(result) > 0
    # One value that recurs at a point may be its favourite. Copies repeat several.
    several = np.bincount(point[occurrence(result) == 1], minlength=1).max() > 1
    return np.asarray(again & bool(random and several and is_telling(point, columns).all()))


def failure_code(values: Floats) -> float | None:
    """A value that stands apart from an output's others as a code for a failed run would."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    for end in (0, -1) if len(levels) > 2 else ():
        code, rest = float(levels[end]), np.delete(levels, end)
        gap, spread = np.abs(rest - code).min(), np.ptp(rest)
        spelt = bool(_CODE.fullmatch(f"{code:.15g}"))
        # Beside 0, 1 and 2, −1 is one more whole number. Beside a long run of counts, it is not.
        only_negative = code < 0 <= rest.min() and (len(rest) >= _SOME or (rest % 1).any())
        if counts[end] > 1 and spelt and (only_negative or gap > spread):
            return code
        if (
            (spelt or abs(code) >= _HUGE)
            and code != -1
            and gap > 10 * spread
            and len(rest) >= _SOME
        ):
            return code
        if counts[end] > 2 and gap > 2 * spread and len(rest) >= max(_SOME, counts[end]):
            return code
    return None
