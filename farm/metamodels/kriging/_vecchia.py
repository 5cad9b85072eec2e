"""A process conditioned on many points, at a cost linear in their number.

A few hundred global features carry the smooth part, which nearest neighbours alone cannot
average out of noise. What they leave is conditioned on the nearest neighbours in the scaled
inputs: the scaled Vecchia approximation of Katzfuss, Guinness and Lawrence (2022).
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.spatial import KDTree

from farm.common.rows import Floats, Ints
from farm.metamodels.kriging._algebra import VAGUE, factorise, solve_lower
from farm.metamodels.kriging._posterior import LEAST_SHARE, Prediction
from farm.metamodels.kriging._process import Process, Sample

_NEIGHBOURS = 24
_LANDMARKS = 500
_BATCH = 128  # points whose neighbourhoods are in memory at once
_JITTER = 1e-12  # share of the variance added to the diagonal
_EXPLAINED = 1e-10  # no landmark is added for less than this share of the variance
_SLACK = 0.5  # a neighbour may be this much farther than the nearest, which speeds the search
_ENDLESS = 1e30
_NOT_FROM_NOISE = 0.5  # the usual share of a noisy fit's variance that noise does not bring


def _earlier_neighbours(x: Floats, order: Ints) -> Ints:
    """For each point, its nearest among those before it in the order; -1 where there are none."""
    found = np.full((len(x), _NEIGHBOURS), -1)
    start = 0
    while start < len(x):
        stop = min(max(start + start // 3, 2 * _NEIGHBOURS), len(x))
        ranks = np.arange(start, stop)[:, None]
        tree = KDTree(x[order[:stop]])
        near = np.asarray(tree.query(x[order[start:stop]], 2 * _NEIGHBOURS, eps=_SLACK)[1])
        near = np.take_along_axis(near, np.argsort(near >= ranks, axis=1, kind="stable"), axis=1)
        near = near[:, :_NEIGHBOURS]
        found[order[start:stop]] = np.where(near < ranks, order[near], -1)
        start = stop
    return found


class Vecchia:
    """Stands in for `Exact`."""

    def __init__(self, process: Process, sample: Sample) -> None:
        self.process = process
        self._x, polynomials = process.embed(sample.unit)
        order = np.random.default_rng(0).permutation(len(sample))
        # Pivoting picks the landmarks that explain most, and stops when nothing is left.
        pool = self._x[order[: 3 * _LANDMARKS]]
        factor, pivots, rank, _ = lapack.dpstrf(
            process.stationary(pool, pool), tol=_EXPLAINED * process.variance, lower=True
        )
        rank = min(rank, _LANDMARKS)
        self._landmarks, self._root = pool[pivots[:rank] - 1], np.tril(factor[:rank, :rank])
        self._low_rank = self._project(self._x)
        self._terms = np.hstack([polynomials, sample.basis])
        self._tree = KDTree(self._x)
        self._near = _earlier_neighbours(self._x, order)
        self._blocks = self._remainders(self._x, self._low_rank, self._near)
        self.observe(sample)

    def _project(self, x: Floats) -> Floats:
        return solve_lower(self._root, self.process.stationary(x, self._landmarks).T).T

    def _remainders(self, x: Floats, low_rank: Floats, near: Ints) -> Floats:
        """The covariance that the features leave, among each point's neighbours and (last) it."""
        size = near.shape[1] + 1
        blocks = np.empty((len(x), size, size))
        for start in range(0, len(x), _BATCH):
            rows = slice(start, start + _BATCH)
            group = np.concatenate([self._x[near[rows]], x[rows, None]], axis=1)
            features = np.concatenate([self._low_rank[near[rows]], low_rank[rows, None]], axis=1)
            blocks[rows] = self.process.stationary(group, group)
            blocks[rows] -= features @ features.swapaxes(1, 2)
        return blocks

    def _regress(self, blocks: Floats, near: Ints) -> tuple[sparse.csr_array, Floats]:
        """The weights of each point's neighbours, and the variance that they leave."""
        jitter, own = _JITTER * self.process.variance, np.arange(_NEIGHBOURS)
        weights = np.empty(near.shape)
        for start in range(0, len(near), 16 * _BATCH):
            rows = slice(start, start + 16 * _BATCH)
            among = blocks[rows, :-1, :-1].copy()
            # A missing neighbour is one with endless noise.
            among[:, own, own] += np.where(
                near[rows] < 0, _ENDLESS, self.noise[near[rows]] + jitter
            )
            weights[rows] = np.linalg.solve(among, blocks[rows, :-1, -1:])[..., 0]
        left = np.maximum(blocks[:, -1, -1] - (weights * blocks[:, :-1, -1]).sum(axis=1), 0.0)
        entries = (
            weights.ravel(),
            np.maximum(near, 0).ravel(),
            np.arange(0, near.size + 1, len(own)),
        )
        return sparse.csr_array(entries, shape=(len(near), len(self._x))), left

    def _whitened(self) -> Floats:
        return np.hstack([self._whitener @ self._low_rank, self._whitener @ self._terms])

    def observe(self, sample: Sample) -> None:
        self.z, self.noise, self.slope = self.process.observe(sample)
        weights, left = self._regress(self._blocks, self._near)
        spread = np.sqrt(left + self.noise + _JITTER * self.process.variance)
        self._whitener = sparse.diags_array(1 / spread) @ (sparse.eye_array(len(left)) - weights)
        white, target = self._whitened(), self._whitener @ self.z
        prior = np.ones(white.shape[1])
        prior[-sample.basis.shape[1] :] = VAGUE
        self._factor = factorise(white.T @ white, prior)
        self._coefficients = np.zeros(len(prior))
        residual = target
        for _ in range(3):  # refinement wins back the digits that normal equations lose
            step = solve_lower(self._factor, residual @ white - prior * self._coefficients)
            self._coefficients += solve_lower(self._factor, step, transposed=True)
            residual = target - white @ self._coefficients
        self.trend = self._coefficients[-sample.basis.shape[1] :]
        self.weights: Floats = self._whitener.T @ residual

    def settle(self) -> None:
        del self._blocks

    def precision(self) -> Floats:
        whole = self._whitener.power(2).sum(axis=0)
        spent = solve_lower(self._factor, (self._whitener.T @ self._whitened()).T)
        left = whole - np.einsum("ij,ij->j", spent, spent)
        return np.asarray(np.maximum(left, LEAST_SHARE * whole))

    def leave_one_out(self, inflation: float) -> tuple[Floats, Floats]:
        precision = self.precision()
        return precision, self._overall(inflation) * np.maximum(1 / precision - self.noise, 0.0)

    def _overall(self, inflation: float) -> float:
        """One factor for the whole variance, since the part that noise brings is not set apart."""
        return 1 + (inflation - 1) * (_NOT_FROM_NOISE if self.noise.any() else 1.0)

    def mean(self, unit: Floats, basis: Floats) -> Floats:
        return self.predict(unit, basis, 1.0).mean

    def predict(self, unit: Floats, basis: Floats, inflation: float) -> Prediction:
        x, polynomials = self.process.embed(unit)
        low_rank = self._project(x)
        near = np.asarray(self._tree.query(x, _NEIGHBOURS)[1])
        blocks = self._remainders(x, low_rank, near)
        weights, left = self._regress(blocks, near)
        terms = np.hstack([polynomials, basis])
        features = np.hstack([low_rank - weights @ self._low_rank, terms - weights @ self._terms])
        mean = weights @ self.z + features @ self._coefficients
        inflation = self._overall(inflation)
        left, shared = (
            inflation * left,
            np.sqrt(inflation) * solve_lower(self._factor, features.T).T,
        )
        # The local errors keep the remainder's correlation, which keeps the covariance valid.
        scale = np.sqrt(left / np.maximum(blocks[:, -1, -1], _JITTER * self.process.variance))
        return Prediction(mean, left + (shared**2).sum(axis=1), x, low_rank, shared, scale)
