"""Each output's metamodel with its estimated error, and whether that may stop the design."""

from typing import Any

import numpy as np

from farm.strategies.sequential._accuracy import reached, relative_errors
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.imse.fit import OutputFit, refit_due
from farm.strategies.steering.imse.stopping import reason_to_go_on
from farm.strategies.steering.refitting import rebuild
from farm.strategies.steering.sites import Sites


def estimate(
    evidence: Evidence, sites: Sites, accuracy: float | None, rng: np.random.Generator
) -> tuple[dict[str, OutputFit], dict[str, Any]]:
    """Each output's fit, and the next choice's note, which says if `accuracy` is "reached"."""
    references = sites.references(evidence.history, rng)
    own = {name: evidence.about(name) for name in evidence.summaries}
    refit = refit_due(evidence)
    while True:
        metamodels, note = rebuild(evidence.history, own, int(evidence.usable.sum()), refit=refit)
        errors = {k: relative_errors(own[k], k, each, references) for k, each in metamodels.items()}
        fits = {k: OutputFit(k, each, own[k], errors[k][0]) for k, each in metamodels.items()}
        error = max(fit.error for fit in fits.values())
        if not (accuracy and error <= accuracy):
            return fits, {"error": error, **note}
        rare = max(cautious for _, cautious in errors.values()) > accuracy
        if reason := reason_to_go_on(evidence, sites, metamodels, rare=rare):
            return fits, {"error": error, "unsure": reason, **note}
        if refit:
            return fits, reached(error, accuracy)
        refit = True  # only fresh hyperparameters may stop the design
