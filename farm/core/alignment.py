"""One output's series as rows of a matrix, which is what a metamodel of them needs."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Floats, Ints
from farm.core.curves import Curves
from farm.core.history import History
from farm.errors import InputError

# Runs with time stamps of their own are looked at so often, over a span that so many of them show.
_MOMENTS, _LOOKED_AT = 101, 200


def runs_with(history: History, output: str) -> Ints:
    """The rows of the runs that have a series, by point and then by replicate."""
    rows = np.flatnonzero(history.series[output].present)
    if not len(rows):
        raise InputError(f'No run has given a value of "{output}" yet. Run some first.')
    return rows[np.argsort(history.finished.key()[rows])]


class Aligned:
    """A column for each cell of the grid; or for regular moments, if runs' stamps differ."""

    def __init__(self, curves: Curves, rows: Ints) -> None:
        """The order of `rows`, which all have a series, must not depend on that of arrival."""
        self._curves = curves
        self.dims, self.coords, stamps = curves.grid
        self._between: str | None = None
        if stamps is not None:
            some = [each for each in curves.each(rows[:_LOOKED_AT]) if each]
            ends = np.array([_numbers(each.coords[0])[[0, -1]] for each in some])
            start, end = np.median(ends, axis=0).tolist()
            moments = np.linspace(start, end, _MOMENTS)
            self.coords = np.unique(moments.astype(stamps)), *self.coords[1:]
            # A count jumps at events. Anything else is more likely a solver's smooth path.
            counts = all((np.nan_to_num(each.values) % 1 == 0).all() for each in some)
            self._between = "held" if counts else "linear"
        self.shape = tuple(len(each) for each in self.coords)
        self.size = math.prod(self.shape)

    def matrix(self, rows: Ints) -> Floats:
        """NaN where a run has no value."""
        found = np.empty((len(rows), self.size))
        start = 0
        for piece in self._curves.pieces(rows):
            values, stamps = self._curves.block(piece)
            if self._between:
                values = np.array(list(map(self._resampled, values, _numbers(stamps))))
            found[start : start + len(piece)] = values.reshape(len(piece), -1)
            start += len(piece)
        return found

    def _resampled(self, values: Floats, stamps: Floats) -> Floats:
        moments, stamps = _numbers(self.coords[0]), stamps[np.isfinite(stamps)]
        if not len(stamps):
            return np.full(self.shape, np.nan)
        column = [-1, *[1] * (values.ndim - 1)]
        before = np.clip(np.searchsorted(stamps, moments, side="right") - 1, 0, None)
        found = values[before]
        if self._between == "linear":
            after = np.minimum(before + 1, len(stamps) - 1)
            span = stamps[after] - stamps[before]
            share = (moments - stamps[before]) / np.where(span > 0, span, np.inf)
            found = found + share.reshape(column) * (values[after] - found)
        inside = (stamps[0] <= moments) & (moments <= stamps[-1])
        return np.where(inside.reshape(column), found, np.nan)


def _numbers(stamps: Any) -> NDArray[np.float64]:
    if stamps.dtype.kind == "M":
        return np.where(np.isnat(stamps), np.nan, stamps.view(np.int64))
    return np.asarray(stamps, dtype=float)
