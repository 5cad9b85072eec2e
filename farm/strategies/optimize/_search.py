"""Random searches of the metamodels: for the best points, and for their rivals."""

import numpy as np

from farm.common.rows import Floats, distinct_rows
from farm.core.wording import rounded
from farm.strategies.optimize._problem import Problem
from farm.strategies.steering.sites import Sites

_KEPT, _KEPT_OF_FRONT = 8, 48  # points that go on to the next round of a search
_MOVES = 160  # tried in each round, for each goal
# Steps, as shares of each factor's range: the first of a search; its last, for a choice and for the
# answer; and those at which the leaders have rivals.
_FIRST, _COARSE, _FINE, _STEPS = 0.15, 0.03, 1e-4, (0.01, 0.04, 0.12, 0.3)
_ROUNDS, _LAST_ROUNDS, _MOST_ROUNDS = 3, 12, 48  # more factors need more
_RIVALS = 32  # at each such step, and of each other kind
_WIDE, _LAST_WIDE = 512, 1024  # points that fill the region
_DENSE = 3  # runs along each factor, if they formed a grid, at which no trust region is needed
# The trust region's radius on the unit cube. No factor counts for more than `_FAR`, so that any
# two may change at will, as those with few levels must.
_RADIUS, _FAR = 0.4, 0.28


class Search:
    """Keeps to a trust region around the last leader, where the factors are many for the runs.

    A metamodel cannot then be believed far from where the runs gather, so it moves by steps.
    """

    def __init__(self, problem: Problem, sites: Sites, rng: np.random.Generator) -> None:
        self._problem, self._sites, self._rng = problem, sites, rng
        history, k = problem.history, sites.region.k
        past = [note["leader"] for note in history.notes if "leader" in note]
        self._past = problem.workable(np.array(past[::-1], dtype=float).reshape(-1, k))
        """The points that looked best at earlier choices, the latest first."""
        sparse = max(history.budget or 0, history.planned) ** (1 / k) < _DENSE and k > 2
        self._centre = None
        if sparse and len(problem.signs) == 1 and len(problem.visited):
            centre = self._past[:1] if len(self._past) else problem.best(problem.visited, 1)
            self._centre = sites.region.unscale(centre)

    def answer(self) -> Floats:
        """The best few points, or the front."""
        starts = np.vstack([self._problem.visited, self._past])
        # A reader lacks constraints that are functions, so only points known to meet them will do.
        if "constraint_functions" in self._sites.region.to_json():
            return self._leaders(starts, np.empty(0))
        rounds = min(_LAST_ROUNDS + 2 * self._sites.region.k, _MOST_ROUNDS)
        near = self._trusted(np.vstack([starts, self._wide(_LAST_WIDE)]))
        starts = near if len(near) else starts
        return self._leaders(starts, np.geomspace(_FIRST, _FINE, rounds))

    def candidates(self) -> Floats:
        """The leaders and their surroundings, promising points elsewhere, and a few at random."""
        problem, sites, rng = self._problem, self._sites, self._rng
        wide, visited = self._trusted(self._wide(_WIDE)), self._trusted(problem.visited)
        hopeful, likely = (problem.promising(each, _RIVALS) for each in (wide, visited))
        if not len(starts := np.vstack([self._past[:1], visited, hopeful, wide[: 4 * _RIVALS]])):
            return starts
        rounds = min(_ROUNDS + sites.region.k // 3, _LAST_ROUNDS)
        best = self._leaders(starts, np.geomspace(_FIRST, _COARSE, rounds))
        around = [_nearby(sites, best, _RIVALS, step, rng) for step in _STEPS]
        elsewhere = np.vstack([hopeful[:_KEPT], likely[:_KEPT], best[:1]])
        around.append(_nearby(sites, elsewhere, _RIVALS, _STEPS[1], rng))
        # The points that were run count toward a front's volume.
        likely = likely[: _RIVALS // 2] if len(problem.signs) == 1 else visited[-4 * _RIVALS :]
        others = hopeful, likely, wide[:_KEPT], self._trusted(np.vstack(around))
        return distinct_rows(np.vstack([best, *others]))[0]

    def _leaders(self, starts: Floats, steps: Floats) -> Floats:
        problem, goals = self._problem, len(self._problem.signs)
        kept = _KEPT if goals == 1 else _KEPT_OF_FRONT
        best = problem.best(distinct_rows(starts)[0], kept)
        for step in steps:
            moved = self._trusted(_nearby(self._sites, best, goals * _MOVES, step, self._rng))
            best = problem.best(distinct_rows(np.vstack([best, moved]))[0], kept)
        return best

    def _wide(self, count: int) -> Floats:
        """Points all over the region and toward its faces, or else around the trust region."""
        sites, region = self._sites, self._sites.region
        block = sites.block(count, self._rng)
        points = np.vstack([block, sites.outward(block[: count // 4], self._rng)])
        if self._centre is None:
            return points
        steps = region.unscale(points) - self._centre
        steps *= _RADIUS / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), _RADIUS)
        return sites.drawn_in(region.scale((self._centre + steps).clip(0, 1)))

    def _trusted(self, points: Floats) -> Floats:
        if self._centre is not None:
            gaps = np.minimum(abs(self._sites.region.unscale(points) - self._centre), _FAR)
            points = points[np.linalg.norm(gaps, axis=1) <= _RADIUS * (1 + _FINE)]
        return self._problem.workable(points)


def _nearby(
    sites: Sites, centres: Floats, count: int, step: float, rng: np.random.Generator
) -> Floats:
    """The centres in turn, with some factors moved by about `step`, and a few drawn afresh."""
    points, k = centres[np.arange(count) % len(centres)], centres.shape[1]
    moves = rng.random(points.shape) < rng.uniform(1 / k, 1, (count, 1))
    moves[np.arange(count), rng.integers(k, size=count)] = True
    moved = np.where(moves, sites.around(points, step, rng), points)
    # No small step changes a factor with few levels.
    fresh = sites.pool[rng.integers(len(sites.pool), size=count)]
    moved = sites.drawn_in(np.where(rng.random(points.shape) < 0.25 / k, fresh, moved))
    # A search creeps up to a constraint, but its answer must keep to it as printed. Only an
    # equation makes that impossible.
    short = rounded(sites.region, moved)
    fits = sites.region.feasible(short).sum() >= sites.region.feasible(moved).sum() / 2
    return short if fits else moved
