"""The default design: the runs that most lower the integrated mean squared error."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from farm.common.rows import Floats, Ints
from farm.core.history import History
from farm.core.strategy import Proposal, Stop
from farm.strategies.sequential._accuracy import (
    FLAT,
    TRUSTED_REPEATS,
    all_equal,
    believable,
    reached,
    unseen_bias,
)
from farm.strategies.sequential._allocation import Allocation
from farm.strategies.sequential._fits import OutputFit, estimate, refit_due
from farm.strategies.sequential._looking import look
from farm.strategies.sequential._spreading import is_local, spread
from farm.strategies.steering import groundwork
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.sites import Sites, generator

if TYPE_CHECKING:
    from farm.strategies.sequential._strategy import Sequential
# Past so many points, or so many being chosen or under way, new ones are chosen cell by cell.
_MANY, _MANY_AT_ONCE = 1500, 256
_MOST_STEERED = 50_000  # points; a fit to more would take too much of the coordinator's memory
_EXACT = 1e-5  # below this error Kriging's variance is rounding, and steers nothing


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
            if evidence.deterministic:
                return groundwork.EXHAUSTED
            if evidence.known.any():
                return groundwork.settle(evidence, size if evidence.unseen else wanted)
            return self._fill(evidence, wanted)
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
        if short and evidence.known.sum() <= _MANY:
            return short
        return groundwork.repeats_due(evidence, max(self._pilot // 4, 2) if evidence.noisy else 1)

    def _steer(self, evidence: Evidence, size: int) -> Proposal | Stop | None:
        history, accuracy = evidence.history, self._strategy.accuracy
        crowded = np.count_nonzero(history.asked) > _MOST_STEERED
        if crowded and not (accuracy and refit_due(evidence)):
            return self._fill(evidence, size)
        if len(evidence.constants) == len(evidence.summaries):
            return self._all_equal(evidence, size)
        rng = generator(history)
        fits, note = estimate(evidence, self._sites, accuracy, rng)
        if "reached" in note:
            return Proposal(history.points[:0], note=note)
        if probe := groundwork.probe(evidence, {k: fit.metamodel for k, fit in fits.items()}):
            return replace(probe, note=note)
        steering = [
            fit for k, fit in fits.items() if fit.error > _EXACT and k not in evidence.constants
        ]
        if steering and not crowded:
            least = self._least(evidence)
            quiet, runs = look(evidence, self._sites, fits, size if evidence.noisy else 0, rng)
            runs = np.where(history.asked_at(quiet) > 0, runs, np.maximum(runs, least))
            points, replicates = self._allocate(evidence, steering, size, rng)
            if len(points):
                return Proposal(np.vstack([points, quiet]), np.append(replicates, runs), note)
        answer = self._fill(evidence, size)
        return replace(answer, note=note) if isinstance(answer, Proposal) else answer

    def _allocate(
        self, evidence: Evidence, fits: list[OutputFit], size: int, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        history, least = evidence.history, self._least(evidence)
        many = np.count_nonzero(evidence.known) > _MANY
        if not evidence.noisy:
            at_once = size + np.count_nonzero(history.asked > evidence.finished)
            many = np.count_nonzero(history.asked) + size > _MANY or at_once > _MANY_AT_ONCE
        worst = max(fits, key=lambda fit: fit.error)
        if many and is_local(evidence, worst, self._sites.block(_MANY_AT_ONCE, rng)):
            points = spread(evidence, self._sites, fits, -(-size // least), rng)
            if len(points):
                return points, np.full(len(points), least)
        return Allocation(evidence, self._sites, fits, least, rng).batch(size)

    def _all_equal(self, evidence: Evidence, size: int) -> Proposal | Stop | None:
        """Look for a run that differs. If the value may be a count, do so to the budget's end."""
        counts = any(value.is_integer() for value in evidence.constants.values())
        may_stop = self._strategy.accuracy and not (counts and evidence.history.budget)
        if may_stop and believable(evidence, self._sites):
            return all_equal(evidence)
        return self._fill(evidence, size)

    def _fill(self, evidence: Evidence, size: int) -> Proposal | Stop | None:
        return groundwork.fill(evidence, self._sites, size, self._least(evidence))

    def _at_one_point(self, evidence: Evidence, size: int) -> Proposal:
        """With one point to run, the error is the standard error over the mean."""
        history, accuracy = evidence.history, self._strategy.accuracy
        row = int(evidence.repeatable.argmax())
        point, errors = history.points[[row]], [0.0]
        for name, summary in evidence.summaries.items():
            if (variance := summary.variance[row]) > 0:
                scale = max(abs(summary.mean[row]), FLAT * np.sqrt(variance))
                bias = unseen_bias(history.observations(name).value, variance)
                errors.append(float(max(summary.standard_error[row], bias) / scale))
        error = max(errors)
        trusted = evidence.usable[row] > TRUSTED_REPEATS and not evidence.unseen
        if accuracy and 0 < error <= accuracy and trusted:
            return Proposal(point[:0], note=reached(error, accuracy))
        return Proposal(point, size, {"error": error} if error else {})
