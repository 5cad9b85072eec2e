"""The customised sequential designs of Van Beers and Kleijnen, and their baseline."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from farm.common.rows import Floats
from farm.core.distances import coordinates
from farm.core.history import History
from farm.core.strategy import Proposal, Stop
from farm.strategies.precision import more_replicates
from farm.strategies.sequential import _criteria
from farm.strategies.sequential._fits import estimate
from farm.strategies.sequential._geometry import MOST_VERTICES, between, is_vertex, maximin
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.sites import Sites, generator, space_filling

if TYPE_CHECKING:
    from farm.strategies.sequential._strategy import Sequential


class CustomisedPlanner:
    """A maximin pilot, then again and again the candidate whose prediction is least sure.

    With one worker, or `lag=1`, each step sees all earlier ones, as in the papers.
    """

    def __init__(self, strategy: "Sequential", history: History) -> None:
        self._strategy = strategy
        self._sites = Sites(history)
        self._replicates = strategy.replicates or 1
        k = history.region.k
        self._vertices = min(2**k, MOST_VERTICES)
        # One factor gives the papers' sizes: five points for the bootstrap, else four.
        inner = 2 * k + 1 if strategy.criterion == "bootstrap" else 2 * k
        self._pilot = strategy.pilot or self._vertices + inner

    def choose(self, history: History, wanted: int) -> Proposal | Stop | None:
        evidence = Evidence(history, self._strategy.output)
        own = history.points[(history.asked > 0) & evidence.inside]
        room = int(min((self._strategy.points or np.inf) - len(own), 2**62))
        if not history.notes and len(pilot := self._start(history, own, room)):
            return Proposal(pilot, self._replicates)
        if replicates := self._more_replicates(evidence):
            return replicates
        if room <= 0 or not len(self._sites.unused(history, 1)):
            if self._strategy.precision and len(history.pending.point):
                return None
            if room <= 0:
                return Stop("complete", f"The design has its {len(own):,} points.")
            return Stop("complete", "Every point of the region has been run.")
        count = min(max(wanted // self._replicates, 1), room)
        if np.count_nonzero(evidence.usable) < max(min(self._pilot, 3), 2 * self._pilot // 3):
            return Proposal(self._filling(evidence, count), self._replicates)
        return self._steer(evidence, own, count)

    def _start(self, history: History, own: Floats, room: int) -> Floats:
        """What the store lacks of a pilot. Candidates lie between points, so it needs vertices."""
        if not history.region.k:
            return self._sites.unused(history, 1)
        vertices = min(self._vertices, self._pilot) - int(is_vertex(history.region, own).sum())
        size = min(max(self._pilot - len(own), vertices), room)
        return maximin(self._sites, own, size, generator(history)) if size > 0 else own[:0]

    def _more_replicates(self, evidence: Evidence) -> Proposal | None:
        strategy, history = self._strategy, evidence.history
        if not (strategy.precision and strategy.confidence and strategy.max_replicates):
            return None
        more = np.maximum(self._replicates - history.asked, 0)
        for output in evidence.summaries:
            short = more_replicates(
                history,
                output,
                precision=strategy.precision,
                confidence=strategy.confidence,
                cap=strategy.max_replicates,
            )
            more = np.maximum(more, short)
        more *= evidence.repeatable
        return Proposal(history.points[more > 0], more[more > 0]) if more.any() else None

    def _steer(self, evidence: Evidence, own: Floats, count: int) -> Proposal:
        history, sites = evidence.history, self._sites
        rng = generator(history)
        _, note = estimate(evidence, sites, self._strategy.accuracy, rng)
        if "reached" in note:
            return Proposal(own[:0], note=note)
        candidates = between(history.region, own, rng)
        if self._strategy.criterion == "variance":
            spread = sites.block(512, rng)
            candidates = np.vstack([candidates, spread, sites.outward(spread, rng)])
        candidates = sites.new(history, candidates)
        if not len(candidates):
            candidates = sites.unused(history, 512)
        variance = sum(
            self._variance(evidence, output, candidates, rng) for output in evidence.summaries
        )
        variance = variance * evidence.success(candidates) ** 2 / evidence.cost(candidates)
        return Proposal(_winners(evidence, candidates, variance, count), self._replicates, note)

    def _variance(
        self, evidence: Evidence, output: str, candidates: Floats, rng: np.random.Generator
    ) -> Floats:
        """The variance of each candidate's prediction, over that of the points' means."""
        history, summary = evidence.history, evidence.summaries[output]
        means = summary.mean[summary.n > 0]
        if not np.ptp(means) > 0:
            return np.zeros(len(candidates))
        if resamples := self._strategy.resamples:
            variance = _criteria.bootstrap(history, output, candidates, resamples, rng)
        elif self._strategy.criterion == "jackknife":
            variance = _criteria.jackknife(history, output, candidates)
        else:
            variance = _criteria.kriging_variance(history, output, candidates)
        return np.asarray(variance / means.var())

    def _filling(self, evidence: Evidence, count: int) -> Floats:
        return space_filling(self._sites, evidence.history, count, evidence.success)


def _winners(evidence: Evidence, candidates: Floats, variance: Floats, count: int) -> Floats:
    """The candidates of most variance. A pending point removes the variance around it."""
    history = evidence.history
    at = coordinates(history.region, candidates)

    def gaps(points: Floats) -> Floats:
        squares = cdist(at, coordinates(history.region, points), "sqeuclidean")
        return np.asarray(np.maximum(squares.min(axis=1), 1e-30))

    known, planned = (gaps(history.points[n > 0]) for n in (evidence.usable, history.asked))
    # Where only rounding tells the candidates apart, the widest gap wins.
    variance = variance + (1e-6 * variance.max() + 1e-20) * known / known.max()
    rows: list[int] = []
    for _ in range(min(count, len(candidates))):
        score = variance * planned / known
        score[rows] = -1.0
        rows.append(int(score.argmax()))
        planned = np.minimum(planned, gaps(candidates[rows[-1:]]))
    return candidates[rows]
