"""Feasible points of a region: by trial where that serves, and by a solver where it is thin."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ._checks import Floats, check_size, whole
from ._factors import Continuous
from ._rows import SEARCHED, SEARCHED_CELLS, is_new, patience, sift, warn_if_short
from ._thin import Solver

if TYPE_CHECKING:
    from ._region import Region

_STARTS = 256  # points to project at least, since not all may reach the region
_ROUNDS = 4  # of walking; a discrete region's walkers meet, and more are needed


def sample(region: "Region", n: int, rng: np.random.Generator) -> Floats:
    n, k = int(min(whole("The number of points", n, 0), region.size)), region.k
    check_size(n, k)
    countable = region.size <= max(SEARCHED, 4 * n) and region.size * k <= SEARCHED_CELLS
    # A region that can be listed needs no long search: the list supplies what is missing.
    limit = int(min(8 * n, region.size)) if countable else patience(n, k)
    found = np.empty((0, k))

    def keep(unit: Floats) -> Floats:
        return region._allowed(region.scale(unit))

    if n and k:
        found = sift(n, k, keep, 4 * n if has_equation(region) else limit, rng, hasty=True)
    if len(found) < n and countable:
        every = rng.permutation(region._allowed(region._grid()))
        found = np.vstack([found, every[is_new(every, found)]])[:n]
    elif len(found) < n:
        found = _walked(region, n, found, rng)
        warn_if_short(len(found), n)
    if n and not len(found):
        raise _empty(region, f"its {region.size:,} points" if countable else "the points tried")
    return found


def has_equation(region: "Region") -> bool:
    """Whether one ties a continuous factor, so that trial would find next to no point."""
    named = {name for rule in region._rules if any(rule.equations) for name in rule.names}
    return any(isinstance(region.factors.get(name), Continuous) for name in named)


def project(region: "Region", values: Floats, keep: list[int]) -> Floats:
    values, tied = region._rested(values).copy(), region._tied
    if set(tied) - set(keep) and len(rows := np.flatnonzero(~region.feasible(values))):
        cells = np.ix_(rows, np.array(tied))
        free = np.isin(tied, keep, invert=True)
        values[cells] = Solver(region.part(tied)).project(values[cells], free)
    return values


def _walked(region: "Region", n: int, known: Floats, rng: np.random.Generator) -> Floats:
    """Up to `n` distinct points. `known` are feasible ones that trial has found."""
    if not (tied := region._tied):
        return known
    part = region.part(tied)
    solver = Solver(part)
    # A function gives the solver nothing to go by, but small shares lie along the diagonal.
    diagonal = part.scale(np.linspace(0, 1, _STARTS + 1)[:, None].repeat(part.k, axis=1))
    drawn = part.scale(rng.random((max(n, _STARTS), part.k)))
    starts = np.vstack([known[:, tied], part._allowed(solver.project(drawn))])
    if not len(starts) and not len(starts := part._allowed(diagonal)):
        limit = patience(n, part.k)
        starts = sift(1, part.k, lambda unit: part._allowed(part.scale(unit)), limit, rng)
    found = known[:0]
    for _ in range(_ROUNDS if len(starts) else 0):
        values = sift(n, region.k, lambda unit: unit, n, rng)
        values = region.scale(values)
        values[:, tied] = starts = solver.walk(starts[np.arange(n) % len(starts)], rng)
        found = np.vstack([found, values[is_new(values, found)]])
        if len(found) >= n:
            break
    return found[:n]


def _empty(region: "Region", searched: str) -> ValueError:
    constraints = region._rules[len(region._conditions) :]
    labels = " and ".join(rule.label for rule in constraints)
    advice = "Loosen the constraints or move the factors' ranges."
    if region._functions and region.size == math.inf:
        advice += ' Write an equation as text, such as "a + b == 1", and not as a function.'
    return ValueError(f"The region is empty: none of {searched} meets {labels}. {advice}")
