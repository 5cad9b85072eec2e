"""A metamodel of whole curves: Kriging of the weights of a few shapes (Higdon and others, 2008)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.spatial.distance import cdist

from farm.common.rows import Floats, Ints
from farm.metamodels.kriging import Kriging

_MOST_SHAPES = 12
# A shape is worth a fit while it holds this share of the error that the earlier ones leave, and
# this share of all variation. Fits stop after so many in a row that predict nothing.
_OF_ERROR, _OF_ALL, _PATIENCE = 0.03, 1e-7, 2
# What no fitted shape holds is unknown to about this many numbers' worth of its noise.
_UNFITTED_FREEDOM = 3
# For filling gaps: length scales on the unit cube, and ratios of noise to signal.
_SCALES, _NUGGETS = (0.25, 0.5, 1.0, 2.0), (1e-4, 1e-2, 0.1, 1.0, 10.0)
_MOST_FILLING = 300


class Shapes:
    """Curves as a mean plus Kriged weights times shapes. Subclasses choose the shapes."""

    roots = False
    fits: list[Kriging]
    basis: Floats
    _origins: Floats | float = 0.0
    """What is taken off each fit's predictions to give its weight."""

    def __init__(self, point: Ints, runs: Floats) -> None:
        self._n = np.bincount(point).astype(float)
        self.centre = runs.mean(axis=0)
        self._deviations = _sums(point, runs - self.centre) / np.sqrt(self._n)[:, None]
        """Of the points' mean curves, weighted so that each has the noise of one run."""

    def _settle(self, points: Floats, point: Ints, runs: Floats, scores: Floats) -> None:
        """Work out what the fitted shapes leave. `scores` are the runs' own weights."""
        n, count = self._n, len(self.fits)
        weights = _sums(point, scores) / np.sqrt(n)[:, None]
        self._leverage = np.linalg.pinv(weights.T @ weights, hermitian=True)
        rest = runs - self.centre - scores @ self.basis
        rest_means = _sums(point, rest) / n[:, None]
        if freedom := len(point) - len(n):
            self._noise = ((rest - rest_means[point]) ** 2).sum(axis=0) / freedom
        else:
            exact = bool(self.fits) and self.fits[0].deterministic_
            self._noise = np.zeros(rest.shape[1]) if exact else (rest**2).mean(axis=0)
        # The fitted shapes have taken their share of the means' noise with them.
        between = n @ rest_means**2 / max(len(n) - count - 1, 1)
        self._unfitted = np.maximum(between - self._noise, 0) * len(n) / n.sum()
        guesses = np.array([_left_out(each, point) for each in self.fits]).reshape(count, len(n))
        self.left_out = self._curves(points, guesses.T - self._origins)
        """Each point's curve as the others predict it, in shapes that it helped to find."""

    def predict(self, points: Floats, cells: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """The expected curve at each point, and its variance."""
        moments = np.array([each.predict(points, return_std=True) for each in self.fits])
        weights, errors = moments.reshape(len(self.fits), 2, len(points)).transpose(1, 2, 0)
        weights, basis = weights - self._origins, self.basis[:, cells]
        # The shapes carry noise of their own, which counts for more where their weights are large.
        leverage = (weights @ self._leverage * weights).sum(axis=1)
        leverage += _UNFITTED_FREEDOM / self._n.sum()
        variance = errors**2 @ basis**2 + leverage[:, None] * self._noise[cells]
        variance += self._unfitted[cells]
        mean = self._curves(points, weights, cells)
        if self.roots:
            level = self.centre[cells] + weights @ basis
            variance = 4 * np.maximum(level**2, mean) * variance + 2 * variance**2
        return mean, variance

    def mean(self, points: Floats, cells: Ints | slice = slice(None)) -> Floats:
        return self._curves(points, self._weights(points), cells)

    def errors(self, points: Floats, cells: Ints, draw: Callable[[Kriging], Floats]) -> Floats:
        """Draws of the true curves minus the predicted, from draws for each weight's Kriging."""
        basis = self.basis[:, cells]
        moves = np.stack([draw(each) for each in self.fits], axis=-1) @ basis
        level = self.centre[cells] + self._weights(points) @ basis
        return np.asarray(2 * level[:, None] * moves if self.roots else moves)

    def _weights(self, points: Floats) -> Floats:
        predicted = np.array([each.predict(points) for each in self.fits])
        return np.asarray(predicted.reshape(-1, len(points)).T - self._origins)

    def _curves(self, points: Floats, weights: Floats, cells: Ints | slice = slice(None)) -> Floats:
        basis = self.basis[:, cells]
        level = self.centre[cells] + weights @ basis
        if not self.roots:
            return np.asarray(level)
        # The mean of a square is the square of the mean, plus the variance.
        noise = np.array([each.noise(points) for each in self.fits]).reshape(-1, len(points)).T
        return np.asarray(np.maximum(level, 0) ** 2 + noise @ basis**2 + self._noise[cells])


class Components(Shapes):
    """The shapes are principal components of the curves, or of their square roots.

    Roots turn growth and decay into fewer shapes, and let errors shrink with the level.
    """

    def __init__(
        self, points: Floats, point: Ints, runs: Floats, new: Callable[[], Kriging], *, roots: bool
    ) -> None:
        self.roots = roots
        super().__init__(point, runs := np.sqrt(runs) if roots else runs)
        _, sizes, basis = np.linalg.svd(self._deviations, False)
        scores = (runs - self.centre) @ basis[:_MOST_SHAPES].T
        self.fits, error, idle = [], 0.0, 0
        for j, size in enumerate(sizes[: min(_MOST_SHAPES, len(points) - 1)] ** 2):
            if idle == _PATIENCE or size <= max(_OF_ERROR * error, _OF_ALL * sizes @ sizes):
                break
            metamodel = new()
            metamodel.set_params(support=(-np.inf, np.inf))
            self.fits.append(metamodel.fit(points[point], scores[:, j]))
            check = metamodel.validate()
            missed = float(self._n[point[check.rows]] @ check.residuals**2)
            error, idle = error + missed, idle + 1 if missed > size else 0
        self.basis = basis[: len(self.fits)]
        self._settle(points, point, runs, scores[:, : len(self.fits)])


class Steps(Shapes):
    """The weights are the values at the `most` steps from which the others best follow.

    A step has bounds, a noise and an edge of its own, which a component mixes with the others'.
    """

    def __init__(
        self, points: Floats, point: Ints, runs: Floats, new: Callable[[], Kriging], most: int
    ) -> None:
        super().__init__(point, runs)
        triangle, order = qr(self._deviations, mode="r", pivoting=True)
        sizes = triangle.diagonal()[: min(most, _MOST_SHAPES)] ** 2
        steps = order[: np.count_nonzero(sizes > _OF_ALL * sizes[0])]
        self.fits = [new().fit(points[point], runs[:, j]) for j in steps]
        self.basis = np.linalg.lstsq(self._deviations[:, steps], self._deviations)[0]
        self._origins = self.centre[steps]
        self._settle(points, point, runs, runs[:, steps] - self._origins)


def _left_out(metamodel: Kriging, point: Ints) -> Floats:
    check = metamodel.validate()
    return check.predicted[np.argsort(point[check.rows])]


class Filled(NamedTuple):
    runs: Floats
    doubt: Callable[[Floats], Floats]
    """At points on the unit cube, the variance that each cell has from its gaps."""


def fill_gaps(unit: Floats, point: Ints, runs: Floats) -> Filled:
    """Each gap gets the mean of the runs that have the cell, at its point or else around it.

    So the curve that follows is the expected value among the runs that reach each step.
    """
    given = ~np.isnan(runs)
    counts = _sums(point, given.astype(float))
    with np.errstate(invalid="ignore"):
        means = _sums(point, np.where(given, runs, 0)) / counts
    share, error = given.mean(axis=0), np.zeros(runs.shape[1])
    spread = np.nanvar(runs, axis=0)
    for rows, cells in _patterns(counts > 0):
        if len(rows) < len(unit):
            lacking = np.setdiff1d(np.arange(len(unit)), rows)
            guess, error[cells] = _smoothed(unit[rows], means[np.ix_(rows, cells)], unit[lacking])
            means[np.ix_(lacking, cells)] = guess
            if len(rows) < _UNFITTED_FREEDOM:
                error[cells] = spread.max()
    missing = 1 - counts / np.bincount(point)[:, None]
    scatter = np.where(given, runs - means[point], 0) ** 2
    noise = scatter.sum(axis=0) / np.maximum(given.sum(axis=0) - (counts > 0).sum(axis=0), 1)

    def doubt(at: Floats) -> Floats:
        near = np.argsort(cdist(at, unit), axis=1)[:, : unit.shape[1] + 2]
        thin = (1 / share - 1) * noise * _UNFITTED_FREEDOM / len(point)
        return np.asarray(sum(missing[each] for each in near.T) / near.shape[1] * error + thin)

    return Filled(np.where(given, runs, means[point]), doubt)


def _patterns(known: np.typing.NDArray[np.bool_]) -> Iterator[tuple[Ints, Ints]]:
    """The cells that the same points have, with those points."""
    patterns, which = np.unique(known, axis=1, return_inverse=True)
    for j, pattern in enumerate(patterns.T):
        yield np.flatnonzero(pattern), np.flatnonzero(which == j)


def _smoothed(unit: Floats, values: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Kernel ridge regression with the least error on left-out points, and that error.

    There may be as many patterns of gaps as steps, too many for a Kriging fit each.
    """
    unit, values = (each[:: -(-len(unit) // _MOST_FILLING)] for each in (unit, values))
    centre = values.mean(axis=0)
    best = (
        np.tile(centre, (len(at), 1)),
        values.var(axis=0) * (len(unit) + 1) / max(len(unit) - 1, 1),
    )

    def kernel(a: Floats, b: Floats, scale: float) -> Floats:
        return np.asarray(np.exp(-cdist(a, b, "sqeuclidean") / (2 * scale**2)))

    for scale in _SCALES if len(unit) >= _UNFITTED_FREEDOM else ():
        sizes, vectors = np.linalg.eigh(kernel(unit, unit, scale))
        for nugget in _NUGGETS:
            inverse = vectors / (sizes + nugget)
            weights = inverse @ (vectors.T @ (values - centre))
            error = ((weights / (inverse * vectors).sum(axis=1)[:, None]) ** 2).mean(axis=0)
            if error.sum() < best[1].sum():
                best = centre + kernel(at, unit, scale) @ weights, error
    return best


def _sums(point: Ints, rows: Floats) -> Floats:
    """`point` is sorted, and has every number from 0."""
    return np.add.reduceat(rows, np.flatnonzero(np.diff(point, prepend=-1)))
