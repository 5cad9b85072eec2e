"""How much repeats that agree say for a deterministic model."""

import numpy as np

from farm.common.rows import Floats, Ints

# A repeat of a random model may agree by chance, as when two epidemics both die out at once. This
# chance is allowed for even at a value that no other point has.
_TIE = 0.3

CERTAIN = -float(np.log(0.01))
"""The evidence that settles the matter: four repeats, if their values are their points' own."""


def tie_chance(mean: Floats) -> Floats:
    """Per point, the chance that a random model would repeat its value.

    That is high for a value that many points share, such as zero.
    """
    _, value, times = np.unique(mean, return_inverse=True, return_counts=True)
    return np.maximum((times[value] - 1) / max(len(mean) - 1, 1), _TIE)


def tie_evidence(mean: Floats, repeats: Floats | Ints) -> float:
    """Minus the log of the chance that a random model's repeats at these points all agree."""
    return float(-repeats @ np.log(tie_chance(mean)))
