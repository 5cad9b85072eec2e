"""What is believed of the hyperparameters before any run.

The factors span [0, 1] here, and so does the link of the expected output, so one set of priors
serves every problem. They favour smooth, unwarped, unbent surfaces, and let a factor be idle at
little cost. All but POWER, PLACE, WARP and DIRECTION are priors of logarithms.
"""

from dataclasses import astuple, dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Floats
from farm.metamodels.kriging import _process as p
from farm.metamodels.kriging._settings import Settings


@dataclass(frozen=True)
class Prior:
    """A centre, a spread on each side (0 if the value is fixed), and hard limits.

    The density is normal near the centre and exponential past `knee` spreads, so that clear
    evidence overrules it. The fields are numbers, or arrays along a vector of hyperparameters.
    """

    centre: Any
    below: Any = 0.0
    above: Any = 0.0
    least: Any = 0.0
    most: Any = 0.0
    knee: Any = 2.0

    @property
    def free(self) -> NDArray[np.bool_]:
        return np.asarray(self.below > 0)

    def moved(self, by: float) -> "Prior":
        return replace(self, centre=self.centre + by)

    def toward(self, other: "Prior", share: float) -> "Prior":
        ours, theirs = np.array(astuple(self)), np.array(astuple(other))
        return Prior(*(ours + share * (theirs - ours)))

    def penalty(self, vector: Floats) -> tuple[float, Floats]:
        """Minus the log density, up to a constant, and its gradient."""
        gap = vector - self.centre
        spread = np.where(self.free, np.where(gap < 0, self.below, self.above), 1.0)
        root = np.sqrt(1 + (gap / (spread * self.knee)) ** 2)
        return float(self.knee**2 @ (root - 1)), gap / (spread**2 * root)


class Hints(NamedTuple):
    """What the runs have shown so far, which moves the priors."""

    free_noise: bool  # whether a factor on the sample's noise is learnt
    noisy: float  # from 0, if noise is slight beside the surface, to 1
    bounded: Floats  # the belief that the lowest run, and the highest, bound the expected output
    nearest: Floats  # how near to each of them an asymptote may come; 0 if the runs do not say


# A standard deviation of about half the surface's range, which may well be far smaller.
_VARIANCE = Prior(centre=-1.2, below=2.5, above=2, least=-16, most=8)
# A factor on a first guess of the noise. It may be all but zero.
_NOISE = Prior(centre=0, below=4, above=2, least=-25, most=8)
# Asymptotes some four spans away, which is nearly no bend.
_BEND_OF_LINK = Prior(centre=-1.5, below=1.5, above=2, least=-8, most=8)
# Where the runs' end bounds the expected output, an asymptote a fiftieth of a span beyond it.
_BEND_AT_BOUND = Prior(centre=4, below=0.5, above=0.7, least=-8, most=8)
# Near the smooth end, but for which the kernel would be the Gaussian.
_POWER = Prior(centre=1.7, below=1, above=1, least=0.2, most=2)
# A length scale of about the cube's diagonal. Longer ones cost less than shorter ones.
_ROUGHNESS = Prior(centre=0, below=2, above=1, least=-9, most=6)
# Under heavy noise a short length scale would follow chance, and a long one would hide a factor.
_ROUGHNESS_IN_NOISE = Prior(centre=-0.4, below=1.1, above=1, least=-9, most=6)
# Slopes at a factor's ends within a ratio of about two. The heavy tail admits a logarithm.
_WARP = Prior(centre=0, below=0.55, above=0.55, least=-7, most=7, knee=1)
# Straight lines that together span the output, and each further degree about a third of the last.
_AMPLITUDE = Prior(centre=-1.7, below=1.3, above=1.3, least=-12, most=3)
_DECAY = Prior(centre=0, below=0.6, above=0.6, least=-3, most=2)
# A ridge that is crossed in about one length scale, with up to three factors in it.
_RIDGE = Prior(centre=0, below=1.5, above=1.5, least=-100, most=100, knee=1)
_IN_RIDGE = 3
# An edge anywhere in the cube, a tenth of it wide, and mostly across one factor.
_PLACE = Prior(centre=0, below=1, above=1, least=-10, most=10)
_SHARPNESS = Prior(centre=3, below=1, above=1, least=1, most=7)
_SIZE_OF_EDGE = Prior(centre=-1.5, below=2.5, above=1, least=-9, most=4)
_TILT = Prior(centre=0, below=0.3, above=0.3, least=-5, most=5, knee=0.5)

