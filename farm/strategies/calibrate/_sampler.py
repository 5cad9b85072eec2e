"""Samples of a posterior, by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

Particles live on the unit cube, where the prior of every kind of factor is uniform.
"""

from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from farm.common.rows import Floats, Ints
from farm.strategies.calibrate._waves import Waves
from farm.strategies.steering.sites import Sites

BROAD = 0.5
"""A power of the likelihood that leaves room around the posterior."""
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
    """Draws from the prior, which `temper` turns into draws from a posterior."""

    def __init__(self, sites: Sites, size: int, rng: np.random.Generator) -> None:
        self._region, self._rng, self._reach = sites.region, rng, [1.0, 1.0]
        self.unit = prior(sites, size, rng)

    @property
    def points(self) -> Floats:
        return self._region.scale(self.unit)

    @property
    def logs(self) -> Floats:
        """Each particle's log likelihood, at its power."""
        return np.asarray(self._ends[:, 1])

    def temper(
        self, waves: Waves, wave: int, moves: float, power: float = 1.0, breadth: float = 1.0
    ) -> None:
        """Go through the waves in turn, since a narrow one is no guide from afar.

        The last, `wave`, has its density at that `power`, and all of its likelihood at `breadth`.
        At each step on the way, a particle makes about so many `moves`.
        """
        for stage in range(wave + 1):
            powers = BROAD * (stage > 0), breadth if stage == wave else BROAD
            self._aim = partial(_ends, waves, stage, power if stage == wave else 1.0, powers)
            self._ends, self._share = self._aim(self.points), 0.0
            for left in range(_MOST_RISES, 0, -1):
                rises = (1 - self._share) * np.geomspace(1, 1e-9, 60)
                gains = self._ends[:, 1] - self._ends[:, 0]
                weights = np.exp(rises[:, None] * (gains - gains.max()))
                kept = weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)
                best = int(np.argmax(kept >= min(_KEPT, kept[-1]))) if left > 1 else 0
                self._share += rises[best]
                self.resample(len(self.unit), weights[best])
                self.move(moves)
                if not best:
                    break

    def resample(self, size: int, weights: Floats | None = None) -> None:
        total = np.cumsum(np.ones(len(self.unit)) if weights is None else weights)
        places = (np.arange(size) + self._rng.random()) / size * total[-1]
        rows: Ints = self._rng.permutation(total.searchsorted(places))
        self.unit, self._ends = self.unit[rows], self._ends[rows]

    def move(self, moves: float) -> None:
        """Metropolis steps of two kinds in turn, each tuned to be taken about one time in three."""
        for turn in range(_MOST_MOVES):
            kind = turn % 2
            tried, correction = (self._across if kind else self._around)(self._reach[kind])
            points, ends = self._region.scale(tried), self._ends.copy()
            if (allowed := self._region.feasible(points)).any():
                ends[allowed] = self._aim(points[allowed])
            odds = (ends - self._ends) @ [1 - self._share, self._share] + correction
            taken = allowed & (-self._rng.exponential(size=len(odds)) < odds)
            self.unit[taken], self._ends[taken] = tried[taken], ends[taken]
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


def _ends(
    waves: Waves, wave: int, power: float, powers: tuple[float, float], points: Floats
) -> Floats:
    """The log likelihoods at both ends of the way from one wave to the next, as two columns."""
    return np.asarray(waves.logs(points, wave, power)[[max(wave - 1, 0), wave]].T * powers)
