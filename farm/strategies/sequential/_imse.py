"""The default design: the runs that most lower the integrated mean squared error."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from farm.common.rows import Floats
from farm.core.history import History
from farm.core.strategy import Proposal, Stop
from farm.strategies.sequential._accuracy import FLAT, TRUSTED_REPEATS, reached
from farm.strategies.sequential._allocation import Allocation
from farm.strategies.sequential._fits import OutputFit, estimate, refit_due
from farm.strategies.steering import groundwork
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.sites import Sites, generator

if TYPE_CHECKING:
    from farm.strategies.sequential._strategy import Sequential
_MOST_STEERED = 1500  # points; past them a fit for each choice would cost more than it saves
_EXACT = 1e-5  # below this error Kriging's variance is rounding, and steers nothing
_RUNS_PER_PROBE = 30


class ImsePlanner:
    """Keeps nothing between choices but its space-filling sequence."""

    def __init__(self, strategy: "Sequential", history: History) -> None:
        self._strategy = strategy
        self._sites = Sites(history)
        k = history.region.k
        usual = np.clip((history.budget or 24 * k) // 4, k + 3, 10 * k)
        self._pilot = int(min(strategy.pilot or min(usual, 200 + k), self._sites.size))

    def choose(self, history: History, wanted: int) -> Proposal | Stop | None:
        evidence = Evidence(history, self._strategy.output)
        # Each choice adds a share of the runs, so that their number grows as a logarithm.
        share = min(0.15 if evidence.noisy else 0.1, 0.4 / (self._strategy.lag or 1))
        size = max(wanted, int(share * history.planned), 1)
        size = min(size, (history.budget or np.iinfo(np.int64).max) - history.planned)
        if not history.notes and (pilot := self._start(evidence)):
            return pilot
        used_up = not len(self._sites.unused(history, 1))
        if used_up and not evidence.noisy:
            # Repeat until the model shows noise, or surely has none.
            return groundwork.EXHAUSTED if evidence.deterministic else self._fill(evidence, wanted)
        usable = np.count_nonzero(evidence.usable)
        if used_up and evidence.repeatable.sum() == 1:
            return self._at_one_point(evidence, size)
        waiting = used_up and usable < np.count_nonzero(history.asked > evidence.finished)
        if usable < (2 if used_up else max(2 * self._pilot // 3, 2)) or waiting:
            return self._fill(evidence, size if not len(history.pending.point) else wanted)
        if missing := self._missing_replicates(evidence):
            return missing
        return self._steer(evidence, size)

    def _start(self, evidence: Evidence) -> Proposal | None:
        """What the store lacks of a pilot."""
        history = evidence.history
        room = (history.budget or self._pilot) - history.planned
        size = min(self._pilot - int(evidence.known.sum()), room)
        if size <= 0 or not history.region.k:
            return None
        points = self._sites.toward_faces(groundwork.hypercube(evidence, size))
        return groundwork.pilot(evidence, self._sites, points, self._least(evidence))

    def _least(self, evidence: Evidence) -> int:
        """The replicates that every point needs, where one run would mislead the metamodel.

        A ratio of a few sums is biased. Under common random numbers all first replicates share
        one error, which more points do not average out.
        """
        history = evidence.history
        ratio = history.ratios and self._strategy.output in (None, *history.ratios)
        if not (ratio or (history.common_random_numbers and evidence.noisy)):
            return 1
        runs = max(history.budget or 100 * self._pilot, history.planned)
        return max(int(min(2 * np.sqrt(runs), runs / (3 * self._pilot))), 1)

    def _missing_replicates(self, evidence: Evidence) -> Proposal | None:
        """The replicates that are due whatever the metamodel says."""
        short = groundwork.top_up(evidence, self._least(evidence))
        if short and evidence.known.sum() <= _MOST_STEERED:
            return short
        return groundwork.repeats_due(evidence, max(self._pilot // 4, 2) if evidence.noisy else 1)

    def _steer(self, evidence: Evidence, size: int) -> Proposal | Stop | None:
        history, accuracy = evidence.history, self._strategy.accuracy
        crowded = np.count_nonzero(history.asked) + (0 if evidence.noisy else size) > _MOST_STEERED
        if crowded and not (accuracy and refit_due(evidence)):
            return self._fill(evidence, size)
        rng = generator(history)
        fits, note = estimate(evidence, self._sites, accuracy, rng)
        if "reached" in note:
            return Proposal(history.points[:0], note=note)
        if (probe := self._probe(evidence, fits)) is not None:
            return Proposal(probe, note=note)
        steering = [fit for fit in fits.values() if fit.error > _EXACT]
        if steering and not crowded:
            allocation = Allocation(evidence, self._sites, steering, self._least(evidence), rng)
            points, replicates = allocation.batch(size)
            if len(points):
                return Proposal(points, replicates, note)
        answer = self._fill(evidence, size)
        return replace(answer, note=note) if isinstance(answer, Proposal) else answer

    def _probe(self, evidence: Evidence, fits: dict[str, OutputFit]) -> Floats | None:
        """A point to repeat if equal repeats may have hidden noise: the worst predicted one."""
        history = evidence.history
        allowed = min(max(evidence.repeats_needed, 2), 1 + history.planned // _RUNS_PER_PROBE)
        if evidence.noisy or evidence.repeats >= allowed:
            return None
        name, fit = max(fits.items(), key=lambda each: each[1].error)
        check = fit.metamodel.validate()
        point = history.observations(name).point[check.rows]
        misses = abs(check.residuals) * (evidence.inside & (history.asked == 1))[point]
        if check.q_squared > 0.99 or not misses.any():
            return None
        return history.points[point[[misses.argmax()]]]

    def _fill(self, evidence: Evidence, size: int) -> Proposal | Stop | None:
        return groundwork.fill(evidence, self._sites, size, self._least(evidence))

    def _at_one_point(self, evidence: Evidence, size: int) -> Proposal:
        """With one point to run, the error is the standard error over the mean."""
        history, accuracy = evidence.history, self._strategy.accuracy
        row = int(evidence.repeatable.argmax())
        point, errors = history.points[[row]], [0.0]
        for summary in evidence.summaries.values():
            if summary.variance[row] > 0:
                scale = max(abs(summary.mean[row]), FLAT * np.sqrt(summary.variance[row]))
                errors.append(float(summary.standard_error[row] / scale))
        error = max(errors)
        if accuracy and 0 < error <= accuracy and evidence.usable[row] > TRUSTED_REPEATS:
            return Proposal(point[:0], note=reached(error, accuracy))
        return Proposal(point, size, {"error": error} if error else {})
