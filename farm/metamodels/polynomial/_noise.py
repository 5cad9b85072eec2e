"""The variance of one run about a polynomial."""

import numpy as np
from sklearn.linear_model import TweedieRegressor

from farm.common.rows import Floats
from farm.metamodels.polynomial._least_squares import LeastSquares


def noise(fit: LeastSquares, coded: Floats, wanted: Floats) -> Floats:
    """A log-linear fit to each point's variance: from its replicates, or else from its residual."""
    sample, rest = fit.sample, 1 - fit.leverage
    freedom = np.where(sample.count > 1, sample.count - 1, rest * (rest > 1e-9))
    if not freedom.any():
        return np.full(len(wanted), np.nan)
    variance = np.where(sample.count > 1, sample.variance, fit.residual**2 / np.maximum(rest, 1e-9))
    pooled = float(np.average(variance, weights=freedom))
    if not pooled or not coded.shape[1]:
        return np.full(len(wanted), pooled)
    # Nearly a gamma regression, which allows no zeros; a unit normal prior steadies the slopes.
    model = TweedieRegressor(power=1.9, link="log", alpha=2 / freedom.sum())
    model.fit(coded, variance / pooled, sample_weight=freedom)
    return np.asarray(pooled * model.predict(wanted))
