"""How one run ended. Model processes import this, so it imports next to nothing."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

STATUSES = ("ok", "error", "timeout", "crash")
OK, ERROR, TIMEOUT, CRASH = range(4)
UNSTORABLE = "The outputs cannot be stored. "
"""Begins the reason of a run whose model ended well, but with something that no store can hold."""
STEP = "step"
MOST_OUTPUTS = 10_000
"""Each is a folder of the store."""


@dataclass(frozen=True, eq=False)
class Series:
    """One run's series, or small array. NaN marks a gap."""

    values: NDArray[np.float64]
    dims: tuple[str, ...] = (STEP,)
    coords: tuple[NDArray[Any] | None, ...] = (None,)
    """Along each dimension: numbers, times in nanoseconds or texts; None counts from 0."""

    def labelled(self) -> "xr.DataArray":
        import xarray as xr

        sizes = zip(self.coords, self.values.shape, strict=True)
        coords = [np.arange(size) if each is None else each for each, size in sizes]
        return xr.DataArray(self.values, coords, self.dims)


Value = float | str | Series
"""A number, NaN if the run has none; a label; or a series."""

Outcome = tuple[int, float, float, dict[str, Value] | str]
"""The status; the start, in Unix time; the seconds taken; and the outputs, or else the reason.

A plain tuple, since a million of them may cross two process boundaries.
"""


def status_of(outcome: Outcome) -> int:
    status, _, _, _ = outcome
    return status
