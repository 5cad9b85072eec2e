"""The variance of one run, as a function of the inputs and of the expected output."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import digamma, polygamma

from farm.common.rows import Floats, Ints
from farm.metamodels._kernels import correlation
from farm.metamodels._points import Points
from farm.metamodels._process import factorise, invert
from farm.metamodels._shapes import polynomials, warp

_CENTRES = 120
# A point's own sample variance counts against the smooth one as if that had this many replicates.
_TRUST = 60.0


@dataclass(frozen=True)
class Noise:
    """`kind` is "none", "constant" (`level`), "binary" or "varying".

    Binary runs are 0 or 1, and `level` is the least probability that either is given.

    The logarithm of a varying noise is linear in features: functions of the expected output,
    polynomials of each input, and bumps around some of the points. `low` and `high` then span
    the expected outputs.
    """

    kind: str
    level: float = 0.0
    low: float = 0.0
    high: float = 1.0
    warps: Any = ()
    scales: Any = ()
    centres: Any = ()
    coefficients: Any = ()
    limits: Any = ()

    def record(self) -> dict[str, Any]:
        return {k: np.asarray(v).tolist() for k, v in asdict(self).items()}

    @classmethod
    def restore(cls, record: dict[str, Any]) -> Self:
        arrays: dict[str, Any] = {
            key: np.array(value) for key, value in record.items() if isinstance(value, list)
        }
        return cls(**record | arrays)

    def rescaled(self, shift: float, ratio: float) -> Self:
        """The noise of the output shift + ratio * y."""
        if self.kind == "binary":
            return self
        low, high = shift + ratio * self.low, shift + ratio * self.high
        return replace(self, level=self.level * ratio**2, low=low, high=high)

    @property
    def follows_mean(self) -> bool:
        return self.kind in ("binary", "varying")

    def __call__(self, unit: Floats, mean: Floats) -> Floats:
        if self.kind == "binary":
            share = np.clip(mean, self.level, 1 - self.level)
            return share * (1 - share)
        if self.kind == "varying":
            logarithm = self._features(unit, mean)[0] @ self.coefficients
            return np.asarray(self.level * np.exp(np.clip(logarithm, *self.limits)))
        return np.full(len(unit), self.level)

    def at_points(self, points: Points, mean: Floats) -> Floats:
        """The variance of a run at each point, leaning on its own replicates if it has many."""
        smooth = self(points.unit, mean)
        if self.kind != "varying":
            return smooth
        return (_TRUST * smooth + points.scatter) / (_TRUST + points.count - 1)

    def _features(self, unit: Floats, mean: Floats) -> tuple[Floats, Ints, Floats]:
        """The features, the group of each, and each group's prior variance."""
        rows, width = unit.shape
        u = (mean - self.low) / (self.high - self.low)
        # Noise tends to grow as a power of the distance from a floor, or from a ceiling.
        distances = np.clip([u, 1 - u], -0.005, 1.5)[:, :, None]
        warped = warp(unit, self.warps)
        degree = int(np.clip(60 // width, 1, 8))
        terms = polynomials(np.clip(warped, -0.1, 1.1), degree)[0]
        terms /= np.arange(1, degree + 1) ** 1.5
        bumps = correlation("matern52", warped * self.scales, self.centres, 2.0)
        blocks = [
            (np.ones((rows, 1)), 1e4),
            *((np.log(side + np.array([0.02, 0.2])) * [1, 2] + 1, 0.3) for side in distances),
            *((terms[:, j], 0.15 / width) for j in range(width)),
            (bumps - bumps.mean(axis=1, keepdims=True), 0.5 / len(self.centres)),
        ]
        group = np.repeat(np.arange(len(blocks)), [block.shape[1] for block, _ in blocks])
        return np.hstack([b for b, _ in blocks]), group, np.array([v for _, v in blocks])


def smooth_noise(
    unit: Floats, mean: Floats, scatter: Floats, freedom: Floats, warps: Floats, scales: Floats
) -> Noise:
    """Fit a varying noise to sums of squares with the given degrees of freedom.

    This is a gamma regression, which needs no logarithm of a sum of squares: zeros do no harm,
    and skewed outputs bring no bias. Each group of features is shrunk as far as the evidence
    asks (MacKay, 1992).
    """
    pooled = float(scatter.sum() / freedom.sum())
    if np.ptp(mean) == 0 or pooled <= 0:
        return Noise("constant", pooled)
    chosen = np.random.default_rng(0).permutation(len(unit))[:_CENTRES]
    centres = warp(unit[chosen], warps) * scales
    noise = Noise("varying", pooled, float(mean.min()), float(mean.max()), warps, scales, centres)
    features, group, typical = noise._features(unit, mean)
    kept = freedom > 1e-3
    features, freedom = features[kept], freedom[kept]
    ratio = scatter[kept] / freedom / pooled

    # Logarithms start the iteration near its end, even where the noise spans many decades.
    shape = np.maximum(freedom, 1.0) / 2
    floor = 1e-2 * np.quantile(ratio[ratio > 0], 0.1) if ratio.any() else 1.0
    target = np.log(np.maximum(ratio, floor)) - digamma(shape) + np.log(shape)
    weight = np.minimum(freedom, 1.0) / polygamma(1, shape)
    prior, fitted, dispersion = typical, target, 1.0
    information = (features.T * weight) @ features
    for step in range(12):
        inverse = invert(factorise(information / dispersion, 1 / prior[group]))
        coefficients = inverse @ ((weight * target) @ features) / dispersion
        fitted = features @ coefficients
        used = np.bincount(group, 1 - inverse.diagonal() / prior[group])
        prior = (np.bincount(group, coefficients**2) + 0.5 * typical) / (used + 0.5)
        prior[0] = typical[0]
        if step == 2:
            weight = freedom / 2
            information = (features.T * weight) @ features
        if step >= 2:
            excess = np.minimum(ratio * np.exp(-np.maximum(fitted, -50)) - 1, 2 + 4 / weight)
            target = fitted + excess
            # Heavy tails, and noise that the features miss, scatter more than a gamma law.
            spare = max(np.minimum(freedom, 1.0).sum() - used.sum(), 0.0)
            dispersion = max((weight @ excess**2 + 4) / (spare + 4), 1.0)
    limits = np.array([max(fitted.min() - 1, -25), fitted.max() + 1.5])
    return replace(noise, coefficients=coefficients, limits=limits)