# A trend leaves the kernel less to do, which moves the centres of these.
_ROUGHNESS_WITH = {"plain": 0.3, "additive": 0.0, "ridge": -0.5, "edge": -0.5}
_VARIANCE_WITH = {"additive": -0.5}

# A mode overstates the evidence for a form that has more ways to fit noise, so such forms start
# behind: by so much, and so much more for each factor. Polynomials matter with many factors.
_TREND_HANDICAP = {
    "plain": (0, 0),
    "additive": (3.0, -0.4),
    "ridge": (0.5, 0.9),
    "edge": (5.2, 0.7),
}
_KERNEL_HANDICAP = {"gaussian": -2.2, "matern32": -1.2}


def prior(process: p.Process, settings: Settings, hints: Hints) -> Prior:
    """That of the whole vector. What a process does not use is fixed at 0."""
    factors, trend = process.factors, process.trend
    # Distances grow as the root of the number of factors, and so must length scales.
    each = -np.log(factors) / 2
    scalars = {p.VARIANCE: _VARIANCE.moved(_VARIANCE_WITH.get(trend, 0.0)), p.POWER: Prior(2.0)}
    roughness = _ROUGHNESS.toward(_ROUGHNESS_IN_NOISE, hints.noisy)
    rows = {p.ROUGHNESS: roughness.moved(_ROUGHNESS_WITH[trend] + each)}
    if hints.free_noise:
        scalars[p.NOISE] = _NOISE
    scalars[p.LOWER] = scalars[p.UPPER] = Prior(p.OFF)
    if settings.transform == "auto":
        for place, belief, gap in zip(
            (p.LOWER, p.UPPER), hints.bounded, hints.nearest, strict=True
        ):
            bend = _BEND_OF_LINK.toward(_BEND_AT_BOUND, belief)
            scalars[place] = replace(bend, most=np.log(process.span.width / gap)) if gap else bend
    elif settings.transform == "log":
        scalars[p.LOWER] = Prior(np.log(process.span.width / process.span.bottom))
    if process.kernel == "power_exponential":
        scalars[p.POWER] = _POWER
    if process.kernel == "linear":  # it is 0 beyond one length scale
        rows[p.ROUGHNESS] = rows[p.ROUGHNESS].moved(each - np.log(2))
    if settings.warp:
        rows[p.WARP] = _WARP
    if trend == "additive":
        rows |= {p.AMPLITUDE: _AMPLITUDE.moved(each), p.DECAY: _DECAY}
    elif trend == "ridge":
        spread = _RIDGE.below * np.sqrt(min(_IN_RIDGE / factors, 1))
        rows[p.DIRECTION] = replace(_RIDGE, below=spread, above=spread)
    elif trend == "edge":
        scalars |= {p.PLACE: _PLACE, p.SHARPNESS: _SHARPNESS}
        scalars[p.JUMP] = scalars[p.BEND] = _SIZE_OF_EDGE
        rows[p.DIRECTION] = _TILT
    priors = [scalars.get(place, Prior(0.0)) for place in range(p.SCALARS)]
    priors += [one for row in range(p.ROWS) for one in [rows.get(row, Prior(0.0))] * factors]
    if trend == "edge":
        # Only the direction matters, so its largest component is held.
        direction = p.per_factor(process.vector)[p.DIRECTION]
        held = int(np.abs(direction).argmax())
        priors[p.SCALARS + p.DIRECTION * factors + held] = Prior(direction[held])
    return Prior(
        *(np.array([getattr(one, f.name) for one in priors], float) for f in fields(Prior))
    )


def handicap(process: p.Process) -> float:
    """Minus the log prior of a kind of process."""
    fixed, per_factor = _TREND_HANDICAP[process.trend]
    by_trend = max(fixed + per_factor * process.factors, 0.0)
    return by_trend + _KERNEL_HANDICAP.get(process.kernel, 0.0)
