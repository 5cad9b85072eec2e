"""The monotone maps on either side of the process: input warps and the output's transform."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from farm.common.rows import Floats


def warp(unit: Floats, strength: Floats) -> Floats:
    """Map each axis of the cube onto itself, with slopes at its ends in the ratio exp(strength).

    The map is a shifted logarithm, so a factor that acts through its logarithm is straightened
    exactly. It goes on in a straight line outside the cube.
    """
    if not strength.any():
        return unit
    t = np.where(np.abs(strength) < 1e-6, 1e-6, strength)
    inside, gain = np.clip(unit, 0.0, 1.0), np.expm1(t)
    warped = (np.log1p(gain * inside) + (unit - inside) * gain / (1 + gain * inside)) / t
    return np.asarray(warped)


def warp_derivative(unit: Floats, strength: Floats) -> Floats:
    """The derivative of `warp` by its strength."""
    t = np.where(np.abs(strength) < 1e-5, 1e-5, strength)
    inside, gain = np.clip(unit, 0.0, 1.0), np.expm1(t)
    base = 1 + gain * inside
    rise = (gain + 1) * (inside + (unit - inside) / base) / base
    return np.asarray((rise - warp(unit, t)) / t)


def edge(across: Floats, sharpness: float) -> tuple[Floats, Floats]:
    """A smooth sign and a smooth absolute value, of which the sign is the derivative."""
    t = sharpness * across
    return np.tanh(t), np.logaddexp(t, -t) / sharpness


@cache
def _legendre(degree: int) -> tuple[Floats, Floats]:
    """Power-series coefficients of the orthonormal polynomials and of their derivatives."""
    value = np.zeros((degree + 1, degree))
    for k in range(1, degree + 1):
        value[: k + 1, k - 1] = legendre.leg2poly([0] * k + [np.sqrt(2 * k + 1)])
    slope = np.zeros_like(value)
    slope[:-1] = 2 * value[1:] * np.arange(1, degree + 1)[:, None]
    return value, slope


def polynomials(unit: Floats, degree: int) -> tuple[Floats, Floats]:
    """Legendre polynomials of each axis and their slopes, as (row, axis, degree).

    Outside the cube they go on in straight lines.
    """
    flat = unit.ravel()
    inside = np.clip(flat, 0.0, 1.0)
    powers = np.empty((degree + 1, flat.size))
    powers[0], powers[1] = 1.0, 2 * inside - 1
    for k in range(2, degree + 1):
        np.multiply(powers[k - 1], powers[1], out=powers[k])
    value, slope = (powers.T @ coefficients for coefficients in _legendre(degree))
    if (beyond := flat - inside).any():
        value += beyond[:, None] * slope
    return value.reshape(*unit.shape, degree), slope.reshape(*unit.shape, degree)


@dataclass(frozen=True)
class Transform:
    """log(y - floor) - log(ceiling - y), scaled to take [low, high] to [0, 1].

    The floor lies (high - low) / lower under low, and the ceiling (high - low) / upper over high.
    So the family holds the identity, shifted logarithms of either skew, and the logit. Straight
    tails take over before floor and ceiling, so that every output has an image.
    """

    low: float
    high: float
    lower: float
    upper: float

    @property
    def straight(self) -> bool:
        return self.lower + self.upper < 1e-9

    @property
    def _total(self) -> float:
        return float(np.log1p(self.lower) + np.log1p(self.upper))

    @property
    def _knots(self) -> tuple[float, float]:
        return -min(0.8 / self.lower, 2.0), 1 + min(0.8 / self.upper, 2.0)

    def _curve(self, u: Floats) -> tuple[Floats, Floats]:
        p, q = self.lower, self.upper
        value = np.log1p(p * u) - np.log1p(q * (1 - u)) + np.log1p(q)
        return value / self._total, (p / (1 + p * u) + q / (1 + q * (1 - u))) / self._total

    def linearise(self, y: Floats, anchor: Floats) -> tuple[Floats, Floats]:
        """The image of y under the tangent at the anchor, and that tangent's slope.

        With anchors at the expected outputs, noise has no bias after the transform, as it would
        if the transform were taken of y itself.
        """
        span = self.high - self.low
        if self.straight:
            return (y - self.low) / span, np.full(len(y), 1 / span)
        u = np.clip((anchor - self.low) / span, *self._knots)
        value, slope = self._curve(u)
        return value + slope * ((y - self.low) / span - u), slope / span

    def derivatives(self, y: Floats, anchor: Floats) -> tuple[Floats, Floats]:
        """Those of the image and of the log slope, by log lower and log upper (two rows each).

        The anchors must lie in [low, high].
        """
        p, q, span = self.lower, self.upper, self.high - self.low
        u = (anchor - self.low) / span
        value, slope = self._curve(u)
        below, above = 1 + p * u, 1 + q * (1 - u)
        by_total = np.array([[p / (1 + p)], [q / (1 + q)]])
        by_value = np.array([p * u / below, q / (1 + q) - q * (1 - u) / above]) - by_total * value
        by_slope = np.array([p / below**2, q / above**2]) - by_total * slope
        by_image = by_value + by_slope * (y - anchor) / span
        return by_image / self._total, by_slope / (slope * self._total)

    def invert(self, z: Floats) -> Floats:
        if not self.straight:
            ends, slopes = self._curve(np.array(self._knots))
            inside = np.clip(z, *ends)
            p, q = self.lower, self.upper
            e = np.expm1(inside * self._total - np.log1p(q))
            tail = (z - inside) / np.where(z < inside, *slopes)
            z = (e + q + e * q) / (p + q * (1 + e)) + tail
        return self.low + (self.high - self.low) * z

    def stretch(self, z: Floats, variance: Floats) -> Floats:
        """The slope of the inverse across the 90% interval of a normal variable."""
        if self.straight:
            return np.full(len(z), self.high - self.low)
        reach = 1.645 * np.sqrt(variance) + 1e-6
        return (self.invert(z + reach) - self.invert(z - reach)) / (2 * reach)
