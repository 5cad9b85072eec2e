"""A metamodel's estimate of its own error, and the stop at a target for it."""

from typing import Any

import numpy as np

from farm.common.rows import Floats
from farm.common.text import percent
from farm.core.fitting import shared_noise
from farm.metamodels.kriging import Kriging
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.sites import Sites

# A surface flatter than this share of one run's standard deviation is measured against that,
# or else no number of runs would make a flat surface accurate.
FLAT = 0.1
TRUSTED_REPEATS = 10  # before an estimate of the noise may stop a design


def relative_error(
    evidence: Evidence, output: str, metamodel: Kriging, references: Floats
) -> float:
    """The root mean squared error over the surface's standard deviation, and at most 1."""
    weights = evidence.relevance(references)
    mean, sd = metamodel.predict(references, return_std=True)
    variance = _overconfidence(metamodel) * float(weights @ sd**2)
    noise = float(weights @ metamodel.noise(references))
    variance += shared_noise(evidence.history, metamodel, output) * noise
    spread = weights @ (mean - weights @ mean) ** 2
    flat = FLAT**2 * noise
    return float(np.sqrt(variance / np.max([spread, flat, variance]))) if variance > 0 else 0.0


def _overconfidence(metamodel: Kriging) -> float:
    """By how much left-out points miss more than the metamodel expects, as a variance ratio."""
    check = metamodel.validate()
    assert check.std is not None
    variance = check.std**2
    if not variance.any():
        return 1.0
    # Only the part of a miss that noise does not explain counts, by more than chance allows.
    excess = check.residuals**2 - check.noise
    margin = np.sqrt(2) * np.hypot.reduce(check.noise)
    return float(max((excess.sum() - margin) / variance.sum(), 1.0))


def believable(evidence: Evidence, sites: Sites) -> bool:
    """Whether there are runs enough for an estimate of the error to stop a design."""
    history = evidence.history
    points = np.count_nonzero(evidence.usable)
    if points < 5 * history.region.k + 5 and len(sites.unused(history, 1)):
        return False
    return bool(not evidence.noisy or evidence.usable.sum() >= points + TRUSTED_REPEATS)


def reached(error: float, accuracy: float) -> dict[str, Any]:
    """The note which records that a design has stopped for good."""
    sentence = (
        f"The estimated error is {100 * error:.3g}%, within the target of {percent(accuracy)}."
    )
    return {"error": error, "reached": sentence}
