"""Cholesky factors, and generalised least squares by them."""

import numpy as np
from scipy.linalg import lapack

from farm.common.rows import Floats

JITTER = 1e-13  # share of the variance added to the diagonal
VAGUE = 1e-9  # prior precision of trend coefficients, so that dependent terms do no harm
_JITTERS = JITTER * 10.0 ** np.arange(12)  # tried in turn, where rounding defeats the first


def factorise(covariance: Floats, noise: Floats) -> Floats:
    """The lower Cholesky factor of covariance + diag(noise), with the least jitter that works."""
    diagonal = covariance.diagonal()
    for jitter in _JITTERS:
        matrix = covariance.copy()
        np.fill_diagonal(matrix, diagonal * (1 + jitter) + noise)
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("The covariance matrix is not finite.")


def solve_lower(factor: Floats, right: Floats, transposed: bool = False) -> Floats:
    return np.asarray(lapack.dtrtrs(factor, right, lower=True, trans=int(transposed))[0])


def invert(factor: Floats) -> Floats:
    """The inverse of a matrix from its Cholesky factor, which is overwritten."""
    half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    whole: Floats = np.add(half, half.T, order="C")
    np.fill_diagonal(whole, half.diagonal())
    return whole


class Solution:
    """Generalised least squares for the trend, and the Kriging weights of what it leaves."""

    def __init__(self, covariance: Floats, noise: Floats, basis: Floats, z: Floats) -> None:
        self.factor = factorise(covariance, noise)
        white = solve_lower(self.factor, np.column_stack([basis, z]))
        terms = white[:, :-1]
        self.trend_factor = factorise(terms.T @ terms, np.full(basis.shape[1], VAGUE))
        self.directions = solve_lower(self.trend_factor, terms.T).T  # orthonormal
        along = white[:, -1] @ self.directions
        self.coefficients = solve_lower(self.trend_factor, along, transposed=True)
        self.residual = white[:, -1] - self.directions @ along
        self.weights = solve_lower(self.factor, self.residual, transposed=True)
