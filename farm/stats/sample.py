"""Runs gathered by point. Every mean and variance of a point's runs comes from here."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from farm.common.rows import Floats, Ints


class Summary(NamedTuple):
    """A row per point. The mean of no runs and the variance of fewer than two are NaN."""

    n: Ints
    mean: Floats
    variance: Floats

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / np.maximum(self.n, 1))


@dataclass(frozen=True)
class Sample:
    """Runs by point. Under common random numbers, `stream` numbers each run's stream."""

    point: Ints
    value: Floats
    stream: Ints | None = None
    points: int = 0
    """How many points there are, if the last ones may have no runs."""

    @cached_property
    def summary(self) -> Summary:
        n = self.count.astype(np.int64)
        return Summary(n, self.mean, np.where(n > 1, self.variance, np.nan))

    @cached_property
    def count(self) -> Floats:
        return np.bincount(self.point, minlength=self.points).astype(float)

    @cached_property
    def mean(self) -> Floats:
        with np.errstate(invalid="ignore"):
            mean = self.total(self.value) / self.count
            # A second pass removes the rounding of the first, so equal runs have no variance.
            return mean + self.total(self.value - mean[self.point]) / self.count

    @cached_property
    def deviation(self) -> Floats:
        return self.value - self.mean[self.point]

    @cached_property
    def scatter(self) -> Floats:
        return self.total(self.deviation**2)

    @cached_property
    def variance(self) -> Floats:
        """Of one run; zero at a point without replicates."""
        return np.asarray(self.scatter / np.maximum(self.count - 1, 1))

    @property
    def pure_freedom(self) -> int:
        return len(self.point) - int(np.count_nonzero(self.count))

    def total(self, values: Floats) -> Floats:
        return np.bincount(self.point, values, self.points).astype(float)

    def complete(self) -> Floats:
        """A row per point, and a column per stream that every point has."""
        assert self.stream is not None
        whole = np.bincount(self.stream) == len(self.count)
        runs = whole[self.stream]
        table = np.empty((len(self.count), int(whole.sum())))
        table[self.point[runs], (np.cumsum(whole) - 1)[self.stream[runs]]] = self.value[runs]
        return table
