"""The link: a monotone map from the expected output to the scale of the Gaussian process."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from farm.common.rows import Floats

_STRAIGHT = 1e-9  # a bend below this is none
# The link goes on in straight lines from this share of the way between the runs and an asymptote,
# or from this many widths of the span beyond the runs, so that every output has an image.
_TOWARD_ASYMPTOTE = 0.8
_BEYOND_RUNS = 2.0
_REACH = ndtri(0.95)  # a standard error is carried back over the central 90% of its normal law
_LEAST_REACH = 1e-6


class Span(NamedTuple):
    """The runs lie from `bottom` to `top`, and the expected outputs from about `low` to `high`."""

    bottom: float
    low: float
    high: float
    top: float

    @property
    def width(self) -> float:
        return self.high - self.low


@dataclass(frozen=True)
class Link:
    """log(y - floor) - log(ceiling - y), scaled to take the span's low to 0 and its high to 1.

    The floor lies width / `lower` under the lowest run, and the ceiling width / `upper` over the
    highest. So the family holds the identity, shifted logarithms of either skew, and the logit.
    """

    span: Span
    lower: float
    upper: float

    @property
    def straight(self) -> bool:
        return self.lower + self.upper < _STRAIGHT

    @property
    def asymptotes(self) -> tuple[float, float]:
        span = self.span
        return span.bottom - span.width / self.lower, span.top + span.width / self.upper

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """The image of y, and the link's slope there."""
        span = self.span
        if self.straight:
            return (y - span.low) / span.width, np.full(len(y), 1 / span.width)
        inside = np.clip(y, *self._knots)
        (start, total), (value, slope) = self._scaling, self._curve(inside)
        return (value + slope * (y - inside) - start) / total, slope / total

    def linearise(self, y: Floats, anchor: Floats) -> tuple[Floats, Floats]:
        """The image of y under the tangent at the anchor, and that tangent's slope.

        With anchors at the expected outputs, noise has no bias on the link's scale, as it would
        if the link were taken of y itself.
        """
        value, slope = self(anchor)
        return value + slope * (y - anchor), slope

    def derivatives(self, y: Floats, anchor: Floats) -> tuple[Floats, Floats]:
        """Those of `linearise`'s image and log slope, by log `lower` and log `upper` (two rows).

        The anchors must lie among the runs.
        """
        total = self._scaling[1]
        image, slope = self.linearise(y, anchor)
        by_ends = self._by_bends(np.array([self.span.low, self.span.high]))[0]
        by_start, by_total = by_ends[:, :1], by_ends[:, 1:] - by_ends[:, :1]
        by_value, by_slope = self._by_bends(anchor)
        by_image = by_value + by_slope * (y - anchor) - by_start - by_total * image
        return by_image / total, (by_slope / slope - by_total) / total

    def invert(self, z: Floats) -> Floats:
        span = self.span
        if self.straight:
            return span.low + span.width * z
        start, total = self._scaling
        value = start + total * z
        ends, slopes = self._curve(self._knots)
        inside = np.clip(value, *ends)
        tail = (value - inside) / np.where(value < inside, *slopes)
        p, q, odds = self.lower / span.width, self.upper / span.width, np.exp(inside)
        rise = np.expm1(inside) + odds * q * (span.top - span.bottom)
        return np.asarray(span.bottom + rise / (p + q * odds) + tail)

    def stretch(self, z: Floats, variance: Floats) -> Floats:
        """The mean slope of the inverse across a normal variable's likely values."""
        if self.straight:
            return np.full(len(z), self.span.width)
        reach = _REACH * np.sqrt(variance) + _LEAST_REACH
        return np.asarray((self.invert(z + reach) - self.invert(z - reach)) / (2 * reach))

    @cached_property
    def _knots(self) -> Floats:
        """Where the straight tails take over."""
        span = self.span
        gaps = np.minimum(_TOWARD_ASYMPTOTE / np.array([self.lower, self.upper]), _BEYOND_RUNS)
        return np.array([span.bottom - span.width * gaps[0], span.top + span.width * gaps[1]])

    @cached_property
    def _scaling(self) -> tuple[float, float]:
        """The unscaled link at the span's low, and its rise from there to the high."""
        low, high = self._curve(np.array([self.span.low, self.span.high]))[0]
        return float(low), float(high - low)

    def _curve(self, y: Floats) -> tuple[Floats, Floats]:
        """The unscaled link and its slope."""
        span = self.span
        p, q = self.lower / span.width, self.upper / span.width
        below, above = p * (y - span.bottom), q * (span.top - y)
        return np.log1p(below) - np.log1p(above), p / (1 + below) + q / (1 + above)

    def _by_bends(self, y: Floats) -> tuple[Floats, Floats]:
        """The derivatives of `_curve`."""
        span = self.span
        p, q = self.lower / span.width, self.upper / span.width
        below, above = p * (y - span.bottom), q * (span.top - y)
        by_value = np.array([below / (1 + below), -above / (1 + above)])
        return by_value, np.array([p / (1 + below) ** 2, q / (1 + above) ** 2])
