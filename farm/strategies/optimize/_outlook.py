"""How further runs would narrow one output's posterior, at a fixed set of candidate points."""

import numpy as np

from farm.common.rows import Floats, Ints
from farm.strategies.optimize._surfaces import Surface

_ROUNDING = 1e-8  # of the largest variance; it must not make a known point look informative


class Outlook:
    """Tracks some contrasts: differences between two candidates, or single candidates' values.

    Runs are counted as done one after another. Their outcomes are not needed, since a normal
    posterior's covariance does not depend on them. The runs of a block have correlated noise.
    """

    def __init__(self, surface: Surface, candidates: Floats) -> None:
        self.mean, self._noise = surface.predict(candidates)[0], surface.noise(candidates)
        self._covariance = surface.covariance(candidates)
        self.sd = np.sqrt(self._covariance.diagonal())
        self._floor = _ROUNDING * self.sd.max() ** 2 + np.finfo(float).tiny
        self._contrasts = np.empty((0, len(candidates)))
        """Their covariance with the candidates, a row each, scaled by what is at stake."""

    def errors(self, count: int, rng: np.random.Generator) -> Floats:
        return normal_draws(self._covariance, count, rng)

    def difference_sd(self, first: Ints, second: Ints) -> Floats:
        joint = self._covariance
        variance = joint[first, first] + joint[second, second] - 2 * joint[first, second]
        return np.asarray(np.sqrt(variance.clip(0)))

    def watch(self, first: Ints, second: Ints | None, stakes: Floats) -> None:
        """Add contrasts. A run that settled one of them altogether would gain its stake."""
        rows = self._covariance[first] - (0.0 if second is None else self._covariance[second])
        sd = self.sd[first] if second is None else self.difference_sd(first, second)
        rows *= np.sqrt(stakes / (sd**2 + self._floor))[:, None]
        self._contrasts = np.vstack([self._contrasts, rows[stakes > 0]])

    def add_alone(self, row: int, runs: float) -> None:
        """Count runs at a candidate that are in no block."""
        variance = max(self._covariance[row, row], 0.0) + self._noise[row, row] / runs
        root = np.sqrt(variance + self._floor)
        self._narrow(self._covariance[row] / root, self._contrasts[:, row] / root)

    def begin_block(self, runs: float) -> None:
        """Of so many runs at each of its points."""
        self._apart = self._noise.diagonal() / runs
        # The covariance of the block's runs with the surface, with the contrasts, and among them.
        self._with_surface, self._with_contrasts = self._covariance.copy(), self._contrasts.copy()
        self._among = self._covariance + self._noise / runs

    def gains(self) -> Floats:
        """Two rows: from each candidate's runs in the present block, and from runs apart."""
        joining = (self._with_contrasts**2).sum(axis=0), self._among.diagonal()
        apart = (self._contrasts**2).sum(axis=0), self._covariance.diagonal() + self._apart
        return np.array([top / (bottom.clip(0) + self._floor) for top, bottom in (joining, apart)])

    def add(self, row: int) -> None:
        """Count a candidate's runs in the present block."""
        root = np.sqrt(max(self._among[row, row], 0.0) + self._floor)
        surface, contrasts = self._with_surface[:, row] / root, self._with_contrasts[:, row] / root
        runs = self._among[row] / root
        self._narrow(surface, contrasts)
        self._with_surface -= np.outer(surface, runs)
        self._with_contrasts -= np.outer(contrasts, runs)
        self._among -= np.outer(runs, runs)

    def _narrow(self, surface: Floats, contrasts: Floats) -> None:
        self._covariance -= np.outer(surface, surface)
        self._contrasts -= np.outer(contrasts, surface)


def normal_draws(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """About zero, a row each."""
    if not covariance.any():
        return np.zeros((count, len(covariance)))
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(0))
    return np.asarray(rng.standard_normal((count, len(values))) @ root.T)
