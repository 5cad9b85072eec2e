"""Runs for the parts where nothing has happened yet.

Where every run has been zero, or at a ceiling, the metamodel expects little noise and little error,
so the integrated variance sends no runs there. It may be wrong, and only runs there can show it.
"""

import numpy as np

from farm.common.rows import Floats, Ints
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.imse.fit import OutputFit
from farm.strategies.steering.sites import Sites, farthest

_QUIET = 0.1  # a part is quiet if its noise is under this share of the region's mean
_DENSITY = 0.3  # quiet parts get at least this share of the runs that an even design would give
_MOST_POINTS = 12  # in one choice; more runs become their replicates
_POOL = 512


def look(
    evidence: Evidence,
    sites: Sites,
    fits: dict[str, OutputFit],
    size: int,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Points and their runs, at most half of `size`, that make up what the quiet parts lack."""
    history, pool = evidence.history, sites.block(_POOL, rng)
    everywhere = np.vstack([pool, history.points])
    quiet = np.zeros(len(everywhere), dtype=bool)
    for name, fit in fits.items():
        if any(fit.metamodel.piled_) or name in evidence.unseen:
            noise = fit.metamodel.noise(everywhere)
            quiet |= (noise < _QUIET * noise[: len(pool)].mean()) | (name in evidence.unseen)
    weights = evidence.relevance(pool)
    here, run = quiet[: len(pool)] & (weights > weights.max() / 2), quiet[len(pool) :]
    due = _DENSITY * weights[here].sum() * (history.planned + size) - history.asked[run].sum()
    if (due := int(min(due, size / 2))) < 1:
        return pool[:0], np.zeros(0, dtype=np.int64)
    points = sites.new(history, pool[here])
    if len(points):
        taken = history.points[history.asked > 0]
        points = points[farthest(history.region, points, taken, min(due, _MOST_POINTS))]
    else:
        rows = np.flatnonzero(run & evidence.repeatable)
        points = history.points[rows[np.argsort(history.asked[rows], kind="stable")[:due]]]
    return points, np.full(len(points), due // max(len(points), 1))
