"""The default design: the runs that most lower the integrated mean squared error."""

from typing import TYPE_CHECKING, Any

import numpy as np

from farm.core.history import History
from farm.core.strategy import Proposal, Stop
from farm.strategies.sequential._accuracy import (
    FLAT,
    all_equal,
    reached,
    unseen_bias,
)
from farm.strategies.sequential._fits import estimate
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.imse.fit import OutputFit, References
from farm.strategies.steering.imse.planner import ImsePlanner
from farm.strategies.steering.imse.stopping import TRUSTED_REPEATS, believable

if TYPE_CHECKING:
    from farm.strategies.sequential._strategy import Sequential


class SurfacePlanner(ImsePlanner):
    """The variance matters wherever runs succeed, and a little more near the faces."""

    def __init__(self, strategy: "Sequential", history: History) -> None:
        self._accuracy = strategy.accuracy
        outputs, may_stop = strategy.named_outputs or None, bool(strategy.accuracy)
        super().__init__(
            history, outputs, pilot=strategy.pilot, lag=strategy.lag, may_stop=may_stop
        )

    def _assess(
        self, evidence: Evidence, rng: np.random.Generator
    ) -> tuple[dict[str, OutputFit], dict[str, Any]]:
        return estimate(evidence, self._sites, self._accuracy, rng)

    def _references(
        self, evidence: Evidence, fits: list[OutputFit], rng: np.random.Generator
    ) -> References:
        points = self._sites.toward_faces(self._sites.references(evidence.history, rng))
        return References(points, [fit.weights(points) for fit in fits], points[:0])

    def _all_equal(self, evidence: Evidence, size: int) -> Proposal | Stop | None:
        """Look for a run that differs. If the value may be a count, do so to the budget's end."""
        counts = any(value.is_integer() for value in evidence.constants.values())
        may_stop = self._accuracy and not (counts and evidence.history.budget)
        if may_stop and believable(evidence, self._sites):
            return all_equal(evidence)
        return self._fill(evidence, size)

    def _at_one_point(self, evidence: Evidence, size: int) -> Proposal:
        """With one point to run, the error is the standard error over the mean."""
        history, accuracy = evidence.history, self._accuracy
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
