"""When a metamodel's own estimate is good enough to stop a design on."""

from collections.abc import Mapping

import numpy as np

from farm.metamodels.kriging import Kriging
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.sites import Sites

TRUSTED_REPEATS = 10  # before an estimate of the noise may stop a design
_POINTS_PER_FACTOR = 5  # and as many again, before any estimate may


def believable(evidence: Evidence, sites: Sites) -> bool:
    """Whether there are runs enough for an estimate of the error to stop a design."""
    history = evidence.history
    points = np.count_nonzero(evidence.usable)
    needed = _POINTS_PER_FACTOR * (history.region.k + 1)
    if evidence.unseen or (points < needed and len(sites.unused(history, 1))):
        return False
    # Once points are plentiful, their residuals measure the noise as well as repeats do.
    spare = evidence.usable.sum() - min(points, 2 * needed)
    return bool(not evidence.noisy or spare >= TRUSTED_REPEATS)


def reason_to_go_on(
    evidence: Evidence, sites: Sites, metamodels: Mapping[str, Kriging], *, rare: bool = False
) -> str | None:
    """What calls an estimated error into question, as a clause.

    `rare` says that an event which no run has shown could spoil it.
    """
    varying = {name: each for name, each in metamodels.items() if name not in evidence.constants}
    if not varying or not believable(evidence, sites):
        return "the runs are too few to trust that"
    if rare:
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
