"""Which scenarios meet the limits, each judged on its replicates up to the first verdict."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from farm.common.rows import Floats, Ints
from farm.core.history import History
from farm.core.limits import Limit
from farm.strategies.paired import UNPAIRED, Replicates, anytime_half_width, least_variance, whole

_MARGIN = 0.01  # of a limit's size, or of the room between two


class Feasibility(NamedTuple):
    """For each scenario, the replicate that settled it either way; infinite if none has."""

    passes: Floats
    fails: Floats


def margin_of(limit: Limit, margins: Mapping[str, float] | None) -> float:
    usual = _MARGIN * min(abs(limit.low), abs(limit.high), limit.high - limit.low)
    return (margins or {}).get(limit.output, usual)


def feasibility(
    history: History,
    points: Ints,
    limits: Sequence[Limit],
    margins: Mapping[str, float] | None,
    error: float,
    first: int,
) -> Feasibility:
    """A scenario passes once its intervals lie within the limits.

    It fails once one of them lies beyond a limit, or within the margin of it. But with chance
    `error`, none passes that breaks a limit, and a given one that clears the margins does not fail.
    """
    passes, fails = np.zeros(len(points)), np.full(len(points), np.inf)
    ends = [end for each in limits for end in (each.low, each.high) if math.isfinite(end)]
    one_sided = error / (len(points) + len(ends))
    for limit in limits:
        replicates, margin = Replicates(history, limit.output), margin_of(limit, margins)
        inner = Limit(limit.output, limit.low + margin, limit.high - margin)
        # Whole numbers whose mean is at a limit have at least this variance, ties or not.
        floor = max(
            least_variance(end % 1) for end in (limit.low, limit.high) if math.isfinite(end)
        )
        for i, point in enumerate(points):
            values = replicates.values(points[[i]], replicates.finished[point])[0]
            given = np.isfinite(values)
            n, done = given.cumsum(), np.arange(1, len(values) + 1)
            origin = values[given][0] if given.any() else 0.0
            centred = np.where(given, values - origin, 0.0)
            shift, square = (each.cumsum() / n.clip(1) for each in (centred, centred**2))
            least = floor if whole(values[given][:first]) else 0.0
            # One end of an interval errs half as often as both, but for a term of second order.
            half = anytime_half_width(
                n, np.maximum(square - shift**2, least), 2 * one_sided / (1 + one_sided)
            )
            low, high = origin + shift - half, origin + shift + half
            inside = limit.holds(low) & limit.holds(high) & (n >= first)
            outside = ((low > inner.high) | (high < inner.low)) & (n >= first)
            settled = inside | outside | (UNPAIRED * (n + 1) <= done)
            at = settled.argmax() + 1 if settled.any() else np.inf
            if settled.any() and not inside[settled.argmax()]:
                passes[i], fails[i] = np.inf, min(fails[i], at)
            else:
                passes[i] = max(passes[i], at)
    return Feasibility(passes, fails)
