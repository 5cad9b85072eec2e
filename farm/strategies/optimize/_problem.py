"""What the metamodels say of the goal and the limits, and the best point by them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from farm.common.rows import Floats, Ints, distinct_rows
from farm.core.fitting import expected
from farm.core.history import History
from farm.metamodels.kriging import Kriging
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.sites import Sites

if TYPE_CHECKING:
    from farm.strategies.optimize._strategy import Optimize
_CAUTION = 0.5  # standard errors added to a prediction, so that no wild guess is the answer
_STARTS = 8

Predictions = dict[str, tuple[Floats, Floats]]
"""Each output's means and standard errors."""


@dataclass(frozen=True)
class Limit:
    output: str
    low: float = -np.inf
    high: float = np.inf

    def chance(self, mean: Floats, sd: Floats) -> Floats:
        """The probability that the expected output is within the limit."""
        # An output that is known to be right at its limit meets it.
        slack = 1e-9 * max(abs(end) for end in (self.low, self.high, 1e-200) if np.isfinite(end))
        sd = np.maximum(sd, slack / 10)
        with np.errstate(over="ignore"):
            under = ndtr((self.high + slack - mean) / sd) if self.high < np.inf else 1.0
            short = ndtr((self.low - slack - mean) / sd) if self.low > -np.inf else 0.0
        return np.asarray(under - short)

    def excess(self, mean: Floats, sd: Floats) -> Floats:
        """By how many standard errors the limit is missed."""
        beyond = np.maximum(mean - self.high, self.low - mean)
        return np.asarray(beyond / (sd + 1e-9 * abs(beyond) + np.finfo(float).tiny))


def served(strategy: "Optimize", history: History) -> list[str]:
    """The goal's output, and then those with limits."""
    names = [strategy.output, *(strategy.limits or ())]
    return list(dict.fromkeys(history.output(name) for name in names))


def fitted_points(strategy: "Optimize", history: History) -> int:
    """The fewest points that any of the metamodels would have."""
    if not history.values:
        return 0
    return min(int((history.summary(name).n > 0).sum()) for name in served(strategy, history))


def past_leaders(history: History) -> Floats:
    """The point that looked best at each choice. All of them meet the constraints."""
    leaders = [note["leader"] for note in history.notes if "leader" in note]
    return np.array(leaders, dtype=float).reshape(-1, history.region.k)


class FittedProblem:
    """Costs are the goal's output with the sign that makes less better."""

    def __init__(
        self, strategy: "Optimize", evidence: Evidence, metamodels: dict[str, Kriging]
    ) -> None:
        self.evidence, self.metamodels = evidence, metamodels
        self.history = history = evidence.history
        self.output = history.output(strategy.output)
        self.sign = 1 if strategy.goal == "min" else -1
        self.limits = [Limit(name, **ends) for name, ends in (strategy.limits or {}).items()]
        self.confidence = strategy.confidence
        self.visited = history.points[evidence.known]
        self.widening = dict.fromkeys(metamodels, 1.0)
        """By what each output's standard errors are multiplied."""

    def predict(self, output: str, points: Floats) -> tuple[Floats, Floats]:
        mean, sd = expected(self.history, self.metamodels[output], output, points)
        return mean, sd * self.widening[output]

    def chance(self, points: Floats) -> tuple[Floats, Floats]:
        """The probability of meeting all limits, and the worst miss in standard errors."""
        predictions = {each.output: self.predict(each.output, points) for each in self.limits}
        return self._against_limits(predictions, (len(points),))

    def _against_limits(
        self, predictions: Predictions, shape: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        chance, excess = np.ones(shape), np.full(shape, -np.inf)
        for limit in self.limits:
            mean, sd = predictions[limit.output]
            chance *= limit.chance(mean, sd)
            excess = np.maximum(excess, limit.excess(mean, sd))
        return chance, excess

    def workable(self, points: Floats) -> Floats:
        """Those of the points that are feasible, and where runs are not expected to fail."""
        points = distinct_rows(points)[0]
        points = points[self.history.region.feasible(points)]
        if not len(points) or not len(self.visited):
            return points
        usual = np.median(self.evidence.success(self.visited))
        return points[self.evidence.success(points) >= 0.75 * usual]

    def ranked(self, points: Floats) -> Floats:
        """First the points that surely meet the limits, by cost; then the others, by nearness."""
        return points[self.order({name: self.predict(name, points) for name in self.metamodels})]

    def order(self, predictions: Predictions) -> Ints:
        """The same order, along the predictions' last axis."""
        mean, sd = predictions[self.output]
        chance, excess = self._against_limits(predictions, mean.shape)
        # The best point tends to lie right at a limit, so keep its whole interval inside.
        shortfall = np.where(chance >= (1 + self.confidence) / 2, -np.inf, excess)
        return np.asarray(np.lexsort((self.sign * mean + _CAUTION * sd, shortfall)))

    def leaders(
        self, sites: Sites, starts: Floats, rounds: int, rng: np.random.Generator
    ) -> Floats:
        """The best few points, by a random search in ever smaller steps from the best `starts`."""
        best = self.ranked(starts)[:_STARTS]
        for step in np.geomspace(0.1, 0.1 / 1.6**rounds, rounds):
            moved = self.workable(nearby(sites, best.repeat(24, axis=0), step, rng))
            best = self.ranked(distinct_rows(np.vstack([best, moved]))[0])[:_STARTS]
        return best


def nearby(sites: Sites, points: Floats, step: float, rng: np.random.Generator) -> Floats:
    """Each point with some factors moved by about `step`, and now and then one drawn afresh."""
    k = points.shape[1]
    moves = rng.random(points.shape) < rng.uniform(1 / k, 1, (len(points), 1))
    moved = np.where(moves, sites.around(points, step, rng), points)
    # No small step changes a factor with few levels.
    fresh = sites.pool[rng.integers(len(sites.pool), size=len(points))]
    return sites.drawn_in(np.where(rng.random(points.shape) < 0.25 / k, fresh, moved))
