"""Runs that return a huge value to say that their point will not do.

No smooth surface passes through those and the costs that matter, so the search treats them as
failed runs, and keeps away from them.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from farm.core.history import History

# Costs are measured from the pilot's best, in units of the way from there to this quantile.
_BETTER = 0.3
_FEWEST = 3  # different costs up to that quantile, without which there is no such unit
_HOPELESS = 30  # such units, beyond which a run may be a penalty,
_HUGE = 300  # if most of those runs are beyond this many

_CHECKS = 2  # repeats that must give a penalty again; a rare disaster, which counts, seldom would


def penalised(history: History, output: str, sign: int) -> NDArray[np.bool_]:
    """Which finished runs gave a penalty. None did if a point has given both kinds of value."""
    none = np.zeros(len(history.ok), dtype=bool)
    if output not in history.values:
        return none
    cost, point = sign * history.values[output], history.finished.point
    usable = history.usable(output)
    # Later runs crowd around the best point, and would shrink the unit.
    pilot = np.unique(cost[usable & (history.finished.choice <= history.first_choice)])
    if len(pilot) < _FEWEST:
        return none
    unit = pilot[max(int(_BETTER * len(pilot)), _FEWEST - 1)] - pilot[0]
    excess = np.where(usable, cost - pilot[0], 0.0) / unit
    beyond = excess > _HOPELESS
    if not beyond.any() or np.median(excess[beyond]) < _HUGE:
        return none
    mixed = np.intersect1d(point[excess > _HUGE], point[usable & ~beyond])
    return none if len(mixed) else np.asarray(beyond)


def unconfirmed(history: History, penalties: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The points that gave a penalty, until enough repeats have shown that it is no chance."""
    among = history.count(history.finished.point[penalties]) > 0
    among &= history.region.feasible(history.points)
    return np.asarray(among & ((history.asked[among] - 1).sum() < _CHECKS))


def as_failures(history: History, runs: NDArray[np.bool_]) -> History:
    if not runs.any():
        return history
    values = {name: np.where(runs, np.nan, each) for name, each in history.values.items()}
    return replace(history, ok=history.ok & ~runs, values=values)
