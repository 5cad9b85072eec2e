"""Whether the point means lie further from a polynomial than noise explains."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from farm.common.rows import Floats
from farm.metamodels.polynomial._least_squares import LeastSquares, residual_axes
from farm.stats.sample import Sample


@dataclass(frozen=True, repr=False)
class LackOfFit:
    """An F test. Where the runs allow none, the figures are NaN and `method` says why."""

    method: str
    statistic: float = np.nan
    freedom: tuple[float, float] = (np.nan, np.nan)
    p_value: float = np.nan

    def __repr__(self) -> str:
        if np.isnan(self.p_value):
            return f"Lack of fit cannot be tested: {self.method}."
        return (
            f"Lack of fit: F({self.freedom[0]:.4g}, {self.freedom[1]:.4g}) = {self.statistic:.4g}, "
            f"p = {self.p_value:.2g} ({self.method})."
        )


def lack_of_fit(terms: Floats, sample: Sample, constant: bool) -> LackOfFit:
    spare = len(terms) - terms.shape[1]
    if not spare:
        return LackOfFit("there are as many terms as points")
    stated = sample.stated.any() and sample.freedom.all()
    if not sample.pure_freedom and not stated:
        return LackOfFit("no point has replicates")
    fit = LeastSquares(terms, sample)
    squares = float(sample.count @ fit.residual**2)
    if not sample.variance.any():
        return _test("no noise", squares, 0.0, spare, sample.freedom.sum())
    if sample.stream is not None and not constant and not stated:
        return _paired(terms, sample.complete(), spare)
    if (constant or sample.count.min() < 2) and not stated:
        pure = sample.scatter.sum() / sample.pure_freedom
        return _test("constant variance", squares / spare, pure, spare, sample.pure_freedom)
    # Box's approximation: match two moments of the sum of squares and of its estimated mean.
    freedom = sample.freedom
    scale = sample.variance.max()
    shares = (1 - fit.leverage) * sample.variance / scale
    if shares.sum() < 1e-12:
        return _test("no noise", squares, 0.0, spare, freedom.sum())
    linked = (((fit.q.T * sample.variance / scale) @ fit.q) ** 2).sum()
    linked -= ((fit.leverage * sample.variance / scale) ** 2).sum()
    first = float(np.clip(shares.sum() ** 2 / (shares @ shares + linked), 1, spare))
    second = shares.sum() ** 2 / (shares**2 / freedom).sum()
    return _test("unequal variances", squares / scale, shares.sum(), first, second)


def _test(method: str, found: float, expected: float, first: float, second: float) -> LackOfFit:
    ratio = float(found / expected) if expected else np.inf if found else 0.0
    return LackOfFit(method, ratio, (first, float(second)), float(stats.f.sf(ratio, first, second)))


def _paired(terms: Floats, table: Floats, spare: int) -> LackOfFit:
    """Rao's test if there are replicates enough, and else Kleijnen's largest t."""
    n, m = table.shape
    if m < 2:
        return LackOfFit("under common random numbers every point needs two replicates")
    q = np.linalg.qr(terms)[0]
    if m > spare + 2 and len(axes := residual_axes(q, table)) == spare:
        hotelling = m * (axes.mean(axis=1) ** 2 / axes.var(axis=1, ddof=1)).sum()
        return _test("Rao's test", hotelling * (m - spare), spare * (m - 1), spare, m - spare)
    residuals = table - q @ (q.T @ table)
    floor = (1e-11 * np.abs(table).max()) ** 2
    largest = float((m * residuals.mean(axis=1) ** 2 / (residuals.var(1, ddof=1) + floor)).max())
    p = min(n * float(stats.f.sf(largest, 1, m - 1)), 1.0)
    return LackOfFit("the largest residual, with Bonferroni's inequality", largest, (1, m - 1), p)
