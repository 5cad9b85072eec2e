"""What the values of the runs show before any fit: piles, decades and ties."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from farm.common.rows import Floats
from farm.metamodels._points import Points, coarsen

_BINARY_RUNS = 8  # fewer runs than this take only two values by chance
_PILE = 3  # runs at the very end of the range
_SMALL = 0.25  # the quantile of the runs off a pile that stands for a small one
# A lone lowest run is no bound, so noise does not die away within this share of the range from it,
# unless many points lie as near.
_ROOM = 0.02
# An output spans decades if a tenth of its points are within this share of its range from a bound.
_DECADES, _DECADES_SHARE = 1e-3, 0.1
# Values within this share of the range from an end are rounding, unless others lead away from
# them, at less than the second share.
_DUST, _ABOVE_DUST = 1e-9, 1e-6


def without_dust(y: Floats) -> Floats:
    """The runs, with those that are the lowest or the highest but for rounding made equal to it."""
    spread = np.ptp(y)
    for end in (y.min(), y.max()):
        gaps = np.abs(y - end)
        if not ((gaps > _DUST * spread) & (gaps < _ABOVE_DUST * spread)).any():
            y = np.where(gaps <= _DUST * spread, end, y)
    return y


@dataclass(frozen=True)
class Traits:
    """For runs that span [0, 1]. Each array has a value for the low end and one for the high."""

    binary: bool
    piled: Floats
    """1 where runs pile up at the end, else 0."""
    margins: Floats
    """How far from the end an expected output may lie, though all runs near it were at the end."""
    least: Floats
    """Where runs do not pile up, the least room there is to vary in; else 0."""
    steps: Floats
    """Where runs pile up, the distance from the end of a small run that is off the pile; else 0."""
    asymptotes: Floats
    """Where the output spans decades toward a bound, the distance from the end to it; else 0."""

    @classmethod
    def of(cls, y: Floats, points: Points, bounds: Floats) -> Self:
        """`bounds` has the distances from the ends to the least and most that the output can be."""
        piled, margins, least, steps, asymptotes = np.zeros((5, 2))
        for side, (runs, means) in enumerate([(y, points.mean), (1 - y, 1 - points.mean)]):
            near = np.quantile(means, _DECADES_SHARE) + bounds[side] < _DECADES
            gaps, times = np.unique(runs if near else coarsen(runs), return_counts=True)
            piled[side] = times[0] >= _PILE
            steps[side] = piled[side] * np.quantile(np.repeat(gaps[1:], times[1:]), _SMALL)
            if not (near or piled[side]):
                least[side] = min(np.quantile(coarsen(means), _SMALL), _ROOM)
            if near and not piled[side]:
                asymptotes[side] = bounds[side] if bounds[side] > 0 else gaps[1]
            # One more run off the pile, of the size that makes up most of the mean.
            size = (times @ gaps**2) / (times @ gaps)
            share = (times[0] - 1) / len(y)
            margins[side] = share * size / len(y) + (gaps[1] - gaps[0]) / times[0]
        binary = len(y) >= _BINARY_RUNS and len(np.unique(coarsen(y))) == 2
        return cls(binary, piled, margins, least, steps, asymptotes)
