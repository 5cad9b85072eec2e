"""A process conditioned exactly on its sample."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from farm.common.rows import Floats
from farm.metamodels.kriging._algebra import Solution, invert, solve_lower
from farm.metamodels.kriging._process import Process, Sample

LEAST_SHARE = 1e-14  # what is left of a number after a subtraction is rounding below this


@dataclass(frozen=True)
class Prediction:
    """The posterior at some points, on the process's scale, in the parts of its covariance.

    Between two sets of points that is
    scale · scale' · (stationary(x, x') - explained · explained') + shared · shared'.
    """

    mean: Floats
    variance: Floats
    x: Floats
    explained: Floats
    shared: Floats
    scale: Floats


class Exact:
    """Kriging by one dense Cholesky factor."""

    def __init__(self, process: Process, sample: Sample) -> None:
        self.process = process
        self._x, self._features = process.embed(sample.unit)
        self._covariance = process.stationary(self._x, self._x)
        if process.degree:
            self._covariance += self._features @ self._features.T
        self.observe(sample)

    def observe(self, sample: Sample) -> None:
        """Condition on new means, anchors or noise at the same points."""
        self.z, self.noise, self.slope = self.process.observe(sample)
        self._solution = Solution(self._covariance, self.noise, sample.basis, self.z)
        self.weights, self.trend = self._solution.weights, self._solution.coefficients

    def settle(self) -> None:
        """Free what only `observe` needs."""
        del self._covariance

    def precision(self) -> Floats:
        """Per point, one over the variance of its mean as predicted from all the others."""
        solution = self._solution
        spent = solve_lower(solution.factor, solution.directions, transposed=True)
        root = lapack.dtrtri(solution.factor, lower=True)[0]
        whole = np.einsum("ij,ij->j", root, root)
        return np.asarray(np.maximum(whole - (spent**2).sum(axis=1), LEAST_SHARE * whole))

    def leave_one_out(self, inflation: float) -> tuple[Floats, Floats]:
        """Per point, from all the others: the precision of its mean, and `predict`'s variance.

        The closed form is that of Dubrule (1983).
        """
        spent = solve_lower(self._solution.factor, self._solution.directions, transposed=True)
        inverse = invert(self._solution.factor.copy(order="F"))
        floor = LEAST_SHARE * inverse.diagonal()
        inverse -= spent @ spent.T
        precision = np.maximum(inverse.diagonal(), floor)
        np.fill_diagonal(inverse, 0.0)
        from_noise = np.square(inverse, out=inverse) @ self.noise / precision**2
        variance = inflation * (1 / precision - self.noise) - (inflation - 1) * from_noise
        return precision, np.maximum(variance, 0.0)

    def mean(self, unit: Floats, basis: Floats) -> Floats:
        x, features = self.process.embed(unit)
        mean = self.process.stationary(x, self._x) @ self.weights
        mean += features @ (self.weights @ self._features)
        return mean + basis @ self.trend

    def predict(self, unit: Floats, basis: Floats, inflation: float) -> Prediction:
        """`inflation` multiplies the variance, all but the part that noise in the means brings."""
        solution = self._solution
        x, features = self.process.embed(unit)
        cross = self.process.stationary(x, self._x)
        if self.process.degree:
            cross += features @ self._features.T
        mean = cross @ self.weights + basis @ self.trend
        explained = solve_lower(solution.factor, cross.T).T
        trend = solve_lower(solution.trend_factor, basis.T).T - explained @ solution.directions
        if inflation > 1 and self.noise.any():
            white = explained + trend @ solution.directions.T
            from_noise = solve_lower(solution.factor, white.T, transposed=True).T
            from_noise *= np.sqrt(self.noise * (1 - 1 / inflation))
            explained = np.hstack([explained, from_noise])
        root = np.sqrt(inflation)
        shared = root * np.hstack([features, trend])
        variance = inflation * (self.process.variance - np.einsum("ij,ij->i", explained, explained))
        variance += np.einsum("ij,ij->i", shared, shared)
        return Prediction(
            mean, np.maximum(variance, 0.0), x, explained, shared, np.full(len(x), root)
        )
