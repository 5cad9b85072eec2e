"""Student's intervals and tests, for many estimates at once."""

from numbers import Real
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from farm.common.rows import Floats
from farm.errors import InputError


def risk(confidence: float) -> float:
    """One minus the confidence, checked."""
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise InputError(f"confidence = {confidence!r} will not do. Give a share, such as 0.95.")
    return 1 - float(confidence)


def half_width(se: Any, freedom: Any, alpha: float) -> Floats:
    """Half of Student's two-sided interval, which misses with chance `alpha`."""
    distinct, place = np.unique(freedom, return_inverse=True)
    quantile = -np.take(stdtrit(distinct, alpha / 2), place)
    return np.where(se == 0, 0.0, quantile * se)


def interval(estimate: Floats, se: Floats, freedom: Any, alpha: float) -> dict[str, Floats]:
    """The columns of Student's two-sided interval."""
    half = half_width(se, freedom, alpha)
    return {"se": se, "low": estimate - half, "high": estimate + half}


def p_value(estimate: Floats, se: Floats, freedom: Any) -> Floats:
    """Of Student's two-sided test that the true value is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        p = 2 * stdtr(freedom, -np.abs(estimate) / se)
    return np.asarray(np.where(se == 0, estimate == 0, p))


def pooled_freedom(*parts: tuple[Any, Any]) -> Floats:
    """Satterthwaite's degrees of freedom for a sum of (variance, degrees of freedom) parts."""
    total = sum(variance for variance, _ in parts)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (np.where(v > 0, np.divide(v, total) ** 2 / f, 0.0) for v, f in parts)
        return np.asarray(np.divide(1, sum(shares)))
