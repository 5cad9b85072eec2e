"""How much runs at candidate points would lower a metamodel's integrated variance."""

import copy
from typing import Self

import numpy as np

from farm.common.rows import Floats
from farm.metamodels.kriging import Kriging

_TINY = np.finfo(float).tiny


class Reduction:
    """Conditions the posterior on runs before their results are in.

    With the hyperparameters held, r runs at x lower the variance at z by c(z, x)² over
    c(x, x) + noise(x) / r, whatever they return. The sum of that over weighted reference points
    z is kept up to date for every candidate, at the cost of one matrix-vector product a step.
    """

    def __init__(
        self,
        metamodel: Kriging,
        references: Floats,
        weights: Floats,
        candidates: Floats,
        least_noise: float = 0.0,
    ) -> None:
        whole = weights @ metamodel.predict(references, return_std=True)[1] ** 2 + _TINY
        joint = metamodel.covariance(np.vstack([references, candidates]), candidates) / whole
        self._cross = joint[: len(references)] * np.sqrt(weights)[:, None]
        self._among = joint[len(references) :]
        self._variance = np.maximum(self._among.diagonal(), 0.0)
        # Rounding must not make a point that is known exactly look informative.
        self._floor = 1e-6 * self._variance + 1e-10 * self._variance.max() + _TINY
        self._noise = np.maximum(metamodel.noise(candidates), least_noise) / whole
        self._squares: Floats = np.einsum("ij,ij->j", self._cross, self._cross)
        self._at_references = np.empty((0, len(references)))
        self._at_candidates = np.empty((0, len(candidates)))

    def gains(self, runs: Floats | float) -> Floats:
        """The share of the first integrated variance that `runs` more at each candidate remove."""
        return np.asarray(np.maximum(self._squares, 0.0) / self._uncertainty(runs))

    def after(self, candidate: int, runs: float) -> Self:
        """The same, with `runs` runs at a candidate counted as done."""
        new = copy.copy(self)
        new.count_as_done(candidate, runs)
        return new

    def count_as_done(self, candidate: int, runs: float) -> None:
        """It replaces its arrays rather than change them, so copies may share them."""
        past = self._at_candidates[:, candidate]
        root = np.sqrt(self._uncertainty(runs)[candidate])
        u = (self._cross[:, candidate] - past @ self._at_references) / root
        v = (self._among[candidate] - past @ self._at_candidates) / root
        # No more variance can go than there is, though rounding may say so.
        u /= max(np.linalg.norm(u), 1.0)
        v = np.clip(v, -np.sqrt(self._variance), np.sqrt(self._variance))
        overlap = u @ self._cross - (self._at_references @ u) @ self._at_candidates
        self._squares = self._squares + v * (v * (u @ u) - 2 * overlap)
        self._variance = np.maximum(self._variance - v**2, 0.0)
        self._at_references = np.vstack([self._at_references, u])
        self._at_candidates = np.vstack([self._at_candidates, v])

    def _uncertainty(self, runs: Floats | float) -> Floats:
        return np.asarray(self._variance + self._noise / runs + self._floor)
