"""Costs of several goals, a row per point: the front, and the volume that it dominates."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from farm.common.rows import Floats, Ints

DIRECTIONS = 512
_MARGIN = 0.1  # of the front's extent, by which the reference point lies beyond it


def undominated(costs: Floats) -> Ints:
    """The rows that no other matches in every goal. Of equal rows, the first."""
    left, found = np.lexsort(costs.T[::-1]), []
    while len(left):
        found.append(left[0])
        left = left[(costs[left] < costs[left[0]]).any(axis=1)]
    return np.array(found, dtype=np.int64)


class Volume:
    """Hypervolume, as a mean over rays from a reference point beyond a front.

    Along each ray one point reaches furthest, so each is a problem with a single goal (Zhang and
    Golovin, 2020).
    """

    def __init__(self, front: Floats, reference: Floats | None = None) -> None:
        """A `reference` is used as soon as a point of the front is better in every goal."""
        if reference is not None and (inside := (front < reference).all(axis=1)).any():
            front = np.vstack([front[inside], reference])
        extent = np.ptp(front, axis=0)
        self._unit = np.where(extent > 0, extent, 1.0)
        self._reference = front.max(axis=0) + _MARGIN * self._unit
        evenly = qmc.Sobol(front.shape[1], rng=np.random.default_rng(0)).random(DIRECTIONS)
        rays = ndtri((1 + evenly) / 2)
        self._rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)

    def worth(self, costs: Floats) -> Floats:
        """Each point's (columns) along each ray (rows). Each ray may have its own costs."""
        lead = np.maximum(self._reference - costs, 0.0) / self._unit
        along = [lead[..., j] / ray[:, None] for j, ray in enumerate(self._rays.T)]
        return np.asarray(np.minimum.reduce(along) ** len(along))


def cover(worth: Floats, count: int, weight: Floats | float = 1.0) -> Ints:
    """Up to `count` points, each adding as much as can be to the volume of those before it."""
    chosen: list[int] = []
    while len(chosen) < count and (gains := worth.sum(axis=0) * weight).any():
        chosen.append(int(gains.argmax()))
        worth = np.maximum(worth - worth[:, chosen[-1:]], 0.0)
    return np.array(chosen, dtype=np.int64)
