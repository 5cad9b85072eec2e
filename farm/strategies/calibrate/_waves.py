"""Metamodels of ever smaller parts of the region, each fitted where the last is plausible.

The posterior is often a thousandth of the region. A metamodel of the whole is too coarse to shape
it, but can rule most of the rest out. The waves follow from the runs alone, whatever chose them.
"""

from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from farm._siblings import designs
from farm.common.rows import Floats, Ints
from farm.core.history import History
from farm.metamodels.joint import Basis, Chance, Smoother, learn_lengths, usual_lengths
from farm.strategies.calibrate._likelihood import (
    FOLDS,
    Likelihood,
    Moments,
    Trial,
    canonical,
    cross_validate,
)
from farm.strategies.calibrate._matching import matched, ordered
from farm.strategies.calibrate._summaries import FEWEST, same_mode, summarise

if TYPE_CHECKING:
    from farm.strategies.calibrate._strategy import Calibrate

_MOST_WAVES, _RIVALS = 6, 3  # and how many of the last are tried for the answer
_MOST_RUNS = 2000  # in one wave's fit, which then adds next to nothing to one run's noise
_MISSED = 1e-3  # the chance that a wave rules out the true point
_SLACK = 0.6  # allows for a wave's likelihood being too sure, as if it were raised to this power
_NARROWER = 0.88  # a further wave must keep at most this share of the runs
_FRINGE = 5.0  # within so much of its floor a wave counts too, as later ones have few runs there
_STEEP = 3.0  # how many times faster the log likelihood falls where a wave rules a point out
_MOST_SUMMARIES, _RUNS_PER_SUMMARY = 20, 6
_MOST_MODES = 2  # splits in one wave


class Axes:
    """A column for each level, and for each number: its logarithm if the prior is more even so."""

    def __init__(self, region: "designs.Region") -> None:
        low, middle, high = region.scale(np.outer([_MISSED, 0.5, 1 - _MISSED], np.ones(region.k)))
        geometric = np.sqrt(abs(low * high))
        self.logs = (
            (low > 0)
            & (region.bounds[:, 0] >= 0)
            & (abs(middle - geometric) < abs(middle - (low + high) / 2) / 2)
        )
        self.logs[region.categorical] = False
        self._numbers = [j for j in range(region.k) if j not in region.categorical]
        self._least, last = low[self.logs] / 10, region.bounds[:, 1]
        self._levels = {j: np.arange(int(last[j] == 1), last[j] + 1) for j in region.categorical}
        self.spans = np.ptp(self(region.bounds.T), axis=0)
        self.spans[len(self._numbers) :] = 1.0

    def __call__(self, points: Floats) -> Floats:
        points = points.copy()
        points[:, self.logs] = np.log(points[:, self.logs].clip(self._least))
        levels = [points[:, [j]] == each for j, each in self._levels.items()]
        return np.hstack([points[:, self._numbers], *levels])


