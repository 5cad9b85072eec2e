"""Three estimates of the variance of ordinary Kriging's prediction at each candidate."""

import copy

import numpy as np

from farm.common.rows import Floats, Ints
from farm.core.distances import coordinates
from farm.core.history import History
from farm.metamodels.kriging import Kriging
from farm.strategies.sequential._geometry import is_vertex

_MOST_SEARCHED = 60  # points; one more or less hardly moves the hyperparameters of so many


def bootstrap(
    history: History, output: str, candidates: Floats, resamples: int, rng: np.random.Generator
) -> Floats:
    """Over refits to resampled replicates, by maximum likelihood.

    Each point is resampled on its own, as in the paper, and a ratio's sums are drawn in pairs.
    The kernel is the survey's exponential one: a smoother one cannot pass through noisy means
    that lie close together, and collapses to a flat line.
    """
    if output in history.ratios:
        (point, _, y), (_, _, lengths) = history.ratio_parts(output)
    else:
        point, _, y = history.observations(output)
        lengths = np.ones(len(y))
    _, first, place, count = np.unique(
        point, return_index=True, return_inverse=True, return_counts=True
    )
    X, at = (coordinates(history.region, p) for p in (history.points[point[first]], candidates))

    def fit(metamodel: Kriging, rows: Ints) -> Kriging:
        # An interpolator needs only the means, which is many times faster than giving it the runs.
        sums, total = (np.bincount(place, each[rows]) for each in (y, lengths))
        return metamodel.fit(X[total != 0], sums[total != 0] / total[total != 0])

    whole = fit(
        Kriging.ordinary("exponential", estimation="ml", warm_start=True), np.arange(len(y))
    )
    predictions = [
        fit(copy.copy(whole), first[place] + rng.integers(count[place])).predict(at)
        for _ in range(resamples)
    ]
    return np.asarray(np.var(predictions, axis=0, ddof=1))


def jackknife(history: History, output: str, candidates: Floats) -> Floats:
    """From refits without each point in turn.

    A vertex is never left out, since Kriging would then have to extrapolate.
    """
    points, means = _means(history, output)
    X, at = (coordinates(history.region, each) for each in (points, candidates))
    droppable = np.flatnonzero(~is_vertex(history.region, points))
    n = len(droppable)
    if n < 2 or len(points) < 3:
        return np.zeros(len(candidates))
    whole = _interpolator().fit(X, means)
    refit = Kriging.fit if len(points) <= _MOST_SEARCHED else Kriging.update
    without = [
        refit(copy.copy(whole), np.delete(X, i, axis=0), np.delete(means, i)).predict(at)
        for i in droppable
    ]
    pseudo_values = n * whole.predict(at) - (n - 1) * np.array(without)
    return np.asarray(pseudo_values.var(axis=0, ddof=1) / n)


def kriging_variance(history: History, output: str, candidates: Floats) -> Floats:
    """By the classic formula, which takes the hyperparameters as known."""
    points, means = _means(history, output)
    X, at = (coordinates(history.region, each) for each in (points, candidates))
    return _interpolator().fit(X, means).predict(at, return_std=True)[1] ** 2


def _interpolator() -> Kriging:
    """Matérn 3/2, where the survey has a linear variogram.

    That predicts from the nearest points alone, so leaving one out changes nothing once it has a
    close neighbour, and the jackknife then never returns to the gap on its other side.
    """
    return Kriging.ordinary("matern32", estimation="ml", warm_start=True)


def _means(history: History, output: str) -> tuple[Floats, Floats]:
    summary = history.summary(output)
    return history.points[summary.n > 0], summary.mean[summary.n > 0]
