"""The runs that need no metamodel: the pilot, repeats, and points that fill the gaps.

`least` is the number of replicates that every point needs.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from farm._siblings import designs
from farm.common.rows import Floats
from farm.core.history import History
from farm.core.strategy import Proposal, Stop
from farm.metamodels.kriging import Kriging
from farm.stats.ties import tie_chance
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.sites import Sites, generator, space_filling

EXHAUSTED = Stop("complete", "The model is deterministic, and every point has been run.")
_RUNS_PER_PROBE = 12  # so that a deterministic model spends next to nothing on them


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


def probe(evidence: Evidence, metamodels: Mapping[str, Kriging]) -> Proposal | None:
    """A repeat to tell noise from a rough surface, while no repeat has differed.

    It goes to the worst predicted point, since a chance value stands out most and is the least
    likely to come again. A surface that is smooth enough to show that it has no noise gets none.
    """
    history = evidence.history
    if evidence.noisy or evidence.repeats >= 1 + history.planned // _RUNS_PER_PROBE:
        return None
    for name in evidence.unproven:
        if name in evidence.constants or metamodels[name].deterministic_:
            continue
        check = metamodels[name].validate()
        point = history.observations(name).point[check.rows]
        misses = evidence.repeatable[point] * abs(check.residuals) / history.asked[point] ** 2
        if misses.any():
            return Proposal(history.points[point[[misses.argmax()]]])
    return None


def settle(evidence: Evidence, size: int) -> Proposal:
    """Repeats in a region that has no new points, first of the values that few points share."""
    among = evidence.repeatable
    for name in evidence.unproven[:1]:
        summary = evidence.summaries[name]
        chance = np.ones(len(among))
        chance[summary.n > 0] = tie_chance(summary.mean[summary.n > 0])
        among = among & ((chance == chance[among].min(initial=1.0)) | (summary.n == 0))
    return repeat(evidence.history, among, size)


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