class Wave:
    """The likelihood of the observation over the part of the region in which some runs lie.

    It is the chance of a run of the observed kind, times the density of the summaries among those.
    A run that fails, or ends before the last observed step, is of another kind.
    """

    def __init__(self, waves: "Waves", runs: Ints) -> None:
        x, alike = waves.x[runs], waves.complete[runs]
        self._centre = x.mean(axis=0)
        spans = waves.axes.spans
        self._sd = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), spans / 3).clip(1e-12 * spans)
        x = self._local(x)
        terms = Basis(x, usual_lengths(x))(x)
        for split in range(_MOST_MODES + 1):
            smoother = Smoother(terms[alike])
            self.outputs = [each.take(runs[alike]) for each in waves.outputs]
            if split == _MOST_MODES or (same := same_mode(self.outputs, smoother)).all():
                break
            if split and same.mean() < 0.5:
                break
            alike[alike] = same
        self._chance = None if alike.all() else Chance(x, alike.astype(float))
        x, k, self.runs = x[alike], waves.region.k, runs[alike]
        """The places of its runs of the observed kind."""
        most = min(len(x) // _RUNS_PER_SUMMARY, waves.streams // 3, max(_MOST_SUMMARIES, 2 * k))
        self._x = x
        self.summaries = summarise(self.outputs, smoother, max(most, 3))
        values, self.observed = self.summaries.values[:-1], self.summaries.values[-1]
        error, self._most = self.summaries.error, 2 * k + 2
        leading = values @ canonical(smoother, values, error)[:, : k + 1]
        self._basis = Basis(x, learn_lengths(x, leading))
        self._own = self._basis(x)
        self.likelihood = Likelihood(self._own, values, error, self._most)
        self.floor = -np.inf
        """The log likelihood below which a point is ruled out."""

    def basis(self, x: Floats) -> Floats:
        return self._basis(self._local(x))

    def covariance(self, x: Floats) -> Floats:
        """That of the metamodel of the most telling combination, in units of its noise."""
        fit, terms = self.likelihood.fit, self.likelihood.smoother.place(self.basis(x)).terms
        spanned = (terms * fit.variances[:, 0]) @ terms.T + 1 / fit.runs
        return np.asarray(spanned + fit.ratio[0] * self._basis.rest(self._local(x)))

    def moments(self, x: Floats) -> Moments:
        return self.likelihood.moments(self.basis(x))

    def log(self, x: Floats, power: float = 1.0) -> Floats:
        return power * self.likelihood.log(self.observed, self.moments(x)) + self.log_chance(x)

    def log_chance(self, x: Floats) -> Floats:
        return self._chance.log(self._local(x)) if self._chance else np.zeros(len(x))

    def nearest(self, x: Floats, count: int) -> Ints:
        """For each point, the places of the nearest runs among those of the observed kind."""
        return np.argsort(cdist(self._local(x), self._x), axis=1, kind="stable")[:, :count]

    def trial(self, fold: Ints, judged: Ints) -> Trial:
        """`fold` has a number for every run, and `judged` are the places of some."""
        chosen = np.isin(self.runs, judged)
        return cross_validate(self._own, self.summaries, self._most, fold[self.runs], chosen)

    def _local(self, x: Floats) -> Floats:
        return np.asarray((x - self._centre) / self._sd)


class Waves:
    """There are none until enough runs have all the observed values."""

    def __init__(self, strategy: "Calibrate", history: History, fit: bool = True) -> None:
        """Without `fit`, the observations are only checked against the runs."""
        self.region, self.axes = history.region, Axes(history.region)
        self.rows = ordered(history)
        """The finished runs, in the order in which waves number them."""
        self.outputs = [
            matched(history, name, each, (strategy.error or {}).get(name, {}), self.rows)
            for name, each in (strategy.observed.items() if history.names else ())
        ]
        alike = history.ok[self.rows]
        for output in self.outputs:
            alike &= np.isfinite(output.runs).all(axis=1)
        self.complete = alike
        """The runs that have all the observed values."""
        point, replicate, _ = history.finished.take(self.rows)
        self.x = self.axes(history.points[point])
        self._stream = replicate if history.common_random_numbers else np.arange(len(point))
        shares = np.bincount(self._stream[alike])
        self.streams = round(alike.sum() ** 2 / max(shares @ shares, 1))
        """The number of random streams, counting for less if a few have most of the runs."""
        self.fewest = 16 + 4 * self.region.k
        """The runs that a wave keeps for the next, however implausible they are."""
        self.waves: list[Wave] = []
        if fit and alike.sum() >= FEWEST and len(np.unique(point[alike])) > 1:
            self._narrow()

    def _narrow(self) -> None:
        k, inside, fewest = self.region.k, np.arange(len(self.x)), self.fewest
        while True:
            self.waves.append(wave := Wave(self, _thinned(inside, self.complete)))
            logs = wave.log(self.x[inside])
            ranked = -np.sort(-logs[np.isin(inside, wave.runs)])
            if len(self.waves) == _MOST_WAVES or len(ranked) <= fewest:
                break
            free = np.clip(wave.likelihood.size, 1, k)
            wave.floor = ranked[0] - chdtri(free, _MISSED) / 2 / _SLACK
            kept = logs >= min(wave.floor, ranked[fewest - 1])
            if kept.mean() > _NARROWER:
                break
            inside = inside[kept]

    def trials(self) -> dict[int, Trial]:
        """Of the last waves, on the runs that they share.

        A narrower wave has less to get wrong, but fewer runs to learn from.
        """
        last = dict(list(enumerate(self.waves))[-_RIVALS:])
        shared = reduce(np.intersect1d, (each.runs for each in last.values()))
        if len(shared) < self.fewest:
            last, shared = {len(self.waves) - 1: self.waves[-1]}, self.waves[-1].runs
        # Runs that share a stream are left out together.
        fold = np.random.default_rng(0).permutation(self._stream.max() + 1)[self._stream] % FOLDS
        return {place: wave.trial(fold, shared) for place, wave in last.items()}

    def logs(self, points: Floats, wave: int, power: float = 1.0) -> Floats:
        """The log likelihood by each wave up to `wave`, as rows; the last at that `power`.

        Each has a penalty where an earlier one rules a point out.
        """
        x = self.axes(points)
        own = np.array(
            [*(each.log(x) for each in self.waves[:wave]), self.waves[wave].log(x, power)]
        )
        floors = np.array([each.floor for each in self.waves[:wave]])
        short = floors[:, None] - own[:-1]
        own[1:] -= ((short + _FRINGE).clip(0) + _STEEP * short.clip(0)).cumsum(axis=0)
        return own


def _thinned(rows: Ints, alike: NDArray[np.bool_]) -> Ints:
    """At most about `_MOST_RUNS` of them, and always enough of the observed kind."""
    if len(rows) <= _MOST_RUNS:
        return rows
    rows = np.random.default_rng(0).permutation(rows)
    return np.union1d(rows[:_MOST_RUNS], rows[alike[rows]][:FEWEST])
