"""The papers' pilot and candidates, in any number of factors."""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from farm._siblings import designs
from farm.common.rows import Floats, distinct_rows
from farm.core.distances import coordinates
from farm.strategies.steering.sites import Sites, farthest

MOST_VERTICES = 32
_MOST_CANDIDATES = 1000
_WITNESSES = 16  # the nearest points, which rule out most pairs cheaply


def is_vertex(region: "designs.Region", points: Floats) -> NDArray[np.bool_]:
    """Which points have every ordered factor at an end of its range."""
    ordered = [j for j in range(region.k) if j not in region.categorical]
    at_end = (points == region.bounds[:, 0]) | (points == region.bounds[:, 1])
    return np.asarray(at_end[:, ordered].all(axis=1) & bool(ordered))


def maximin(sites: Sites, known: Floats, size: int, rng: np.random.Generator) -> Floats:
    """`size` points as far as can be from each other and from `known`, the vertices first.

    A region with more than `MOST_VERTICES` vertices gets that many, far apart.
    """
    region, k = sites.region, sites.region.k

    def allowed(unit: Floats) -> Floats:
        points = distinct_rows(np.vstack([known, region.scale(unit)]))[0][len(known) :]
        return points[region.feasible(points)]

    corners = allowed(_lattice(2, k, rng))
    vertices = corners[farthest(region, corners, known, min(size, MOST_VERTICES))]
    known = np.vstack([known, vertices])
    # The grid of about this size is the answer where it fits, and a good start where it does not.
    levels = max(round((len(known) + size - len(vertices)) ** (1 / k)), 3)
    grid = allowed(_lattice(levels, k, rng))
    pool = distinct_rows(np.vstack([grid, allowed(region.unscale(sites.pool[:1024]))]))[0]
    starts = [
        np.sort(farthest(region, each, known, size - len(vertices)))
        for each in ([grid, pool] if len(grid) >= size - len(vertices) else [pool])
    ]
    at, fixed = coordinates(region, pool), coordinates(region, known)
    rows, _ = max((_exchange(at, fixed, start) for start in starts), key=lambda each: each[1])
    return np.vstack([vertices, pool[rows]])


def _lattice(levels: int, k: int, rng: np.random.Generator) -> Floats:
    """A full grid on the unit cube, or a random part of it if it is large."""
    if levels**k <= 2048:
        return np.array(list(product(np.linspace(0, 1, levels), repeat=k)))
    return rng.integers(levels, size=(2048, k)) / (levels - 1)


def _exchange(pool: Floats, fixed: Floats, rows: NDArray[np.int64]) -> tuple[list[int], float]:
    """Move each chosen row to the emptiest place in turn. Returns them and their least gap."""
    to_fixed = cdist(pool, fixed).min(axis=1, initial=np.inf)
    to_chosen = cdist(pool, pool[rows])
    chosen, least = rows.tolist(), np.inf
    for _ in range(4):
        least = np.inf
        for i, row in enumerate(chosen):
            to_chosen[:, i] = to_fixed
            gaps = to_chosen.min(axis=1).round(12)
            chosen[i] = row if gaps[row] == gaps.max() else int(gaps.argmax())
            to_chosen[:, i] = np.linalg.norm(pool - pool[chosen[i]], axis=1)
            least = min(least, gaps.max())
    return chosen, float(least)


def between(region: "designs.Region", points: Floats, rng: np.random.Generator) -> Floats:
    """The points halfway between neighbours, rounded to the factors' levels.

    Two points are neighbours if no third is nearer to their midpoint than they are (Gabriel and
    Sokal, 1969). With one factor these are the adjacent points.
    """
    at = coordinates(region, points)
    squares = cdist(at, at, "sqeuclidean")
    pairs = []
    for i, row in enumerate(squares):
        near = np.argsort(row, kind="stable")[:_WITNESSES]
        blocked = (row[near, None] + squares[near]).min(axis=0) < row * (1 - 1e-9)
        pairs += [(i, j) for j in np.flatnonzero(~blocked[:i]).tolist()]
    if not pairs:
        return points[:0]
    first, second = rng.permutation(np.array(pairs))[: 8 * _MOST_CANDIDATES].T
    nearest = cdist((at[first] + at[second]) / 2, at, "sqeuclidean").min(axis=1)
    kept = np.flatnonzero(nearest >= squares[first, second] / 4 * (1 - 1e-9))[:_MOST_CANDIDATES]
    first, second = first[kept], second[kept]
    unit = region.unscale(points)
    middle = region.scale(np.clip((unit[first] + unit[second]) / 2, 0, 1))
    # Nothing lies between two levels of a categorical factor, so take either.
    either = np.where(rng.random(middle.shape) < 0.5, points[first], points[second])
    middle[:, region.categorical] = either[:, region.categorical]
    return middle
