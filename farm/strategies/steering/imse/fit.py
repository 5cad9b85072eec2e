"""What a design knows of an output when it chooses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from farm.common.rows import Floats
from farm.metamodels.kriging import Kriging
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.refitting import runs_at_last_fit


class OutputFit(NamedTuple):
    output: str
    metamodel: Kriging
    evidence: Evidence
    error: float
    """What there is to gain on this output, in terms that hold for all outputs."""
    focus: Callable[[Floats], Floats] | None = None
    """How much the variance matters at each point, if not everywhere alike."""
    least_noise: float = 0.0
    """No run is counted on to have a smaller variance."""

    def weights(self, points: Floats) -> Floats:
        weights = self.evidence.relevance(points)
        return weights * self.focus(points) if self.focus else weights


class References(NamedTuple):
    """The points over which the variances are integrated."""

    points: Floats
    weights: list[Floats]
    """For each output."""
    candidates: Floats
    """Points that are worth considering for runs, beside those that fill the region."""


def refit_due(evidence: Evidence) -> bool:
    """Whether the runs have grown enough to search the hyperparameters again."""
    growth = 1.4 if np.count_nonzero(evidence.usable) < 200 else 1.6
    return bool(evidence.usable.sum() >= growth * runs_at_last_fit(evidence.history))
