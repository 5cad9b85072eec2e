"""Choosing many new points among very many old ones, at a cost in proportion to their number.

Between close points with little noise, a run tells about its own neighbourhood alone. So the
region is cut into cells, each with its own greedy choice, and the best steps of all are taken.
"""

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Floats, Ints
from farm.core.distances import coordinates
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.imse.fit import OutputFit
from farm.strategies.steering.reduction import Reduction
from farm.strategies.steering.sites import Sites, cells

_OFFERED = 6  # candidates for each point that is chosen
_CELL = 256  # candidates and pending points in a cell, at most


def is_local(evidence: Evidence, fit: OutputFit, at: Floats) -> bool:
    """Whether the gaps between points cost more than the noise of one run does."""
    if not evidence.noisy:
        return True
    variance = fit.metamodel.predict(at, return_std=True)[1] ** 2
    return bool(variance.mean() > fit.metamodel.noise(at).mean())


def spread(
    evidence: Evidence, sites: Sites, fits: list[OutputFit], size: int, rng: np.random.Generator
) -> Floats:
    """Up to `size` new points that most lower the sum of the errors, the best first."""
    history = evidence.history
    drawn = sites.sample(max(_OFFERED * size, _CELL), rng)
    new = sites.new(history, np.vstack([drawn, sites.outward(drawn[::8], rng)]))
    if len(new) < 2 * size:  # The region is nearly used up.
        new = sites.new(history, np.vstack([new, sites.unused(history, 2 * size)]))
    if not len(new):
        return new
    points = np.vstack([new, history.points[history.asked > evidence.finished]])
    # Each output's variance at each point, as a share of its whole, times its error.
    weights = np.array([fit.weights(points) for fit in fits])
    stakes = weights * [fit.metamodel.predict(points, return_std=True)[1] ** 2 for fit in fits]
    stakes *= [[fit.error / max(row.sum(), 1e-300)] for fit, row in zip(fits, stakes, strict=True)]
    chances = np.array([fit.evidence.success(points) for fit in fits]) ** 2
    chances /= evidence.cost(points)
    steps = []
    for rows in cells(coordinates(history.region, points), _CELL):
        at = points[rows]
        state = [
            Reduction(fit.metamodel, at, weight[rows], at)
            for fit, weight in zip(fits, weights, strict=True)
        ]
        worth = stakes[:, rows].sum(axis=1, keepdims=True) * chances[:, rows]
        steps += _greedy(state, worth, rows, rows < len(new), size)
    return points[[row for _, row in sorted(steps, reverse=True)[:size]]]


def _greedy(
    state: list[Reduction], worth: Floats, rows: Ints, free: NDArray[np.bool_], most: int
) -> list[tuple[float, int]]:
    """A cell's points in the order of choice, with gains that never rise."""
    for pending in np.flatnonzero(~free).tolist():
        for each in state:
            each.count_as_done(pending, 1)
    steps, gain = [], np.inf
    for _ in range(min(int(free.sum()), most)):
        gains = np.where(free, (worth * [each.gains(1) for each in state]).sum(axis=0), -1.0)
        best = int(gains.argmax())
        gain, free[best] = min(gain, float(gains[best])), False
        steps.append((gain, int(rows[best])))
        for each in state:
            each.count_as_done(best, 1)
    return steps
