"""The runs that need no metamodel: the pilot, repeats, and points that fill the gaps.

`least` is the number of replicates that every point needs.
"""

import numpy as np
from numpy.typing import NDArray

from farm._siblings import designs
from farm.common.rows import Floats
from farm.core.history import History
from farm.core.strategy import Proposal, Stop
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.sites import Sites, generator, space_filling

EXHAUSTED = Stop("complete", "The model is deterministic, and every point has been run.")


def hypercube(evidence: Evidence, size: int) -> Floats:
    """`size` points that extend those with results."""
    history = evidence.history
    known = history.points[evidence.known]
    existing = known if len(known) else None
    return designs.build("lhs", history.region, size, rng=generator(history), existing=existing)


def pilot(evidence: Evidence, sites: Sites, points: Floats, least: int) -> Proposal | None:
    """The new ones among `points`, with one repeat to show whether runs are random."""
    region = evidence.history.region
    if not len(points := sites.new(evidence.history, points)):
        return None
    replicates = np.full(len(points), least)
    if not evidence.repeats:
        replicates[0] = max(least, 2)
    return Proposal(points[designs.spread_order(region.unscale(points))], replicates)


def top_up(evidence: Evidence, least: int) -> Proposal | None:
    """Replicates for the points that have half of `least` or fewer."""
    history = evidence.history
    short = evidence.known & (2 * history.asked <= least)
    return Proposal(history.points[short], least - history.asked[short]) if short.any() else None


def repeats_due(evidence: Evidence, due: int) -> Proposal | None:
    """What is missing of `due` repeats in all."""
    if evidence.repeats >= due or not evidence.known.any():
        return None
    return repeat(evidence.history, evidence.known, due - evidence.repeats)


def repeat(history: History, among: NDArray[np.bool_], size: int) -> Proposal:
    """About `size` more replicates, first where there are fewest."""
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(history.asked[rows], kind="stable")[:size]]
    return Proposal(history.points[rows], size // len(rows))


def fill(evidence: Evidence, sites: Sites, size: int, least: int) -> Proposal | Stop | None:
    """About `size` runs at points far from the others, or replicates once there are none."""
    history = evidence.history
    if len(points := space_filling(sites, history, -(-size // least), evidence.success)):
        return Proposal(points, least)
    if evidence.repeatable.any():
        return repeat(history, evidence.repeatable, size)
    if len(history.pending.point):
        return None
    return Stop("complete", "Runs fail at every point of the region.")
