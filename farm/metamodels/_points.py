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
    fourth: Floats  # and of their fourth powers
    row: Ints  # a row of X at each point
    known: Floats  # the variance of a mean that came with its standard error; NaN for runs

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
        scatter, fourth = (
            np.bincount(point, (excess - shift[point]) ** p).astype(float) for p in (2, 4)
        )
        of_run = np.empty_like(point)
        of_run[order] = point
        rows, unknown = order[first], np.full(len(count), np.nan)
        return cls(unit[rows], y[first] + shift, count, scatter, fourth, rows, unknown), of_run

    @classmethod
    def with_means(cls, unit: Floats, y: Floats, error: Floats) -> tuple[Self, Ints]:
        """The same, where each row that has a standard `error` is a mean, and a point by itself."""
        runs, means = np.flatnonzero(np.isnan(error)), np.flatnonzero(~np.isnan(error))
        means = means[np.lexsort((error[means], y[means], *unit[means].T[::-1]))]
        one = np.ones(len(means))
        columns: list[Any] = [
            unit[means],
            y[means],
            one,
            0 * one,
            0 * one,
            means,
            error[means] ** 2,
        ]
        of_row = np.empty(len(y), dtype=np.intp)
        of_row[means] = np.arange(len(means))
        if len(runs):
            points, of_run = cls.gather(unit[runs], y[runs])
            of_row[runs] = len(means) + of_run
            others = vars(replace(points, row=runs[points.row])).values()
            columns = [np.concatenate(pair) for pair in zip(columns, others, strict=True)]
        return cls(*columns), of_row

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, rows: Ints) -> Self:
        return replace(self, **{name: column[rows] for name, column in vars(self).items()})

    def coarsened(self) -> Self:
        """To about seven digits of their range.

        A search magnifies the rounding errors that a change of units brings. On these points it
        takes the very same steps.
        """
        spread = np.exp(10 * coarsen(np.log(np.maximum(self.scatter, ROUNDING)) / 10))
        scatter = np.where(self.scatter > ROUNDING, spread, 0.0)
        fourth = coarsen(self.fourth / np.maximum(self.scatter, ROUNDING) ** 2) * scatter**2
        return replace(
            self, unit=coarsen(self.unit), mean=coarsen(self.mean), scatter=scatter, fourth=fourth
        )

    @property
    def replicates_differ(self) -> bool:
        return bool(self.scatter.max() > ROUNDING)

    def noise_of_means(self) -> Floats:
        """From the replicates alone. One pooled degree of freedom serves points that have none."""
        pooled = self.scatter.sum() / max(self.count.sum() - len(self), 1)
        return np.asarray((self.scatter + pooled) / self.count**2)


def gather_runs(X: Any, y: Any) -> tuple[Floats, Points, Ints]:
    """The checked outputs, their points, and the point of each run."""
    table = Table.read(X)
    outputs = read_outputs(y, len(table))
    return outputs, *Points.gather(Encoding.learn(table, None, None, None).unit(table), outputs)
