"""Samples of a posterior, by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

Particles live on the unit cube, where the prior of every kind of factor is uniform.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from farm.common.rows import Floats, Ints
from farm.strategies.steering.sites import Sites

_KEPT = 0.5  # the effective share of the particles that one rise of the power leaves
_MOST_RISES, _MOST_MOVES = 60, 40
_TRIES = 20  # draws from the box for each particle, before the region counts as thin
_EDGE = 1e-12


def prior(sites: Sites, size: int, rng: np.random.Generator) -> Floats:
    """Draws on the unit cube that meet the constraints."""
    region, found = sites.region, np.empty((0, sites.region.k))
    for _ in range(_TRIES):
        strata = rng.permuted(np.arange(size)[:, None].repeat(region.k, axis=1), axis=0)
        unit = (strata + rng.random(strata.shape)) / size
        found = np.vstack([found, unit[region.feasible(region.scale(unit))]])
        if len(found) >= size:
            return found[:size]
    unit = region.unscale(sites.pool).clip(0, 1)
    found = np.vstack([found, unit[region.feasible(region.scale(unit))]])
    return found[rng.integers(len(found), size=size)]


class Particles:
    """`log` is the log likelihood at points of the region."""

    def __init__(
        self, sites: Sites, log: Callable[[Floats], Floats], size: int, rng: np.random.Generator
    ) -> None:
        self._region, self._log, self._rng = sites.region, log, rng
        self.unit = prior(sites, size, rng)
        self.logs = self._height(self.unit)
        self._power, self._reach = 0.0, [1.0, 1.0]

    @property
    def points(self) -> Floats:
        return self._region.scale(self.unit)

    def temper(self, power: float, moves: float) -> None:
        """Raise the likelihood's power, with about so many `moves` of a particle at each rise."""
        for left in range(_MOST_RISES, 0, -1):
            if self._power >= power:
                return
            rises = (power - self._power) * np.geomspace(1, 1e-9, 90)
            weights = np.exp(rises[:, None] * (self.logs - self.logs.max()))
            shares = weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)
            best = int(np.argmax(shares >= min(_KEPT, shares[-1]))) if left > 1 else 0
            self._power = self._power + rises[best] if best else power
            self.resample(len(self.unit), weights[best])
            self.move(moves)

    def resample(self, size: int, weights: Floats | None = None) -> None:
        total = np.cumsum(np.ones(len(self.unit)) if weights is None else weights)
        places = (np.arange(size) + self._rng.random()) / size * total[-1]
        rows: Ints = self._rng.permutation(total.searchsorted(places))
        self.unit, self.logs = self.unit[rows], self.logs[rows]

    def move(self, moves: float) -> None:
        """Metropolis steps of two kinds in turn, each tuned to be taken about one time in three."""
        for turn in range(_MOST_MOVES):
            kind = turn % 2
            tried, correction = (self._across if kind else self._around)(self._reach[kind])
            logs = self._height(tried)
            odds = self._power * (logs - self.logs) + correction
            taken = -self._rng.exponential(size=len(logs)) < odds
            self.unit[taken], self.logs[taken] = tried[taken], logs[taken]
            self._reach[kind] = float(
                np.clip(self._reach[kind] * np.exp(2 * (taken.mean() - 0.3)), 1e-4, 2)
            )
            if (moves := moves - taken.mean()) <= 0:
                return

    def _around(self, reach: float) -> tuple[Floats, Floats]:
        """A step that leaves the particles' own normal distribution as it is, on probit axes."""
        z = ndtri(self.unit.clip(_EDGE, 1 - _EDGE))
        centre = z.mean(axis=0)
        sizes, vectors = np.linalg.eigh((z - centre).T @ (z - centre) / len(z))
        sd = np.sqrt(sizes.clip(_EDGE**2))
        old = (z - centre) @ vectors / sd
        step = np.minimum(reach * self._rng.uniform(0.3, 1.5, (len(z), 1)), 1)
        new = np.sqrt(1 - step**2) * old + step * self._rng.standard_normal(z.shape)
        moved = centre + (new * sd) @ vectors.T
        return ndtr(moved), (new**2 - old**2 + z**2 - moved**2).sum(axis=1) / 2

    def _across(self, reach: float) -> tuple[Floats, Floats]:
        """A step along the line between two others, which keeps a sum of factors as it is.

        A whole step leads from one mode to another (ter Braak, 2006).
        """
        n, rng = len(self.unit), self._rng
        line = self.unit[rng.permutation(n)] - self.unit[rng.permutation(n)]
        step = np.where(rng.random((n, 1)) < 0.1, 1.0, reach * rng.lognormal(-1, 0.7, (n, 1)))
        return (self.unit + step * line) % 1, np.zeros(n)

    def _height(self, unit: Floats) -> Floats:
        points = self._region.scale(unit)
        allowed, logs = self._region.feasible(points), np.full(len(unit), -np.inf)
        if allowed.any():
            logs[allowed] = self._log(points[allowed])
        return logs
