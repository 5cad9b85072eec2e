"""Learning the noise from squared residuals, by a penalised gamma regression.

That needs no logarithm of a square, so zeros do no harm and skew brings no bias.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from farm.common.rows import Floats
from farm.metamodels._points import ROUNDING, Points
from farm.metamodels.kriging._algebra import factorise, invert
from farm.metamodels.kriging._noise import Noise
from farm.metamodels.kriging._process import WARP, Process
from farm.metamodels.kriging._shapes import warp
from farm.metamodels.kriging._traits import Traits

_CENTRES = 120  # the most bumps
_BUMPS_ACROSS = 3.0  # their length scale is the cube's diagonal over this
# The prior variances of the coefficients: the constant, each of the mean's terms, all of the
# polynomials together, and all of the bumps together. Each group's is then learnt (MacKay, 1992),
# with these counting as half a coefficient.
_FLAT, _BY_MEAN, _BY_POLYNOMIALS, _BY_BUMPS = 1e4, 0.3, 0.15, 0.5
_PRIOR_WEIGHT = 0.5
_POISSON = 1.0  # the power that is expected at a pile, where the runs are rare events
# Near an end, runs have a kurtosis of about this times their squared coefficient of variation.
# It is 1 for yes or no, 3 for exponential sizes among zeros, and 6 for a gamma law.
_KURTOSIS_PER_VARIATION = 3.0
_NORMAL_POINTS = 4  # the estimate of further kurtosis starts from so many points that have none
_TELLING = 6  # replicates, from which a point shows whether one run makes up its spread
_STEPS, _SETTLED = 12, 0.05  # the change in the log of the variance at which the steps end
_LEAST_CURVATURE = 0.5  # so that a residual of zero asks for a finite step
_MOST_LEVERAGE = 0.9
_LEAST_FREEDOM = 1e-3  # a point that the surface passes through says nothing of the noise
_BEYOND = -1.0, 1.5  # the log of the variance goes no further than this beyond its fitted values


class Residuals(NamedTuple):
    """Per point: the sum of its runs' squared distances from the fitted mean, and its freedom."""

    unit: Floats
    mean: Floats
    squares: Floats
    freedom: Floats
    variance: Floats  # of one run, as it was taken so far


def binary_noise(traits: Traits) -> Noise:
    return Noise(
        "binary",
        ends=np.array([0.0, 1.0]),
        margins=traits.margins,
        least=traits.least,
        steps=traits.steps,
    )


def varying_noise(residuals: Residuals, points: Points, traits: Traits, lead: Process) -> Noise:
    """The noise changes over the factors as `lead` does, unless the residuals say otherwise."""
    pooled = float(residuals.squares.sum() / residuals.freedom.sum())
    noise = _blank(residuals, traits, lead, pooled)
    unit, mean, squares, freedom, start = (x[residuals.freedom > _LEAST_FREEDOM] for x in residuals)
    blocks = [np.ones((len(unit), 1)), *noise.mean_terms(mean), *noise.factor_terms(unit)]
    terms = np.hstack(blocks)
    group = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    axes, bumps = unit.shape[1], len(noise.centres)
    usual = np.array(
        [_FLAT, _BY_MEAN, _BY_MEAN, *[_BY_POLYNOMIALS / axes] * axes, _BY_BUMPS / bumps]
    )
    centre = np.zeros(len(group))
    centre[np.searchsorted(group, [1, 2])] = _POISSON * traits.piled
    offset, room = terms @ centre, noise.room(mean).min(axis=0)

    most = _most_kurtosis(points)
    prior, fitted, leverage = usual, np.log(start / pooled), np.zeros(len(unit))
    for _ in range(_STEPS):
        variance = pooled * np.exp(fitted)
        ratio = squares / freedom / variance
        # A square says less the heavier the tails are, so a run of zeros says next to nothing.
        weight = freedom / (2 + _KURTOSIS_PER_VARIATION * variance / room**2)
        kurtosis = min(_kurtosis(ratio, leverage, weight, freedom), most)
        weight /= kurtosis
        # The secant's curvature takes a lone point to its own ratio in one step, however far.
        logarithm = np.log(np.maximum(ratio, np.finfo(float).tiny))
        curvature = np.maximum(exprel(logarithm), _LEAST_CURVATURE)
        stiffness = weight * curvature
        inverse = invert(factorise((terms.T * stiffness) @ terms, 1 / prior[group]))
        shift = inverse @ ((stiffness * (fitted - offset) + weight * (ratio - 1)) @ terms)
        before, fitted = fitted, offset + terms @ shift
        leverage = np.minimum(
            weight * np.einsum("ij,ij->i", terms @ inverse, terms), _MOST_LEVERAGE
        )
        used = np.bincount(group, 1 - inverse.diagonal() / prior[group])
        prior = (np.bincount(group, shift**2) + _PRIOR_WEIGHT * usual) / (used + _PRIOR_WEIGHT)
        prior[0] = _FLAT
        if np.abs(fitted - before).max() < _SETTLED:
            break
    limits = np.array([fitted.min(), fitted.max()]) + _BEYOND
    return replace(noise, coefficients=centre + shift, limits=limits, kurtosis=kurtosis)


def _blank(residuals: Residuals, traits: Traits, lead: Process, level: float) -> Noise:
    """A varying noise that has its terms, but no coefficients yet."""
    noise = binary_noise(traits)
    relevance, warps = np.sqrt(lead.relevance[lead.owner]), lead.axes[WARP]
    scales = _BUMPS_ACROSS * relevance / np.linalg.norm(relevance)
    chosen = np.random.default_rng(0).permutation(len(residuals.unit))[:_CENTRES]
    return replace(
        noise,
        kind="varying",
        level=level,
        typical=np.exp(np.log(noise.room(residuals.mean)).mean(axis=1)),
        width=lead.span.width,
        warps=warps,
        scales=scales,
        centres=warp(residuals.unit[chosen], warps) * scales,
    )


def _most_kurtosis(points: Points) -> float:
    """The most that the replicates allow, if most of them are at points that have enough.

    A point's large variance may be noise that varies, or one rare run. Its own runs tell which:
    their kurtosis lies between that of a normal sample and that of a lone outlier.
    """
    telling = (points.count >= _TELLING) & (points.scatter > ROUNDING)
    if points.count[telling].sum() < points.count.sum() / 2:
        return np.inf
    n, scatter = points.count[telling], points.scatter[telling]
    normal, lone = 3 * (n - 1) / (n + 1), n - 2 + 1 / (n - 1)
    excess = n * points.fourth[telling] / scatter**2 - normal
    weights = scatter**2 / n
    lonely = np.clip(np.average(excess / (lone - normal), weights=weights), 0, _MOST_LEVERAGE)
    return 1 + max(float(np.average(excess, weights=weights)), 0.0) / (2 * (1 - lonely) ** 2)


def _kurtosis(ratio: Floats, leverage: Floats, weight: Floats, freedom: Floats) -> float:
    """By how much the squares scatter more than their weights say, and at least 1.

    Each is judged by the fit without it, or else a bump could pass one rare run off as normal.
    """
    pull = np.clip(leverage / (1 - leverage) * (ratio - 1), -1, 1)
    scatter = weight @ (ratio * np.exp(pull) - 1) ** 2
    return max(
        float(scatter + _NORMAL_POINTS) / (np.minimum(freedom, 1).sum() + _NORMAL_POINTS), 1.0
    )
