"""A simulator together with its true expected output."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import qmc

import farm


@dataclass(frozen=True, eq=False)
class Simulator:
    """`ranges` has a (low, high) or a `range` per factor. `truth` takes a column per factor."""

    run: Callable
    truth: Callable
    ranges: dict
    least: float = math.nan
    """The least expected output, where that is the question."""

    @property
    def name(self) -> str:
        return self.run.__name__

    @property
    def factors(self) -> dict:
        return {
            name: farm.Integer(each[0], each[-1]) if isinstance(each, range) else each
            for name, each in self.ranges.items()
        }

    def scale(self, unit: np.ndarray) -> dict:
        """Columns of factor values, from rows of the unit cube."""
        values = {}
        for u, (name, each) in zip(unit.T, self.ranges.items(), strict=True):
            whole = isinstance(each, range)
            low, width = each[0], len(each) if whole else each[1] - each[0]
            values[name] = low + ((u * width).astype(int) if whole else u * width)
        return values

    def study(self, points: int, replicates: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The runs of a Latin hypercube: a row of factor values and an output for each."""
        rng = np.random.default_rng(seed)
        unit = qmc.LatinHypercube(len(self.ranges), rng=rng).random(points)
        values = self.scale(unit.repeat(replicates, axis=0))
        rows = zip(*(column.tolist() for column in values.values()), strict=True)
        y = [self.run(rng=rng, **dict(zip(values, row, strict=True))) for row in rows]
        return np.column_stack(list(values.values())), np.array(y, dtype=float)

    @cached_property
    def probes(self) -> dict:
        """The 512 Sobol points at which error is measured."""
        return self.scale(qmc.Sobol(len(self.ranges), rng=np.random.default_rng(7)).random(512))

    @cached_property
    def means(self) -> np.ndarray:
        return self.truth(**self.probes)

    def error(self, predicted: np.ndarray) -> float:
        """The root mean squared error at the probes, over the surface's standard deviation."""
        return float(np.sqrt(np.mean((predicted - self.means) ** 2)) / self.means.std())

    def coverage(self, low: np.ndarray, high: np.ndarray) -> float:
        return float(np.mean((low <= self.means) & (self.means <= high)))


def columns(*values) -> tuple[np.ndarray, ...]:
    return np.broadcast_arrays(*(np.atleast_1d(each) for each in values))


def by_name(*simulators: Simulator) -> dict[str, Simulator]:
    return {each.name: each for each in simulators}
