"""The runs of a search: a pilot, and then those with the largest knowledge gradient."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from farm.common.rows import Floats, distinct_rows, find_rows
from farm.core.history import History
from farm.core.strategy import Proposal, Stop
from farm.strategies.optimize._gain import Gain
from farm.strategies.optimize._penalty import CHECKS, as_failures, penalised
from farm.strategies.optimize._problem import (
    FittedProblem,
    fitted_points,
    nearby,
    past_leaders,
    served,
)
from farm.strategies.steering import groundwork
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.refitting import rebuild, runs_at_last_fit
from farm.strategies.steering.sites import Sites, generator

if TYPE_CHECKING:
    from farm.strategies.optimize._strategy import Optimize
_SHARE = 0.07  # of the runs so far, that a choice adds, so that choices stay few
_MOST_PICKS = 8  # points in a choice for a noisy model; more runs become their replicates
_REFIT = 1.3  # the growth in runs at which hyperparameters are searched again
_REPEATS = 3  # to measure the noise


class OptimizePlanner:
    def __init__(self, strategy: "Optimize", history: History) -> None:
        self._strategy, self._sites = strategy, Sites(history)
        k = history.region.k
        usual = np.clip((history.budget or 40 * k) // 4, k + 3, min(10 * k, 200 + k))
        self._pilot = int(min(strategy.pilot or usual, self._sites.size))

    def choose(self, history: History, wanted: int) -> Proposal | Stop | None:
        strategy = self._strategy
        names = served(strategy, history) if history.names else []
        if names:
            penalties = penalised(history, names[0], 1 if strategy.goal == "min" else -1)
            if check := _check_penalties(history, penalties):
                return check
            history = as_failures(history, penalties)
        every = Evidence(history, names)
        evidence = every.about(names[0]) if names else every
        if not history.notes and (pilot := self._start(evidence)):
            return pilot
        size = max(wanted, int(_SHARE * history.planned))
        used_up = not len(self._sites.unused(history, 1))
        if used_up and not every.noisy and every.known.any():
            if not every.deterministic:
                return groundwork.settle(every, size if every.unseen else wanted)
            unknown = evidence.repeatable & (evidence.usable == 0)
            return groundwork.repeat(history, unknown, 1) if unknown.any() else groundwork.EXHAUSTED
        fitted, least = fitted_points(strategy, history), self._least(every)
        if fitted < max(2 * self._pilot // 3, 2) and not (used_up and fitted > 1):
            return groundwork.fill(evidence, self._sites, wanted, least)
        if len(every.constants) == len(names):  # nothing yet tells one point from another
            return groundwork.fill(evidence, self._sites, size, least)
        due = _REPEATS if every.noisy else 1
        if repeats := groundwork.top_up(evidence, least) or groundwork.repeats_due(evidence, due):
            return repeats
        runs = int(history.ok.sum())
        refit = runs >= _REFIT * runs_at_last_fit(history)
        metamodels, note = rebuild(history, names, runs, refit=refit)
        if probe := groundwork.probe(every, metamodels):
            return replace(probe, note=note)
        problem, rng = FittedProblem(self._strategy, evidence, metamodels), generator(history)
        candidates = self._candidates(problem, rng)
        note["leader"] = candidates[0].tolist()
        steered = self._steer(problem, every, candidates, size, rng)
        answer = steered or groundwork.fill(evidence, self._sites, size, least)
        return replace(answer, note=note) if isinstance(answer, Proposal) else answer

    def _start(self, evidence: Evidence) -> Proposal | None:
        """What the store lacks of a pilot."""
        sites = self._sites
        if (size := self._pilot - int(evidence.known.sum())) <= 0:
            return None
        points = sites.pool if self._pilot == sites.size else groundwork.hypercube(evidence, size)
        return groundwork.pilot(evidence, sites, points, 1)

    def _least(self, evidence: Evidence) -> int:
        """The replicates that every point needs.

        A ratio of a few sums is biased, and under common random numbers all first replicates share
        one error.
        """
        history = evidence.history
        if not evidence.noisy or not (history.ratios or history.common_random_numbers):
            return 1
        runs = max(history.budget or 20 * self._pilot, history.planned)
        return max(int(min(np.sqrt(runs), runs / (2.5 * self._pilot))), 2)

    def _steer(
        self,
        problem: FittedProblem,
        every: Evidence,
        candidates: Floats,
        size: int,
        rng: np.random.Generator,
    ) -> Proposal | None:
        history, evidence = problem.history, problem.evidence
        pending = history.count(history.pending.point)
        waiting = history.points[pending > 0]
        candidates = distinct_rows(np.vstack([candidates, waiting]))[0]
        gain = Gain(problem, candidates)
        for row, runs in zip(find_rows(candidates, waiting), pending[pending > 0], strict=True):
            gain.add(int(row), runs)
        noisy = every.noisy
        number = history.find(candidates)
        new = history.asked_at(candidates) == 0
        allowed = new | (np.append(evidence.repeatable, True)[number] & noisy)
        success = evidence.success(candidates)
        each = max(self._least(every), size // _MOST_PICKS if noisy else 1)
        replicates = np.zeros(len(candidates), dtype=np.int64)
        while replicates.sum() < size:
            # One run seldom changes the answer, so its gain says little: look further ahead.
            gains = gain.of(max(each, _SHARE * history.planned), rng) * success * allowed
            if noisy and not gains.max() > 0:
                gains = gain.upset(each) * success * allowed
            if not gains.max() > 0:
                break
            row = int(gains.argmax())
            gain.add(row, each)
            replicates[row] += each
            allowed[row] = noisy
        chosen = replicates > 0
        return Proposal(candidates[chosen], replicates[chosen]) if chosen.any() else None

    def _candidates(self, problem: FittedProblem, rng: np.random.Generator) -> Floats:
        """The leaders and their surroundings, promising points elsewhere, and a few at random."""
        sites = self._sites
        block = sites.block(1024, rng)
        wide = problem.workable(np.vstack([block, sites.outward(block[:256], rng)]))
        last = problem.workable(past_leaders(problem.history)[-1:])
        starts = distinct_rows(np.vstack([problem.visited, last, wide]))[0]
        if not len(starts):
            return block
        leaders = problem.leaders(sites, starts, 4, rng)
        hopeful = _promising(problem, wide, leaders[:1], 56)
        visited = _promising(problem, problem.visited, leaders[:1], 16)
        around = [
            nearby(sites, centres, step, rng)
            for centres, step in (
                (leaders.repeat(2, axis=0), 0.01),
                (leaders.repeat(2, axis=0), 0.04),
                (leaders.repeat(2, axis=0), 0.15),
                (np.vstack([hopeful[:8], visited]), 0.05),
            )
        ]
        return np.vstack([leaders, hopeful, visited, wide[:8], problem.workable(np.vstack(around))])


def _check_penalties(history: History, penalties: NDArray[np.bool_]) -> Proposal | None:
    """A repeat of a point that gave a penalty, until enough have shown that it is no chance."""
    among = (history.count(history.finished.point[penalties]) > 0) & history.region.feasible(
        history.points
    )
    if not among.any() or (history.asked[among] - 1).sum() >= CHECKS:
        return None
    return groundwork.repeat(history, among, 1)


def _promising(problem: FittedProblem, points: Floats, leader: Floats, count: int) -> Floats:
    """The points most likely to beat the leader and meet the limits."""
    if len(points) <= count:
        return points
    mean, sd = problem.predict(problem.output, np.vstack([leader, points]))
    lead = problem.sign * (mean[0] - mean[1:])
    excess = problem.chance(points)[1]
    score = log_ndtr(-excess)
    if problem.chance(leader)[0][0] > 0.5:
        score += log_ndtr(lead / (np.hypot(sd[1:], sd[0]) + 1e-9 * abs(lead) + 1e-300))
    return points[np.argsort(-score, kind="stable")[:count]]
