"""Runs gathered by point. Every mean and variance of a point's runs comes from here."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Floats, Ints

_KNOWN = 1e6  # degrees of freedom of a standard error that was given, and is taken as exact


class Summary(NamedTuple):
    """A row per point. The mean of no runs and the variance of fewer than two are NaN.

    Where rows are means with a standard error, the variance is that which would give this error.
    """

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
    error: Floats | None = None
    """The standard error of each value that is a mean which came with one; NaN for a run."""

    @cached_property
    def summary(self) -> Summary:
        n = self.count.astype(np.int64)
        return Summary(n, self.mean, np.where(self.freedom > 0, self.variance, np.nan))

    @cached_property
    def count(self) -> Floats:
        return np.bincount(self.point, minlength=self.points).astype(float)

    @cached_property
    def stated(self) -> NDArray[np.bool_]:
        """The points whose precision is known from their rows' standard errors."""
        known = np.zeros(len(self.point)) if self.error is None else np.isfinite(self.error) * 1.0
        return self.total(known) > 0

    @cached_property
    def freedom(self) -> Floats:
        """The degrees of freedom of each point's variance."""
        return (
            self.count - 1 if self.error is None else np.where(self.stated, _KNOWN, self.count - 1)
        )

    @cached_property
    def mean(self) -> Floats:
        if self.error is not None:
            return np.where(self.stated, self._weighted[0], self._runs.mean)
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
        if self.error is not None:
            return np.where(self.stated, self._weighted[1] * self.count, self._runs.variance)
        return np.asarray(self.scatter / np.maximum(self.count - 1, 1))

    @cached_property
    def _runs(self) -> "Sample":
        """The rows that are plain runs."""
        assert self.error is not None
        plain = np.isnan(self.error)
        return Sample(self.point[plain], self.value[plain], points=len(self.count))

    @cached_property
    def _weighted(self) -> tuple[Floats, Floats]:
        """Each point's mean by its rows' precisions, and that mean's variance.

        A point's plain runs count as one more mean, if they show how precise that is.
        """
        assert self.error is not None
        runs, given = self._runs, np.isfinite(self.error)
        shown = np.flatnonzero(runs.variance > 0)
        point = np.append(self.point[given], shown)
        value = np.append(self.value[given], runs.mean[shown])
        variance = np.append(self.error[given] ** 2, runs.summary.standard_error[shown] ** 2)
        least = np.full(len(self.count), np.inf)
        np.minimum.at(least, point, variance)
        with np.errstate(invalid="ignore", divide="ignore"):
            weight = np.where(variance == least[point], 1.0, least[point] / variance)
            total = np.bincount(point, weight, len(least))
            return np.bincount(point, weight * value, len(least)) / total, least / total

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
