"""Each output's metamodel with its estimated error, and when to refit it."""

from typing import Any, NamedTuple

import numpy as np

from farm.metamodels.kriging import Kriging
from farm.strategies.sequential._accuracy import believable, reached, relative_errors
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.refitting import rebuild, runs_at_last_fit
from farm.strategies.steering.sites import Sites


class OutputFit(NamedTuple):
    metamodel: Kriging
    evidence: Evidence
    error: float
    """The estimated root mean squared error over the surface's standard deviation."""
    cautious_error: float
    """The same, allowing for events that no run has shown."""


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
            name: OutputFit(each, own[name], *relative_errors(own[name], name, each, references))
            for name, each in metamodels.items()
        }
        error = max(fit.error for fit in fits.values())
        if not (accuracy and error <= accuracy):
            return fits, {"error": error, **note}
        if reason := _reason_to_go_on(evidence, sites, fits, accuracy):
            return fits, {"error": error, "unsure": reason, **note}
        if refit:
            return fits, reached(error, accuracy)
        refit = True  # only fresh hyperparameters may stop the design


def _reason_to_go_on(
    evidence: Evidence, sites: Sites, fits: dict[str, OutputFit], accuracy: float
) -> str | None:
    """What calls an estimated error into question, as a clause."""
    varying = {name: fit.metamodel for name, fit in fits.items() if name not in evidence.constants}
    if not varying or not believable(evidence, sites):
        return "the runs are too few to trust that"
    if max(fit.cautious_error for fit in fits.values()) > accuracy:
        return "the runs are too few to rule out a rare event that matters"
    if not evidence.noisy and any(
        name in evidence.unproven and not each.deterministic_ for name, each in varying.items()
    ):
        return "too few runs were repeated to tell whether the model is random"
    # Once every point has been run, it does not matter how well an unseen one is predicted.
    if len(sites.unused(evidence.history, 1)):
        for name, each in varying.items():
            if each.validate().faulty:
                return f"the metamodel of {name} validates badly"
    return None


def refit_due(evidence: Evidence) -> bool:
    """Whether the runs have grown enough to search the hyperparameters again."""
    growth = 1.4 if np.count_nonzero(evidence.usable) < 200 else 1.6
    return bool(evidence.usable.sum() >= growth * runs_at_last_fit(evidence.history))
