"""What is believed of the hyperparameters before any run.

Inputs and outputs both span [0, 1] here, so one set of priors serves every problem. They favour
smooth, unwarped, untransformed surfaces, and let a factor be idle at little cost.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Floats
from farm.metamodels import _process as p


@dataclass(frozen=True)
class Settings:
    """Kriging's settings, checked, with what they leave open listed."""

    kernels: list[str]
    trends: list[str]
    basis: str  # the terms with a flat prior
    transform: str
    warp: bool
    noise: str
    estimation: str


@dataclass(frozen=True)
class Prior:
    """Per hyperparameter: a centre, a spread on each side (0 if it is fixed), and hard limits.

    The density is normal near the centre and exponential past `knee` spreads, so that clear
    evidence overrules it.
    """

    centre: Floats
    below: Floats
    above: Floats
    knee: Floats
    least: Floats
    most: Floats

    @property
    def free(self) -> NDArray[np.bool_]:
        return self.below > 0

    def penalty(self, vector: Floats) -> tuple[float, Floats]:
        """Minus the log density, up to a constant, and its gradient."""
        gap = vector - self.centre
        spread = np.where(gap < 0, self.below, self.above) + ~self.free
        root = np.sqrt(1 + (gap / (spread * self.knee)) ** 2)
        return float(self.knee**2 @ (root - 1)), gap / (spread**2 * root)


def prior(process: p.Process, settings: Settings, free_noise: bool) -> Prior:
    factors, trend = process.factors, process.trend
    table = np.zeros((p.SCALARS + p.ROWS * factors, 6))  # a column per field of Prior
    table[:, 3] = 1.0
    axes = table[p.SCALARS :].reshape(p.ROWS, factors, 6)

    table[p.VARIANCE] = -1.7 if trend == "additive" else -1.2, 2.5, 2, 2, -16, 8
    if free_noise:
        table[p.NOISE] = 0, 4, 2, 2, -25, 8
    table[[p.LOWER, p.UPPER], 0] = p.OFF
    if settings.transform == "auto":
        table[[p.LOWER, p.UPPER]] = -1.5, 1.5, 2, 2, -8, 8
    elif settings.transform == "log":
        table[p.LOWER, 0] = np.log(process.high / process.low - 1)
    table[p.POWER, 0] = 2.0
    if process.kernel == "power_exponential":
        table[p.POWER] = 1.7, 1, 1, 2, 0.2, 2

    # Distances grow as the root of the number of factors, and so must length scales. A trend
    # leaves the kernel less to do.
    roughness = {"plain": 0.3, "additive": 0.0}.get(trend, -0.5) - np.log(factors) / 2
    if process.kernel == "linear":
        roughness -= np.log(2 * np.sqrt(factors))  # it is 0 beyond one length scale
    axes[p.ROUGHNESS] = roughness, 2, 1, 2, -9, 6
    if settings.warp:
        axes[p.WARP] = 0, 0.55, 0.55, 1, -7, 7
    if trend == "additive":
        axes[p.AMPLITUDE] = -1.7 - np.log(factors) / 2, 1.3, 1.3, 2, -12, 3
        axes[p.DECAY] = 0, 0.6, 0.6, 2, -3, 2
    elif trend == "ridge":
        spread = 1.5 * np.sqrt(3 / max(factors, 3))
        axes[p.DIRECTION] = 0, spread, spread, 1, -100, 100
    elif trend == "edge":
        table[p.PLACE] = 0, 1, 1, 2, -10, 10
        table[p.SHARPNESS] = 3, 1, 1, 2, 1, 7
        table[[p.JUMP, p.BEND]] = -1.5, 2.5, 1, 2, -9, 4
        axes[p.DIRECTION] = 0, 0.3, 0.3, 0.5, -5, 5
        # Only the direction matters, so its largest component is held.
        direction = p.per_factor(process.vector)[p.DIRECTION]
        held = np.abs(direction).argmax()
        axes[p.DIRECTION, held, :3] = direction[held], 0, 0
    return Prior(*table.T.copy())


def handicap(process: p.Process) -> float:
    """Minus the log prior of a kind of process.

    A mode overstates the evidence for a form that has more ways to fit noise, so those start
    behind.
    """
    by_trend = {
        "additive": max(3.0 - 0.4 * process.factors, 0.0),
        "ridge": 0.5 + 0.9 * process.factors,
        "edge": 5.2 + 0.7 * process.factors,
    }
    by_kernel = {"gaussian": -2.2, "matern32": -1.2}
    return by_trend.get(process.trend, 0.0) + by_kernel.get(process.kernel, 0.0)
