"""Least squares on point means, and the covariance of its estimates.

Ordinary least squares on runs is weighted least squares on their means, so cost follows points.
With the weighted terms factored as QR, the estimates are R⁻¹Q′z for the weighted means z.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from farm.common.rows import Floats
from farm.errors import InputError
from farm.stats.sample import Sample
from farm.stats.student import pooled_freedom

_DEPENDENT = 1e-9
_CELLS = 2**22  # matrix entries per step


def triangle(values: Floats) -> Floats:
    """The R of QR: few rows, with the same products between columns."""
    return np.asarray(np.linalg.qr(values, mode="r"))


def independent(terms: Floats) -> list[int]:
    """The columns that earlier ones do not span."""
    reduced = np.zeros((0, terms.shape[1]))
    step = max(_CELLS // terms.shape[1], 4 * terms.shape[1])
    for start in range(0, len(terms), step):
        reduced = triangle(np.vstack([reduced, terms[start : start + step]]))
    floor = _DEPENDENT * np.maximum(np.linalg.norm(reduced, axis=0), 1e-3)
    if len(reduced) == len(floor) and (np.abs(reduced.diagonal()) > floor).all():
        return list(range(len(floor)))
    basis, kept = np.zeros((len(reduced), len(reduced))), list[int]()
    for j, column in enumerate(reduced.T):
        known = basis[: len(kept)]
        for _ in range(2):  # the second pass removes the rounding of the first
            column = column - (known @ column) @ known
        if (norm := np.linalg.norm(column)) > floor[j] and len(kept) < len(basis):
            basis[len(kept)] = column / norm
            kept.append(j)
    return kept


class LeastSquares:
    """Weighted least squares, with errors from constant noise. Subclasses assume less."""

    method = "a constant variance"

    def __init__(self, terms: Floats, sample: Sample, weight: Floats | None = None) -> None:
        self.sample = sample
        self.root = np.sqrt(sample.count if weight is None else weight)
        self.q, self.r = linalg.qr(terms * self.root[:, None], mode="economic", overwrite_a=True)
        self.inverse = linalg.solve_triangular(self.r, np.eye(len(self.r)))
        self.coefficients = np.zeros(len(self.r))
        self.residual = sample.mean
        for _ in range(2):  # refinement recovers the digits that a large mean costs
            step = linalg.solve_triangular(self.r, self.q.T @ (self.root * self.residual))
            self.coefficients += step
            self.residual = sample.mean - terms @ self.coefficients
        self.rounding = 1e-14 * float(np.abs(sample.mean).max())
        if np.abs(self.residual).max() <= self.rounding:
            self.residual = np.zeros(len(terms))
            self.coefficients[np.abs(self.coefficients) <= self.rounding / 10] = 0.0
        self.leverage = np.minimum(np.einsum("ij,ij->i", self.q, self.q), 1.0)
        self.spare = len(sample.point) - len(self.r)
        self.squares = float(sample.count @ self.residual**2 + sample.scatter.sum())
        self.mean_square = self.squares / self.spare if self.spare else np.nan

    @cached_property
    def covariance(self) -> Floats:
        return np.asarray(self.inverse @ self._middle() @ self.inverse.T)

    def _middle(self) -> Floats:
        """The covariance of Q′z."""
        return self.mean_square * np.eye(len(self.r))

    def se(self, contrasts: Floats) -> Floats:
        """The standard error of each row of `contrasts` times the coefficients."""
        return np.asarray(
            np.sqrt(np.maximum(((contrasts @ self.covariance) * contrasts).sum(1), 0))
        )

    def freedom(self, contrasts: Floats) -> Floats:
        return np.full(len(contrasts), float(self.spare))

    def left_out(self) -> tuple[Floats, Floats]:
        """Each point's residual from the fit to the others, and that fit's standard error."""
        rest = np.where(self.leverage < 1 - 1e-9, 1 - self.leverage, np.nan)
        own = self.leverage**2 * self._of_means()
        fitted = np.einsum("ij,ij->i", self.q @ self._middle(), self.q)
        return self.residual / rest, np.sqrt(np.maximum(fitted - own, 0)) / rest / self.root

    def _of_means(self) -> Floats:
        """The variance of each weighted mean."""
        return np.full(len(self.q), self.mean_square)


class Sandwich(LeastSquares):
    """Errors that hold under unequal variances and common random numbers.

    A point's variance comes from its replicates, or else from its residual (HC2, with degrees of
    freedom after Bell and McCaffrey). Under common random numbers the replicates' share is summed
    by stream, which for a complete design is the scatter of the fits per replicate.
    """

    def __init__(
        self, terms: Floats, sample: Sample, residuals: bool = False, weight: Floats | None = None
    ) -> None:
        super().__init__(terms, sample, weight)
        rest = 1 - self.leverage
        pinned = rest < 1e-9
        self.replicated = (sample.freedom > 0) & (pinned | (not residuals))
        from_residual = sample.count * self.residual**2 / np.where(pinned, 1, rest)
        from_residual[pinned] = self.mean_square
        self.variance = np.where(self.replicated, sample.variance, from_residual)
        self.variance *= 1 if weight is None else weight / sample.count
        # Nothing tells how means from elsewhere vary together.
        self.paired = (
            sample.stream is not None and bool(self.replicated.any()) and not sample.stated.any()
        )
        own = "the fits per replicate" if self.paired else "each point's replicates"
        own = "the given standard errors" if sample.stated.any() else own
        self.method = own if self.replicated.any() else "the residuals"
        if self.replicated.any() and not self.replicated.all():
            self.method += ", and the residuals of the other points"

    def _of_means(self) -> Floats:
        return self.variance

    @cached_property
    def _scores(self) -> Floats:
        """What each stream adds to Q′z."""
        sample = self.sample
        assert sample.stream is not None
        scale = self.replicated / np.sqrt(np.maximum(sample.count - 1, 1))
        runs = sparse.csr_array(
            (sample.deviation * scale[sample.point], (sample.stream, sample.point))
        )
        return np.asarray(runs @ self.q)

    def _middle(self) -> Floats:
        alone = np.where(self.replicated & self.paired, 0.0, self.variance)
        middle: Floats = (self.q.T * alone) @ self.q
        return middle + self._scores.T @ self._scores if self.paired else middle

    def freedom(self, contrasts: Floats) -> Floats:
        step = max(_CELLS // len(self.q), 1)
        parts = [self._freedom(contrasts[i : i + step]) for i in range(0, len(contrasts), step)]
        return np.concatenate([np.empty(0), *parts])

    def _freedom(self, contrasts: Floats) -> Floats:
        rotated = contrasts @ self.inverse
        squares = (rotated @ self.q.T) ** 2
        own, other = squares[:, self.replicated], squares[:, ~self.replicated]
        spare = self.sample.freedom[self.replicated]
        leverage = self.leverage[~self.replicated]
        shares = own * self.variance[self.replicated]
        first = shares.sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.paired:
                first_freedom = first / (shares @ (1 / spare))
                first = ((rotated @ self._scores.T) ** 2).sum(axis=1)
            else:
                first_freedom = 1 / ((shares / first[:, None]) ** 2 @ (1 / spare))
            # The residuals' squared correlations are taken as a rank-one matrix with their sums.
            linked = (other @ leverage) ** 2 / max(leverage @ (1 - leverage), 1e-9)
            second_freedom = other.sum(axis=1) ** 2 / ((other**2).sum(axis=1) + linked)
        second = other @ self.variance[~self.replicated]
        second_freedom = np.clip(second_freedom, 1, max(self.spare, 1))
        return pooled_freedom((first, first_freedom), (second, second_freedom))


class Weighted(Sandwich):
    """Estimated weighted least squares for independent runs.

    The textbook errors take the weights as known, and are far too small. These are from the
    jackknife, in closed form: a run left out changes one point's mean and weight.
    """

    def __init__(self, terms: Floats, sample: Sample) -> None:
        if sample.count.min() < 4 or sample.variance.min() <= 0:
            raise InputError(
                'estimation="gls" weighs each point by its variance, so every point needs at least '
                '4 replicates, not all equal. Add replicates, or use estimation="ols".'
            )
        weight = sample.count / sample.variance
        LeastSquares.__init__(self, terms, sample, weight)
        at, n = sample.point, sample.count[sample.point]
        scatter = sample.scatter[at] - sample.deviation**2 * n / (n - 1)
        changed = (n - 1) * (n - 2) / np.maximum(scatter, 1e-9 * sample.scatter[at])
        pull = changed * (self.residual[at] - sample.deviation / (n - 1))
        pull -= (weight * self.residual)[at]
        pull /= 1 + (changed / weight[at] - 1) * self.leverage[at]
        self.variance = Sample(at, pull, None).scatter * (1 - 1 / sample.count) / weight
        self.replicated, self.paired = np.ones(len(terms), dtype=bool), False
        self.method = "the jackknife"


class Generalised(LeastSquares):
    """Estimated generalised least squares under common random numbers, with Rao's exact errors.

    It is the ordinary estimate, adjusted by its regression on the residuals over the replicates.
    """

    method = "Rao's theory for an estimated covariance"

    def __init__(self, terms: Floats, sample: Sample) -> None:
        table = sample.complete()
        (n, m), p = table.shape, terms.shape[1]
        if m < n - p + 2:
            raise InputError(
                f'estimation="gls" under common random numbers needs {n - p + 2} replicates of '
                f'every point, and has {m}. Add replicates, or use estimation="ols".'
            )
        point, stream = np.indices(table.shape).reshape(2, -1)
        super().__init__(terms, Sample(point, table.ravel(), stream))
        within, rest = self.q.T @ table, residual_axes(self.q, table)
        centred = rest - rest.mean(axis=1, keepdims=True)
        deviations = within - within.mean(axis=1, keepdims=True)
        # The estimate is a weighted sum over the replicates.
        weights = 1 / m - np.linalg.pinv(centred) @ rest.mean(axis=1)
        unexplained = deviations - deviations @ np.linalg.pinv(centred) @ centred
        self.spare = m - 1 - len(rest)
        self._spread = m * (weights @ weights) * unexplained @ unexplained.T / self.spare
        self._ordinary = Sandwich(terms, self.sample)
        self.coefficients = self.inverse @ (within @ weights) * np.sqrt(m)
        self.residual = self.sample.mean - terms @ self.coefficients

    def _middle(self) -> Floats:
        return np.asarray(self._spread)

    def left_out(self) -> tuple[Floats, Floats]:
        return self._ordinary.left_out()


def residual_axes(q: Any, table: Floats) -> Floats:
    """The residuals of each column of `table`, on the orthogonal axes along which they vary."""
    residuals = table - q @ (q.T @ table)
    axes, sizes, _ = np.linalg.svd(residuals - residuals.mean(1, keepdims=True), False)
    return np.asarray(axes[:, sizes > 1e-11 * np.linalg.norm(table)].T @ residuals)
