"""The values that an output can take, and intervals that keep within them."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from farm.common.rows import Floats

# Values that differ by less than this share of their range differ by rounding.
_ROUNDING = 1e-9
# So many runs at the very end of the range, and more than at the next value, show a bound.
_PILE = 5


class Support(NamedTuple):
    """The least and the most that the expected output can be."""

    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, y: Floats, *, random: bool) -> Self:
        """What the runs suggest: they keep their sign, or are shares, or pile up at a bound.

        Only a `random` output shows a bound by a pile. An exact one repeats its values wherever a
        factor is idle.
        """
        least, most = float(y.min()), float(y.max())
        slack = _ROUNDING * (most - least)
        low = 0.0 if least >= -slack else -np.inf
        high = 0.0 if most <= slack and low else np.inf
        if not low and most <= 1 + slack:
            high = 1.0
        if random and slack:
            if least > low + slack and _piles_up(y - least, slack):
                low = least
            if most < high - slack and _piles_up(most - y, slack):
                high = most
        return cls(low, high)

    def declared(self, low: float | None, high: float | None) -> "Support":
        """With the ends that a user has given. Runs are taken for shares only if they agree."""
        if low is not None and high is None and low < 0 and self.high == 1:
            high = np.inf
        return Support(self.low if low is None else low, self.high if high is None else high)

    def clip(self, values: Floats) -> Floats:
        return np.clip(values, self.low, self.high)

    def interval(self, mean: Floats, sd: Floats, confidence: float) -> tuple[Floats, Floats]:
        """The ends of an interval for an expected output, from its estimate and standard error.

        An estimate that came out too near a bound also has too small an error, since noise dies
        away there. So the end away from a bound is that of Wilson's score interval, for a variance
        in proportion to the distance from the bound. Far from both it is the normal interval.
        """
        z = ndtri((1 + confidence) / 2)

        def reach(room: Floats) -> Floats:
            growth = z * sd * (sd / (np.maximum(room, 0.0) + sd + np.finfo(float).tiny)) / 2
            return np.asarray(z * (growth + np.hypot(sd, growth)))

        return self.clip(mean - reach(self.high - mean)), self.clip(mean + reach(mean - self.low))

    def score(self, mean: Floats, sd: Floats, value: float) -> Floats:
        """The normal quantile at which `interval` ends at `value`; negative below the mean."""
        if not self.low <= value <= self.high or np.isinf(value):
            return np.full(np.shape(mean), np.inf if value >= self.high else -np.inf)
        gap = value - mean
        room = np.maximum(np.where(gap > 0, mean - self.low, self.high - mean), 0.0)
        return np.asarray(gap / sd / np.sqrt(1 + abs(gap) / (room + sd)))


def _piles_up(gaps: Floats, slack: float) -> bool:
    """Whether runs pile up at an end, from their distances to it."""
    at_end = gaps <= slack
    at_next = gaps[~at_end] <= gaps[~at_end].min() + slack
    return bool(at_end.sum() >= _PILE and (at_end.sum() > at_next.sum() or at_next.all()))
