"""Space-filling designs in a region: discrete factors, constraints and earlier points."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from ._checks import Floats, Ints, check_size, flag, warn, whole
from ._factors import Continuous, Factor, has_ends
from ._hypercubes import check_orthogonal
from ._region import Region
from ._request import Request
from ._rows import firsts, is_new, row_keys
from ._sampling import has_equation
from ._search import MAX_MAXIMIN, Search

# Where a point sits in its stratum. "ends" spaces the points evenly from low to high.
Spot = Literal["random", "centre", "ends"]
_SPARE = 4  # candidates for each point; with many more, all would lie at the edge


def lhs(request: Request, *, centred: bool = False, stacks: int = 1) -> Floats:
    return _stacked(request, stacks, "centre" if flag("centred", centred) else "random")


def maximin(request: Request, *, stacks: int = 1) -> Floats:
    return _stacked(request, stacks, "centre", Search.maximin)


def nolh(request: Request, *, stacks: int = 1) -> Floats:
    if request.points and not len(request.existing):
        check_orthogonal(request.points, main_effects(request.region))
    return _stacked(request, stacks, "ends", Search.orthogonal)


def sobol(request: Request) -> Floats:
    region, taken, n = request.region, request.existing, size(request)
    drawn = region.sample(n + len(taken), request.rng)
    fresh = drawn[is_new(drawn, taken)][:n] if len(taken) else drawn
    if len(fresh) < n and region.size < math.inf:
        return _replicated(region, fresh, drawn, n, request.rng)
    return fresh


def main_effects(region: Region) -> int:
    return sum(
        1 if has_ends(factor) else int(factor._count) - 1 for factor in region.factors.values()
    )


def size(request: Request) -> int:
    """The points asked for, or else a customary number that a discrete region has room for."""
    if request.points:
        return request.points
    usual = 10 * request.region.k
    if request.name == "sobol":
        usual = 1 << (usual - 1).bit_length()
    elif request.name == "nolh":
        usual = 1 + (1 << max(3 * main_effects(request.region) - 2, 15).bit_length())
    if request.region.size == math.inf:
        return usual
    return len(request.region.sample(usual, 0))


def _stacked(
    request: Request, stacks: int, spot: Spot, improve: Callable[[Search], Ints] | None = None
) -> Floats:
    region, existing, n = request.region, request.existing, size(request)
    check_size(n * whole("stacks", stacks), region.k)
    # An extension is often asked for with the seed of the design that it extends.
    rng = np.random.default_rng([int(request.rng.integers(2**63)), len(existing)])
    taken = existing
    for _ in range(int(stacks)):
        values = _draw(region, n, spot, existing, rng)
        may_repeat = region.size < math.inf or (spot != "random" and len(taken) > 0)
        if may_repeat:
            values = _separated(region, values, taken, rng)
        if improve and is_new(values, taken).all():
            values = _improved(region, values, existing, improve, rng)
            values = _separated(region, values, taken, rng) if may_repeat else values
        taken = np.vstack([taken, values]) if len(taken) else values
    return taken[len(existing) :]


def _draw(region: Region, n: int, spot: Spot, existing: Floats, rng: np.random.Generator) -> Floats:
    """A Latin hypercube, but for the factors that constraints name in the points that break one."""
    values = np.empty((n, region.k))
    for j, factor in enumerate(region.factors.values()):
        values[:, j] = rng.permutation(_column(factor, n, spot, existing[:, j], rng)) + 0.0
    values = region._rested(values)
    broken = np.flatnonzero(~region.feasible(values))
    if len(broken):
        part = region.part(tied := region._tied)
        if has_equation(part):
            fresh = _apart(part, len(broken), existing[:, tied], rng)
        else:
            fresh = rng.permutation(part.sample(len(broken), rng))
        if len(fresh) < len(broken) and part.size == math.inf:
            values = np.delete(values, broken[len(fresh) :], axis=0)
            broken = broken[: len(fresh)]
        values[broken[:, None], tied] = fresh[np.arange(len(broken)) % len(fresh)]
    return values


def _apart(region: Region, n: int, taken: Floats, rng: np.random.Generator) -> Floats:
    """`n` points far from each other and from `taken`, since no swap keeps an equation true."""
    if n + len(taken) > MAX_MAXIMIN:
        return region.sample(n, rng)
    pool = region.sample(_SPARE * n, rng)
    unit, rows = region.unscale(pool), []
    gaps = np.full(len(pool), np.inf)
    for point in region.unscale(taken):
        gaps = np.minimum(gaps, np.square(unit - point).sum(axis=1))
    for _ in range(min(n, len(pool))):
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(unit - unit[rows[-1]]).sum(axis=1))
    return pool[rows]


def _column(factor: Factor, n: int, spot: Spot, used: Floats, rng: np.random.Generator) -> Floats:
    """`n` values that, with those `used`, cover the factor as evenly as they can."""
    total = n + len(used)
    offset: float | Floats = 0.5
    if spot == "random":
        # One offset for all keeps a discrete factor's levels balanced.
        offset = rng.random(n) if isinstance(factor, Continuous) else rng.random()
    if factor._count <= total:
        ideal = factor._scale((np.arange(total) + offset) / total)
        if not len(used):
            return ideal
        levels, counts = np.unique(ideal, return_counts=True)
        used = np.sort(used)
        counts -= used.searchsorted(levels, "right") - used.searchsorted(levels)
        return _thinned(levels.repeat(np.maximum(counts, 0)), n, rng)
    # The ends of a distribution's range are far out in its tails.
    if spot == "ends" and n == total > 1 and not getattr(factor, "distribution", None):
        return factor._scale(np.linspace(0, 1, n))
    empty = np.ones(total, dtype=bool)
    empty[np.clip(factor._unscale(used) * total, 0, total - 1).astype(int)] = False
    return factor._scale((_thinned(np.arange(total, dtype=float)[empty], n, rng) + offset) / total)


def _thinned(ordered: Floats, n: int, rng: np.random.Generator) -> Floats:
    return ordered.take((np.arange(n) * len(ordered) + rng.integers(len(ordered))) // n)


def _improved(
    region: Region,
    values: Floats,
    existing: Floats,
    improve: Callable[[Search], Ints],
    rng: np.random.Generator,
) -> Floats:
    every = np.vstack([existing, values])
    search = Search(
        region.unscale(every),
        rng,
        categorical=region.categorical,
        fixed=len(existing),
        distinct=len(every) <= MAX_MAXIMIN and region.size < 10 * len(every) ** 2,
        ties=[set(region._places(rule.names)) for rule in region._rules],
        allowed=lambda source: region.feasible(np.take_along_axis(every, source, axis=0)),
    )
    return np.take_along_axis(every, improve(search)[len(existing) :], axis=0)


def _separated(region: Region, values: Floats, taken: Floats, rng: np.random.Generator) -> Floats:
    """`values` with no point twice and none of those `taken`, while the region has others."""
    n = len(values)
    if is_new(values, taken).all():
        return values
    plain = not (len(taken) or region._rules or region.logarithmic)
    if plain and n <= region.size < 2 * n:
        # Swaps seldom find the last free points, but what a balanced design leaves is balanced.
        every = rng.permutation(region._grid())
        return every[is_new(every, _balanced(region, len(every) - n, rng))]
    if n <= region.size - is_new(taken).sum():
        values = _swapped_apart(region, values, taken, rng)
    new = is_new(values, taken)
    if new.all():
        return values
    spare = region.sample(n + len(taken), rng)
    fresh = np.vstack([values[new], spare[is_new(spare, np.vstack([taken, values]))]])[:n]
    return fresh if len(fresh) == n else _replicated(region, fresh, spare, n, rng)


def _swapped_apart(
    region: Region, values: Floats, taken: Floats, rng: np.random.Generator
) -> Floats:
    """Part repeated points by swaps within columns, which leave every factor's balance alone."""
    values, keys = values.copy(), row_keys(np.vstack([taken, values]))
    for _ in range(int(np.clip(4e7 / len(keys), 30, 300))):
        first, ordered = firsts(keys)
        sides = np.flatnonzero(~first[len(taken) :]), np.flatnonzero(first[len(taken) :])
        if not (count := min(map(len, sides))):
            break
        rows = np.concatenate([rng.choice(side, count, False) for side in sides])
        columns = np.tile(rng.integers(region.k, size=count), 2)
        tried = values[rows]
        tried[np.arange(2 * count), columns] = values[np.roll(rows, count), columns]
        tried_keys = row_keys(tried)
        free = ordered.take(ordered.searchsorted(tried_keys), mode="clip") != tried_keys
        # With one of the two free, nothing is lost, and the repeat moves on to try elsewhere.
        fine = free.reshape(2, -1).any(axis=0) & region.feasible(tried).reshape(2, -1).all(axis=0)
        made = np.tile(fine, 2)
        values[rows[made]], keys[len(taken) + rows[made]] = tried[made], tried_keys[made]
    return values


def _balanced(region: Region, n: int, rng: np.random.Generator) -> Floats:
    none = np.empty((0, region.k))
    return _separated(region, _draw(region, n, "random", none, rng), none, rng) if n else none


def _replicated(
    region: Region, fresh: Floats, every: Floats, n: int, rng: np.random.Generator
) -> Floats:
    """The last `fresh` points of a region, then `every` point again in turn until there are `n`."""
    warn(
        f"The region has only {len(every):,} distinct points, so some of the {n:,} asked for are "
        "replicates."
    )
    copies, rest = divmod(n - len(fresh), len(every))
    return np.vstack([fresh, np.tile(every, (copies, 1)), _balanced(region, rest, rng)])
