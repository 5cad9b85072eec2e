"""From runs to points."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from farm.common.rows import Floats, Ints
from farm.metamodels._columns import Encoding, Table, read_outputs

# Rows that agree to this share of every factor's range are one point.
_RESOLUTION = 2e-9
# A scatter this small, on outputs that span [0, 1], is not noise.
ROUNDING = 1e-15


def coarsen(values: Floats) -> Floats:
    step = np.pi * 2e-8  # irrational, so that no round number falls midway between two steps
    return np.round(values / step) * step + 0.0  # and no negative zero


@dataclass(frozen=True)
class Points:
    """Runs gathered by point, in an order that does not depend on the order of the rows."""

    unit: Floats
    mean: Floats
    count: Floats
    scatter: Floats  # sum of the squared deviations of the replicates from their mean
    row: Ints  # a row of X at each point

    @classmethod
    def gather(cls, unit: Floats, y: Floats) -> tuple[Self, Ints]:
        """The points, and the point of each run."""
        # Ranks that step only at a gap; rounding would split the rows that straddle a boundary.
        by_value = np.argsort(unit, axis=0)
        gaps = np.diff(np.take_along_axis(unit, by_value, axis=0), axis=0) > _RESOLUTION
        keys = np.zeros(unit.shape, dtype=np.intp)
        np.put_along_axis(keys, by_value[1:], gaps.cumsum(axis=0), axis=0)
        order = np.lexsort((unit.sum(axis=1), y, *keys.T[::-1]))
        keys, y = keys[order], y[order]
        first = np.concatenate([[True], (keys[1:] != keys[:-1]).any(axis=1)])
        point = np.cumsum(first) - 1
        count = np.bincount(point).astype(float)
        excess = y - y[first][point]  # so that equal replicates give their value exactly
        shift = np.bincount(point, excess) / count
        scatter = np.bincount(point, (excess - shift[point]) ** 2).astype(float)
        of_run = np.empty_like(point)
        of_run[order] = point
        return cls(unit[order[first]], y[first] + shift, count, scatter, order[first]), of_run

    def __len__(self) -> int:
        return len(self.mean)

    def coarsened(self, relative: bool) -> Self:
        """To about seven digits: of their range, or if `relative` of the means themselves.

        A search magnifies the rounding errors that a change of units brings. On these points it
        takes the very same steps.
        """
        mean = np.exp(coarsen(np.log(self.mean))) if relative else coarsen(self.mean)
        spread = np.exp(10 * coarsen(np.log(np.maximum(self.scatter, ROUNDING)) / 10))
        scatter = np.where(self.scatter > ROUNDING, spread, 0.0)
        return replace(self, unit=coarsen(self.unit), mean=mean, scatter=scatter)

    def noise_of_means(self) -> Floats:
        """From the replicates alone. One pooled degree of freedom serves points that have none."""
        pooled = self.scatter.sum() / max(self.count.sum() - len(self), 1)
        return np.asarray((self.scatter + pooled) / self.count**2)


def gather_runs(X: Any, y: Any) -> tuple[Floats, Points, Ints]:
    """The checked outputs, their points, and the point of each run."""
    table = Table.read(X)
    outputs = read_outputs(y, len(table))
    return outputs, *Points.gather(Encoding.learn(table, None, None, None).unit(table), outputs)
