"""Runs laid out as policies by noise points, and the loss that they show."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from farm._siblings import designs
from farm.analysis._comparison import Differences, by_row
from farm.analysis._data import Data
from farm.common.rows import Floats, Ints, distinct_rows
from farm.common.text import ONE_STREAM
from farm.errors import InputError
from farm.stats.student import interval, pooled_freedom


def roles(region: "designs.Region") -> tuple[list[int], list[int]]:
    """The columns of the decision factors, and those of the noise factors."""
    noise = [j for j, factor in enumerate(region.factors.values()) if factor.role == "noise"]
    if not 0 < len(noise) < region.k:
        raise InputError(
            "Robustness needs both decision and noise factors that vary. Give at least one factor "
            f'role="{"decision" if noise else "noise"}"; for a table, do so in the factors of '
            "farm.from_table."
        )
    return [j for j in range(region.k) if j not in noise], noise


@dataclass(frozen=True)
class Crossing:
    """Each run's policy, noise point and replicate, all counted from 0.

    The noise points weigh equally. They are taken as a sample of the noise, and so are the unit of
    every error; under common random numbers the streams add an error of their own. But if they are
    a `census` of the noise, only the replicates make errors.
    """

    policies: Floats
    """A point of the region for each policy. Its noise factors mean nothing."""
    policy: Ints
    noise: Ints
    replicate: Ints
    value: Floats
    target: float
    paired: bool
    census: bool = False

    def cells(self, values: Floats, across: Ints) -> Floats:
        """The means of `values`, a row per policy; NaN where there is no run."""
        shape = len(self.policies), int(across.max()) + 1
        cell, size = self.policy * shape[1] + across, shape[0] * shape[1]
        with np.errstate(invalid="ignore"):
            means = np.bincount(cell, values, size) / np.bincount(cell, minlength=size)
        return means.reshape(shape)

    def _tables(self, values: Floats) -> list[Floats]:
        """The means by noise point, and by replicate where those bear on the error."""
        tables = [self.cells(values, self.noise)]
        if self.census or self.paired:
            runs = np.zeros((len(self.policies), self.replicate.max() + 1))
            np.add.at(runs, (self.policy, self.replicate), 1)
            # A replicate that lacks some noise points would differ for that reason alone.
            whole = runs >= (1 if self.census else 0.9) * runs.max(axis=1, keepdims=True)
            tables.append(np.where(whole, self.cells(values, self.replicate), np.nan))
        return tables

    def _estimate(self, tables: list[Floats]) -> Differences:
        first, *others = map(by_row, tables)
        parts = [(first.se**2, first.freedom)]
        parts += [(np.nan_to_num(other.se**2), other.freedom) for other in others]
        se, freedom = np.sqrt(sum(variance for variance, _ in parts)), pooled_freedom(*parts)
        if self.census:
            known = np.isfinite(tables[0]).all(axis=1) & np.isfinite(others[0].se)
            se, freedom = np.where(known, others[0][1:], [se, freedom])
        return Differences(first.estimate, np.asarray(se), freedom)

    @cached_property
    def mean(self) -> Differences:
        return self._estimate(self._tables(self.value))

    @cached_property
    def squares(self) -> Floats:
        """Each run's squared distance from its policy's mean."""
        return (self.value - self.mean.estimate[self.policy]) ** 2

    @cached_property
    def _losses(self) -> list[Floats]:
        return self._tables((self.value - self.target) ** 2)

    def compare(self, base: int) -> Differences:
        """Each policy's loss minus that of `base`, over the noise points that they share."""
        return self._estimate([table - table[base] for table in self._losses])

    def figures(self, alpha: float) -> dict[str, Any]:
        variance, loss = self._estimate(self._tables(self.squares)), self._estimate(self._losses)
        return {
            "noise_points": np.isfinite(self._losses[0]).sum(axis=1),
            **loss_figures(self.mean, variance, loss, alpha),
        }

    @property
    def note(self) -> str:
        if not self.paired or np.ptp(self.replicate):
            return ""
        return ONE_STREAM


def loss_figures(
    mean: Differences, variance: Differences, loss: Differences, alpha: float
) -> dict[str, Any]:
    # A mean of squares is skewed, and its logarithm much less so.
    ends = interval(0 * loss.se, loss.se / np.maximum(loss.estimate, 1e-300), loss.freedom, alpha)
    return {
        "mean": mean.estimate,
        "mean_se": mean.se,
        "variance": variance.estimate,
        "variance_se": variance.se,
        "loss": loss.estimate,
        "loss_se": loss.se,
        "low": loss.estimate * np.exp(ends["low"]),
        "high": loss.estimate * np.exp(np.minimum(ends["high"], 100)),
    }


def find_crossing(data: Data, target: float, insist: bool) -> Crossing | None:
    """The crossed design among the points, planned ones included, with the runs that it has."""
    planned = data.history.points
    policy, noise = (distinct_rows(planned[:, columns])[1] for columns in roles(data.region))
    repeated = np.bincount(policy) > 1
    # Grow a block from the noise point that most policies share.
    rows = np.isin(np.arange(len(repeated)), policy[noise == np.bincount(noise).argmax()])
    shared = 2 * np.bincount(noise, rows[policy]) > rows.sum()
    rows = 2 * np.bincount(policy, shared[noise]) >= shared.sum()
    # A fraction holds small blocks too, and so do a few confirmation runs.
    crossed = 2 * rows.sum() > (repeated.sum() if rows.sum() > 3 else len(rows))
    point = data.numbers[data.sample.point]
    part = data.region.part(columns := roles(data.region)[1])
    census = shared.sum() == part.size
    # A few levels of a range, as in a fraction, are no sample of the noise to average over.
    seen = [len(np.unique(each)) for each in planned[np.ix_(shared[noise], columns)].T]
    counts = [part.part([j]).size for j in range(part.k)]
    sampled = shared.sum() > 4 and not any(
        1 < levels < min(count, 4) for levels, count in zip(seen, counts, strict=True)
    )
    if crossed and shared.sum() > 1 and (census or sampled or insist):
        runs = (rows[policy] & shared[noise])[point]
    else:
        runs = repeated[policy][point] & insist
    if not runs.any():
        if insist:
            raise InputError(
                'No policy has runs at two noise points. Run the design "crossed", or pass '
                'design="combined".'
            )
        return None
    point = point[runs]
    _, first, policies = np.unique(policy[point], return_index=True, return_inverse=True)
    return Crossing(
        planned[point[first]],
        policies,
        np.unique(noise[point], return_inverse=True)[1],
        data.replicate[runs],
        data.sample.value[runs],
        target,
        data.paired,
        census=bool(census and crossed),
    )
