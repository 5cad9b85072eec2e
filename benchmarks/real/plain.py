"""The plain Gaussian process: a constant times Matérn 5/2, plus white noise, by maximum likelihood.

This is scikit-learn's model with `normalize_y`, from its start and within its bounds. Its own code
takes minutes for 2,000 runs, so past a few hundred the same likelihood is worked out here, over the
distinct points and without a matrix per derivative.
"""

import warnings

import numpy as np
from scipy.linalg import blas, cho_solve, cholesky, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

MOST_FOR_LIBRARY = 400
_BOUND = np.log(1e5)


def fit(X, y):
    return (by_library if len(y) <= MOST_FOR_LIBRARY else by_points)(X, y)


def by_library(X, y):
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(X.shape[1]), nu=2.5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        process = GaussianProcessRegressor(kernel + kernels.WhiteKernel(), normalize_y=True)
        return process.fit(X, y).predict


def by_points(X, y):
    points, point, count = np.unique(X, axis=0, return_inverse=True, return_counts=True)
    z = (y - y.mean()) / (y.std() or 1.0)
    mean = np.bincount(point, z) / count
    scatter, freedom = ((z - mean[point]) ** 2).sum(), len(y) - len(points)

    def solve(theta):
        variance, noise, x = np.exp(theta[0]), np.exp(theta[1]), points / np.exp(theta[2:])
        signal, slope = _matern(x, x)
        covariance = variance * signal
        covariance.flat[:: len(x) + 1] += noise / count
        root = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        return variance, noise, x, signal, slope, root, cho_solve((root, True), mean, False, False)

    def deviance(theta):
        variance, noise, x, signal, slope, root, weights = solve(theta)
        value = mean @ weights + 2 * np.log(root.diagonal()).sum()
        # One triangle of twice the derivative by the covariance.
        pull = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        pull = blas.dsyr(-1.0, weights, lower=True, a=pull, overwrite_a=True).T
        by_noise = noise * (pull.diagonal() / count).sum() + freedom - scatter / noise
        slope *= pull
        totals = slope.sum(axis=0) + slope.sum(axis=1)
        by_scales = 2 * variance * (totals @ x**2 - 2 * (x * (slope @ x)).sum(axis=0))
        gradient = [variance * (2 * np.vdot(pull, signal) - pull.trace()), by_noise, *by_scales]
        return (value + freedom * theta[1] + scatter / noise) / 2, np.array(gradient) / 2

    start = np.zeros(2 + X.shape[1])
    bounds, options = [(-_BOUND, _BOUND)] * len(start), {"ftol": 1e-5}
    theta = minimize(deviance, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    variance, _, x, *_, weights = solve(theta)
    weights = y.std() * variance * weights
    return lambda new: y.mean() + _matern(new / np.exp(theta[2:]), x)[0] @ weights


def _matern(a, b):
    """The correlation, and its derivative by a log length scale over that axis's squared gap."""
    square = cdist(np.sqrt(5) * a, np.sqrt(5) * b, "sqeuclidean")
    slope = np.sqrt(square)
    decay = np.exp(np.maximum(-slope, -100))
    slope += 1
    slope *= decay
    square *= decay
    square /= 3
    square += slope
    slope *= 5 / 3
    return square, slope
