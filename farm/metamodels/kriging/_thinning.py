"""Fewer points that stand for many, so that a search stays quick."""

import heapq
from dataclasses import dataclass

import numpy as np

from farm.common.rows import Floats, Ints
from farm.metamodels._points import Points

_SLACK = 1.3  # so many times the wanted number of points are left as they are


@dataclass(frozen=True)
class Data:
    """Points, and the trend's terms at them."""

    points: Points
    basis: Floats

    def __len__(self) -> int:
        return len(self.points)

    @property
    def size(self) -> list[int]:
        """The numbers of points and of runs."""
        return [len(self), int(self.points.count.sum())]

    def exceeds(self, size: int) -> bool:
        return len(self) > _SLACK * size

    def subset(self, size: int) -> "Data":
        """Points at random. Those with many replicates say most, so they are favoured."""
        if not self.exceeds(size):
            return self
        keys = np.random.default_rng(0).exponential(size=len(self)) / self.points.count
        rows = np.argsort(keys, kind="stable")[:size]
        return Data(self.points.take(rows), self.basis[rows])

    def pooled(self, size: int) -> "Data":
        """Neighbouring points taken as replicates of their centre.

        Under heavy noise this keeps nearly all that the runs say, where a subset would lose most
        of the rare events.
        """
        if not self.exceeds(size):
            return self
        points, cell = self.points, self.cells(size)
        count, mean = np.bincount(cell, points.count).astype(float), self.average(cell, points.mean)
        square = (points.mean - mean[cell]) ** 2
        scatter = np.bincount(cell, points.scatter + points.count * square).astype(float)
        # Without the third powers, which are not kept, this is exact only for single runs.
        fourth = points.fourth + (6 * points.scatter + points.count * square) * square
        unit, basis = (
            np.column_stack([self.average(cell, column) for column in each.T])
            for each in (points.unit, self.basis)
        )
        first = points.row[np.unique(cell, return_index=True)[1]]
        fourth = np.bincount(cell, fourth).astype(float)
        return Data(Points(unit, mean, count, scatter, fourth, first, np.nan * mean), basis)

    def cells(self, size: int) -> Ints:
        """Each point's cell, from cutting the most spread out cell in two, again and again."""
        unit, count = self.points.unit, self.points.count

        def entry(rows: Ints) -> tuple[float, int, int, Ints]:
            spread = unit[rows].var(axis=0).round(12)
            return -spread.sum() * count[rows].sum(), int(rows[0]), int(spread.argmax()), rows

        heap = [entry(np.arange(len(self)))]
        while len(heap) < size and heap[0][0] < 0:
            _, _, axis, rows = heapq.heappop(heap)
            below = unit[rows, axis] < unit[rows, axis].mean()
            heapq.heappush(heap, entry(rows[below]))
            heapq.heappush(heap, entry(rows[~below]))
        cell = np.empty(len(self), dtype=np.int64)
        for number, (*_, rows) in enumerate(heap):
            cell[rows] = number
        return cell

    def average(self, cell: Ints, values: Floats) -> Floats:
        """The mean over each cell's runs of a value per point."""
        count = self.points.count
        return np.asarray(np.bincount(cell, count * values) / np.bincount(cell, count))
