"""A metamodel's estimate of its own error, and the stop at a target for it."""

from typing import Any

import numpy as np

from farm.common.rows import Floats
from farm.common.text import percent
from farm.core.fitting import shared_noise
from farm.core.strategy import Stop
from farm.metamodels.kriging import Kriging
from farm.strategies.steering.evidence import Evidence

# A surface flatter than this share of one run's standard deviation is measured against that,
# or else no number of runs would make a flat surface accurate.
FLAT = 0.1
# An event that n runs have not shown may still have a chance of 3/n. It is allowed to be as large
# as the runs' range, or as so many of their standard deviations if that is less.
_RULE_OF_THREE, _LARGEST_EVENT = 3, 30


def unseen_bias(runs: Floats, noise: float) -> float:
    """By how much an event that no run has shown could move a random output's mean."""
    return _RULE_OF_THREE * float(min(np.ptp(runs), _LARGEST_EVENT * np.sqrt(noise))) / len(runs)


def relative_errors(
    evidence: Evidence, output: str, metamodel: Kriging, references: Floats
) -> tuple[float, float]:
    """The root mean squared error over the surface's standard deviation, and at most 1.

    The second figure also allows for events that no run has shown.
    """
    if output in evidence.constants:
        return float(output in evidence.unseen), float(output in evidence.unseen)
    weights = evidence.relevance(references)
    mean, sd = metamodel.predict(references, return_std=True)
    variance = _overconfidence(metamodel) * float(weights @ sd**2)
    noise = float(weights @ metamodel.noise(references))
    variance += shared_noise(evidence.history, metamodel, output) * noise
    if not variance > 0:
        return 0.0, 0.0
    scale = np.sqrt(max(float(weights @ (mean - weights @ mean) ** 2), FLAT**2 * noise, variance))
    bias = unseen_bias(evidence.history.observations(output).value, noise)
    return float(np.sqrt(variance) / scale), float(np.sqrt(variance + bias**2) / scale)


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


def all_equal(evidence: Evidence) -> Stop:
    runs = int(evidence.usable.sum())
    return Stop(
        "complete",
        f"All {runs:,} runs gave the same values, so there is no surface to learn. An event with a "
        f"chance under {100 * min(_RULE_OF_THREE / runs, 1):.2g}% may still have gone unseen.",
    )


def reached(error: float, accuracy: float) -> dict[str, Any]:
    """The note which records that a design has stopped for good."""
    sentence = (
        f"The estimated error is {100 * error:.3g}%, within the target of {percent(accuracy)}."
    )
    return {"error": error, "reached": sentence}
