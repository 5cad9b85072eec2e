"""Runs gathered by point."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from farm.common.rows import Floats, Ints, run_keys
from farm.errors import InputError

_RESOLUTION = 2.0**-27  # rows that agree this closely on every coded axis are one point


@dataclass(frozen=True)
class Sample:
    """Runs by point. Under common random numbers, `stream` numbers each run's stream."""

    point: Ints
    value: Floats
    stream: Ints | None

    @cached_property
    def count(self) -> Floats:
        return np.bincount(self.point).astype(float)

    @cached_property
    def mean(self) -> Floats:
        mean = self.total(self.value) / self.count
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
        return len(self.point) - len(self.count)

    def total(self, values: Floats) -> Floats:
        return np.bincount(self.point, values).astype(float)

    def complete(self) -> Floats:
        """A row per point, and a column per stream that every point has."""
        assert self.stream is not None
        whole = np.bincount(self.stream) == len(self.count)
        runs = whole[self.stream]
        table = np.empty((len(self.count), int(whole.sum())))
        table[self.point[runs], (np.cumsum(whole) - 1)[self.stream[runs]]] = self.value[runs]
        return table


def gather(coded: Floats) -> tuple[Ints, Ints]:
    """Each point's first row, in order, and the point of each run."""
    point = np.zeros(len(coded), dtype=np.intp)
    for axis in coded.T:
        level = pd.factorize(np.round(axis / _RESOLUTION) + 0.0)[0]
        point = pd.factorize(point * len(coded) + level)[0]
    return np.unique(point, return_index=True)[1], point


def streams(replicate: Any, point: Ints) -> Ints:
    if np.shape(replicate) != point.shape or pd.isna(np.asarray(replicate)).any():
        raise InputError(f"replicate needs a label for each of the {len(point):,} rows of X.")
    stream = pd.factorize(np.asarray(replicate))[0]
    if (twice := pd.Index(run_keys(point, stream)).duplicated()).any():
        raise InputError(
            f"Row {twice.argmax()} repeats the point and the replicate of an earlier row, so it "
            "is the same run. Drop it, or label it anew."
        )
    return stream
