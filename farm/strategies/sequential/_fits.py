"""Each output's metamodel with its estimated error, and when to refit it."""

from typing import Any, NamedTuple

import numpy as np

from farm.metamodels.kriging import Kriging
from farm.strategies.sequential._accuracy import believable, reached, relative_error
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.refitting import rebuild, runs_at_last_fit
from farm.strategies.steering.sites import Sites


class OutputFit(NamedTuple):
    metamodel: Kriging
    evidence: Evidence
    error: float
    """The estimated root mean squared error over the surface's standard deviation."""


def estimate(
    evidence: Evidence, sites: Sites, accuracy: float | None, rng: np.random.Generator
) -> tuple[dict[str, OutputFit], dict[str, Any]]:
    """Each output's fit, and the next choice's note, which says if `accuracy` is "reached"."""
    references = sites.references(evidence.history, rng)
    own = {name: evidence.about(name) for name in evidence.summaries}
    refit = refit_due(evidence)
    while True:
        metamodels, note = rebuild(evidence.history, own, int(evidence.usable.sum()), refit=refit)
        fits = {
            name: OutputFit(each, own[name], relative_error(own[name], name, each, references))
            for name, each in metamodels.items()
        }
        error = max(fit.error for fit in fits.values())
        if not (accuracy and error <= accuracy and believable(evidence, sites)):
            return fits, {"error": error, **note}
        if refit:
            return fits, reached(error, accuracy)
        refit = True  # only fresh hyperparameters may stop the design


def refit_due(evidence: Evidence) -> bool:
    """Whether the runs have grown enough to search the hyperparameters again."""
    growth = 1.4 if np.count_nonzero(evidence.usable) < 200 else 1.6
    return bool(evidence.usable.sum() >= growth * runs_at_last_fit(evidence.history))
