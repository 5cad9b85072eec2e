"""The runs of a search: a pilot, and then those that gain most."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from farm.common.rows import Floats, distinct_rows, find_rows
from farm.core.history import History
from farm.core.strategy import Proposal, Stop
from farm.strategies.optimize._gain import Gain
from farm.strategies.optimize._penalty import as_failures, unconfirmed
from farm.strategies.optimize._problem import Problem, Question
from farm.strategies.optimize._search import Search
from farm.strategies.steering import groundwork
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.refitting import rebuild, runs_at_last_fit
from farm.strategies.steering.sites import Sites, generator

if TYPE_CHECKING:
    from farm.strategies.optimize._strategy import Optimize
_SHARE = 0.1  # of the runs so far, that a choice adds, so that choices stay few
_MOST_PICKS = 24  # points in a choice for a noisy model; more runs become their replicates
_REFIT = 1.3  # the growth in runs at which hyperparameters are searched again
_SMALL_PILOT = 20  # points, which even a small budget can spare
_ON_FRONT = 0.7  # the share of the runs that go to new points of a front
_REPEATS = 3  # to measure the noise
_MOST_WAITING = 256  # points with pending runs that are counted as done, the latest first
# A block tells differences among its points. One more than the factors shows every direction, and
# large blocks leave too few streams to average over, or to show rare events.
_LARGEST_BLOCK = 8
_JOINS = 0.8  # of a block's gain per point; under 1, since the best contests go first


class OptimizePlanner:
    def __init__(self, strategy: "Optimize", history: History) -> None:
        self._strategy, self._sites = strategy, Sites(history)
        k = history.region.k
        budget = history.budget or 40 * k
        # Many factors cannot be covered anyway, and their search needs the runs for its steps.
        usual = min(budget // 4, max(budget // 8, _SMALL_PILOT), 10 * k, 200 + k)
        usual = max(usual, k + 3)
        self._pilot = int(min(strategy.pilot or usual, self._sites.size))
        self._block = min(k + 1, _LARGEST_BLOCK) if history.common_random_numbers else 1

    def choose(self, history: History, wanted: int) -> Proposal | Stop | None:
        answer = self._choose(history, wanted)
        if isinstance(answer, Proposal) and answer.blocks is None:
            return replace(answer, blocks=np.arange(len(answer.points)) // self._block)
        return answer

    def _choose(self, history: History, wanted: int) -> Proposal | Stop | None:
        question = Question(self._strategy, history) if history.names else None
        if question:
            if (doubted := unconfirmed(history, question.penalties)).any():
                return groundwork.repeat(history, doubted, 1)
            history = as_failures(history, question.penalties)
        names = question.measured if question else []
        every = Evidence(history, names)
        evidence = every.about(question.lead) if question else every
        if not history.notes and (pilot := self._start(evidence)):
            return pilot
        size = max(wanted, int(_SHARE * history.planned))
        used_up = not len(self._sites.unused(history, 1))
        if used_up and not every.noisy and every.known.any():
            if not every.deterministic:
                return groundwork.settle(every, size if every.unseen else wanted)
            unknown = evidence.repeatable & (evidence.usable == 0)
            return groundwork.repeat(history, unknown, 1) if unknown.any() else groundwork.EXHAUSTED
        fitted, least = question.fitted_points(history) if question else 0, self._least(every)
        if not question or (fitted < max(2 * self._pilot // 3, 2) and not (used_up and fitted > 1)):
            return groundwork.fill(evidence, self._sites, wanted, least)
        if len(every.constants) >= len(names):  # nothing yet tells one point from another
            return groundwork.fill(evidence, self._sites, size, least)
        due = _REPEATS if every.noisy else 1
        if repeats := groundwork.top_up(evidence, least) or groundwork.repeats_due(evidence, due):
            return repeats
        runs = int(history.ok.sum())
        refit = runs >= _REFIT * runs_at_last_fit(history)
        metamodels, note = rebuild(history, names, runs, refit=refit)
        if probe := groundwork.probe(every, metamodels):
            return replace(probe, note=note)
        problem, rng = Problem(question, evidence, metamodels), generator(history)
        steered = None
        if len(points := Search(problem, self._sites, rng).candidates()):
            note["leader"] = points[0].tolist()
            steered = self._steer(problem, every, points, size, rng)
        answer = steered or groundwork.fill(evidence, self._sites, size, least)
        return replace(answer, note=note) if isinstance(answer, Proposal) else answer

    def _start(self, evidence: Evidence) -> Proposal | None:
        """What the store lacks of a pilot. It holds the centre, which any answer should beat."""
        sites, region = self._sites, self._sites.region
        if (size := self._pilot - int(evidence.known.sum())) <= 0:
            return None
        if self._pilot == sites.size:
            return groundwork.pilot(evidence, sites, sites.pool, 1)
        points = groundwork.hypercube(evidence, size)
        centre = sites.new(evidence.history, region.scale(np.full((1, region.k), 0.5)))
        if len(centre) and len(points) and find_rows(points, centre)[0] < 0:
            points[abs(region.unscale(points) - 0.5).sum(axis=1).argmin()] = centre[0]
        return groundwork.pilot(evidence, sites, points, 1)

    def _least(self, evidence: Evidence) -> int:
        """The replicates that every point needs, since a ratio of a few sums is biased."""
        history = evidence.history
        if not evidence.noisy or not history.ratios:
            return 1
        runs = max(history.budget or 20 * self._pilot, history.planned)
        return max(int(min(np.sqrt(runs), runs / (2.5 * self._pilot))), 2)

    def _steer(
        self, problem: Problem, every: Evidence, points: Floats, size: int, rng: np.random.Generator
    ) -> Proposal | None:
        history, evidence, noisy = problem.history, problem.evidence, every.noisy
        pending = history.count(history.pending.point)
        waiting = problem.workable(history.points[pending > 0][-_MOST_WAITING:])
        points = distinct_rows(np.vstack([points, waiting]))[0]
        gain = Gain(problem, points, rng)
        for row, point in zip(find_rows(points, waiting), history.find(waiting), strict=True):
            gain.add_alone(int(row), pending[point])
        repeatable = np.append(evidence.repeatable, True)[history.find(points)] & noisy
        weight = ((history.asked_at(points) == 0) | repeatable) * evidence.success(points)
        weight /= evidence.cost(points)
        each = max(self._least(every), -(-size // _MOST_PICKS) if noisy else 1)
        picks, blocks = -(-size // each), list[list[int]]()
        if len(problem.signs) > 1:
            # Telling rivals apart takes few points. The others spread out over the likely front.
            run = history.asked_at(points) > 0
            for row in gain.additions(run, weight, rng.binomial(picks, _ON_FRONT)).tolist():
                gain.add_alone(row, each)
                blocks.append([row])
                weight[row] = 0.0
        weight, largest = weight * gain.plausible, self._block if noisy else 1
        blocks += _blocks(gain, weight, picks - len(blocks), each, largest, again=noisy)
        labels = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
        rows = [row for block in blocks for row in block]
        return Proposal(points[rows], each, blocks=labels) if rows else None


def _blocks(
    gain: Gain, weight: Floats, picks: int, each: int, largest: int, *, again: bool
) -> list[list[int]]:
    """About `picks` candidates of most weighted gain, in blocks that share random numbers.

    A block grows while one more point adds about as much as its others did on average, and more
    than it would apart. So blocks stay small where common random numbers do not help.
    """
    blocks: list[list[int]] = []
    while sum(map(len, blocks)) < picks:
        gain.begin_block(each)
        block, total = list[int](), 0.0
        while len(block) < largest:
            joining, apart = gain.gains() * weight
            joining[block] = 0.0
            row = int(joining.argmax())
            enough = max(apart.max(), _JOINS * total / len(block)) if block else 0.0
            if not joining[row] > enough:
                break
            gain.add(row)
            block.append(row)
            total += joining[row]
            weight[row] *= again
        if not block:
            break
        blocks.append(block)
    return blocks
