"""Empirical variograms, and the linear and exponential curves fitted to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar, nnls
from scipy.spatial.distance import pdist

from farm.common.rows import Floats, Ints
from farm.errors import InputError, suggest
from farm.metamodels._columns import Encoding, Table, read_outputs
from farm.metamodels._points import Points

__all__ = ["EmpiricalVariogram", "Variogram", "empirical_variogram"]

_MODELS = ("linear", "exponential")
_MOST_LAGS = 50


@dataclass(frozen=True)
class Variogram:
    """Half the variance of the difference between two outputs, by the distance between them.

    It is 0 at distance 0, and elsewhere nugget + slope · h if `range` is infinite (linear), else
    nugget + (sill - nugget)(1 - exp(-h / range)). `slope` is that at the origin.
    """

    nugget: float
    slope: float
    range: float = float("inf")

    @property
    def sill(self) -> float:
        """The level that the curve approaches; infinite if it is a rising line."""
        return self.nugget + (self.slope * self.range if self.slope else 0.0)

    def __call__(self, distance: Any) -> Floats:
        h = np.asarray(distance, dtype=float)
        rise = h if np.isinf(self.range) else -self.range * np.expm1(-h / self.range)
        return np.where(h > 0, self.nugget + self.slope * rise, 0.0)


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """Per lag: the mean distance, half the mean squared difference, and the number of pairs."""

    lags: Floats
    semivariances: Floats
    pairs: Ints

    def fit(self, model: str = "linear", *, nugget: bool = True) -> Variogram:
        """The "linear" or "exponential" curve of least squares, with no negative coefficient."""
        if model not in _MODELS:
            raise InputError(f"The variogram {model!r} is unknown. {suggest(str(model), _MODELS)}")
        reach, height = float(self.lags.max()), float(self.semivariances.max()) or 1.0

        def solve(range_: float) -> tuple[float, Variogram]:
            rise = Variogram(0.0, 1.0, range_)(self.lags) / reach
            # One lag cannot tell a nugget from a slope.
            flat = np.full(len(rise), float(nugget and len(rise) > 1))
            found, misfit = nnls(np.column_stack([flat, rise]), self.semivariances / height)
            curve = Variogram(float(found[0] * height), float(found[1] * height / reach), range_)
            return float(misfit), curve

        if model == "linear":
            return solve(float("inf"))[1]
        # The misfit can have several minima in the range, so a grid comes first.
        grid = np.linspace(np.log(self.lags.min() / reach / 3), np.log(100.0), 40)
        best = int(np.argmin([solve(reach * np.exp(t))[0] for t in grid]))
        around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        result = minimize_scalar(lambda t: solve(reach * np.exp(t))[0], bounds=around)
        return solve(float(reach * np.exp(result.x)))[1]


def empirical_variogram(
    X: Any, y: Any, *, bins: int | None = None, max_lag: float | None = None
) -> EmpiricalVariogram:
    """Matheron's estimate from the point means, by Euclidean distance in the units of X.

    By default each distinct distance is a lag if there are at most 50, as on a grid; otherwise
    distances fall into 20 bins of equal width. Pairs farther apart than `max_lag` are left out.

    References:
        Van Beers and Kleijnen (2003), Kriging for interpolation in random simulation.
    """
    if bins is not None and bins < 1:
        raise InputError(f"bins = {bins} is too few. Give 1 or more.")
    table = Table.read(X)
    matrix = table.matrix()
    unit = Encoding.learn(table, None, None, None).unit(table)
    points, _ = Points.gather(unit, read_outputs(y, len(table)))
    distance, half = pdist(matrix[points.row]), pdist(points.mean[:, None], "sqeuclidean") / 2
    if max_lag is not None:
        distance, half = distance[distance <= max_lag], half[distance <= max_lag]
    if not len(distance):
        raise InputError("A variogram needs a pair of points. Add points, or raise max_lag.")
    share = distance / distance.max()
    lag = np.unique(share.round(9), return_inverse=True)[1]
    if bins is not None or lag.max() >= _MOST_LAGS:
        lag = np.unique(np.ceil((share * (bins or 20)).round(9)), return_inverse=True)[1]
    pairs = np.bincount(lag)
    return EmpiricalVariogram(
        np.bincount(lag, distance) / pairs, np.bincount(lag, half) / pairs, pairs
    )
