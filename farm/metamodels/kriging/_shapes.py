"""Functions of the factors that a process is built from: warps, edges and polynomials."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from farm.common.rows import Floats

_WEAKEST = 1e-5  # a warp of strength 0 is 0/0, so a weaker one is taken to be this


def warp(unit: Floats, strength: Floats) -> Floats:
    """Map each axis of the cube onto itself, with slopes at its ends in the ratio exp(strength).

    The map is a shifted logarithm, so a factor that acts through its logarithm is straightened
    exactly. It goes on in a straight line outside the cube.
    """
    if not strength.any():
        return unit
    t = np.where(np.abs(strength) < _WEAKEST, _WEAKEST, strength)
    inside, gain = np.clip(unit, 0.0, 1.0), np.expm1(t)
    warped = (np.log1p(gain * inside) + (unit - inside) * gain / (1 + gain * inside)) / t
    return np.asarray(warped)


def warp_derivative(unit: Floats, strength: Floats) -> Floats:
    """The derivative of `warp` by its strength."""
    t = np.where(np.abs(strength) < _WEAKEST, _WEAKEST, strength)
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
