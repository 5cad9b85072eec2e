"""Points in a region that points drawn at random would miss: a thin one, or one with equations.

Newton's method brings points into the region, and a random walk then spreads them over it. Each
move of the walk draws one factor afresh, and lets as many others as there are equations make up
for it. Under linear constraints that is a Gibbs sampler, whose points become evenly spread.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ._checks import Bools, Floats
from ._constraints import Function
from ._factors import Continuous

if TYPE_CHECKING:
    from ._region import Region

_NEWTON_STEPS = 40  # A step that meets a bound or a further constraint needs another.
_NUDGE = 1e-7  # of a range, for derivatives: about the square root of a float's precision
_INSIDE = 1e-12  # of the ranges: how far within an inequality to aim, since it may be strict
_SWEEPS = 16  # moves per factor; ten shares have forgotten their start after half as many
_FEWEST_SWEEPS = 3
_WORK = 3e7  # cells that all sweeps together may look at: a second or two
_FUNCTION_COST = 5  # of a constraint that is called point by point, over that of an expression
_SLAB = 0.02  # of the ranges: a slab thinner than this is walked along
_TRIES = 10  # of one move, each in a shorter interval


class Solver:
    """For a region whose every factor is named by a constraint."""

    def __init__(self, region: "Region") -> None:
        self._region, self._factors = region, list(region.factors.values())
        self._low, self._high = region.bounds.T
        self._span = self._high - self._low
        self._functions = any(isinstance(rule, Function) for rule in region._rules)
        self._equation = np.array([x for rule in region._rules for x in rule.equations], dtype=bool)
        self._ordered = np.isin(np.arange(region.k), region.categorical, invert=True)
        self._discrete = self._ordered & [not isinstance(f, Continuous) for f in self._factors]

    def project(self, values: Floats, free: Bools | None = None) -> Floats:
        """The points moved a short way, by their `free` columns, to where they may be feasible."""
        free = self._ordered & (True if free is None else free)
        values = self._newton(self._region._rested(values), free)
        # One at a time, so that the others can make up for each rounding.
        for j in np.flatnonzero(free & self._discrete).tolist():
            values[:, j], free[j] = self._rounded(j, values[:, j]), False
            values = self._newton(values, free)
        return self._region._rested(values)

    def walk(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Feasible points, moved about at random."""
        values, k = values.copy(), self._region.k
        work = values.size * k * (_FUNCTION_COST if self._functions else 1)
        for sweep in range(int(np.clip(_WORK / work, _FEWEST_SWEEPS, _SWEEPS))):
            # In a thin slab, as of shares that sum to nearly one, no factor can move far alone.
            held = self._equation | (self._tight(values) if sweep % 2 else False)
            involved = np.asarray(self._slopes(self._probes)[:, held].any(axis=0))
            for j in rng.permutation(k).tolist():
                if involved[:, j].any():
                    self._move_along(values, j, held, involved, rng)
                else:
                    self._move_alone(values, j, rng)
        return values

    def _tight(self, values: Floats) -> Bools:
        """The comparisons that have next to no slack at any of the points."""
        size = np.linalg.norm(self._slopes(values[:1]), axis=2)
        return np.asarray((np.abs(self._gaps(values)) < _SLAB * size).all(axis=0))

    def _move_alone(self, values: Floats, j: int, rng: np.random.Generator) -> None:
        """Slice sampling: each miss shortens the interval toward the present value. Neal (2003)."""
        factor, rows = self._factors[j], np.arange(len(values))
        here, low, high = factor._unscale(values[:, j]), np.zeros(len(rows)), np.ones(len(rows))
        for _ in range(_TRIES):
            unit, tried = rng.uniform(low, high), values[rows]
            tried[:, j] = factor._scale(unit) + 0.0
            missed = self._accept(values, rows, self._region._rested(tried))
            low, high = np.where(unit < here, unit, low), np.where(unit < here, high, unit)
            rows, here, low, high = rows[missed], here[missed], low[missed], high[missed]
            if not len(rows):
                break

    def _move_along(
        self, values: Floats, j: int, held: Bools, involved: Bools, rng: np.random.Generator
    ) -> None:
        """Keep the gaps that are `held` as they are, by moving a factor `involved` in each."""
        slopes = self._slopes(values)[:, held]
        pivots = np.zeros(self._region.k, dtype=bool)
        pivots[j] = True
        for named in involved:
            if len(spare := np.flatnonzero(named & ~pivots)):
                pivots[rng.choice(spare)] = True
        pivots[j] = False
        direction = _least_step(slopes * pivots, slopes[:, :, j])
        direction[:, j] = 1
        direction = np.broadcast_to(direction * self._span, values.shape)
        # Half a step beyond its ends, so that a discrete factor's ends get their full share.
        counts = np.array([factor._count for factor in self._factors], dtype=float)
        beyond = self._span / (counts - 1) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.array([self._low - beyond - values, self._high + beyond - values]) / direction
        ends = np.where(np.abs(direction) > _NUDGE * self._span, ends, [[[-np.inf]], [[np.inf]]])
        low, high = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
        rows = np.arange(len(values))
        for _ in range(_TRIES):
            length = low + rng.random(len(rows)) * (high - low)
            tried = values[rows]
            moved = self._rounded(j, tried[:, j] + length * self._span[j])
            tried += ((moved - tried[:, j]) / self._span[j])[:, None] * direction[rows]
            tried[:, j] = moved
            missed = self._accept(values, rows, self.project(tried, pivots))
            low, high = np.where(length < 0, length, low), np.where(length < 0, high, length)
            rows, low, high = rows[missed], low[missed], high[missed]
            if not len(rows):
                break

    def _accept(self, values: Floats, rows: np.typing.NDArray[np.intp], tried: Floats) -> Bools:
        """Move the rows whose try is feasible, and say which were not."""
        allowed = self._region.feasible(tried)
        values[rows[allowed]] = tried[allowed]
        return ~allowed

    def _rounded(self, j: int, column: Floats) -> Floats:
        factor, column = self._factors[j], np.clip(column, self._low[j], self._high[j])
        if isinstance(factor, Continuous):
            return np.asarray(column + 0.0)
        return factor._place(factor._unscale(column))

    def _newton(self, values: Floats, free: Bools) -> Floats:
        """Each step is the shortest that meets the equations and the inequalities broken so far."""
        values = np.where(free, np.clip(values, self._low, self._high), values)
        if not free.any() or not len(self._equation):
            return values
        rows, loose = np.arange(len(values)), np.tile(free, (len(values), 1))
        binding = np.tile(self._equation, (len(values), 1))
        for _ in range(_NEWTON_STEPS):
            at = values[rows]
            gaps, slopes = self._gaps(at), self._slopes(at)
            size = np.linalg.norm(slopes, axis=2)
            binding |= gaps > 0
            gaps = np.where(binding, gaps + _INSIDE * size * ~self._equation, 0)
            step = _least_step(slopes * loose[:, None] * binding[:, :, None], gaps)
            aim = at + step * self._span
            values[rows] = inside = np.clip(aim, self._low, self._high) + 0.0
            loose &= aim == inside
            going = np.abs(step).max(axis=1) > _INSIDE
            rows, loose, binding = rows[going], loose[going], binding[going]
            if not len(rows):
                break
        # What rounding leaves of a share of zero would look like a share.
        for end in (self._low, self._high):
            values = np.where(free & (np.abs(values - end) < 1e-14 * self._span), end, values)
        return values

    def _gaps(self, values: Floats) -> Floats:
        """By how much each comparison's lesser side exceeds its greater; 0 where undefined."""
        if self._linear:
            slopes, middle, there = self._linear
            return np.asarray(there + (values - middle) / self._span @ slopes[0].T)
        return self._evaluated(values)

    def _evaluated(self, values: Floats) -> Floats:
        region = self._region
        columns = region._decode(values, region._all)
        gaps = np.hstack([rule.gaps(columns, len(values)) for rule in region._rules])
        return np.where(np.isfinite(gaps), gaps, 0)

    def _slopes(self, values: Floats) -> Floats:
        """Of the gaps, per range: over points (one, if all are alike), comparisons and factors."""
        return self._linear[0] if self._linear else self._differences(values, _NUDGE)

    def _differences(self, values: Floats, nudge: float) -> Floats:
        base = self._evaluated(values)
        slopes = np.zeros((*base.shape, self._region.k))
        for j in np.flatnonzero(self._ordered).tolist():
            moved = values.copy()
            step = np.where(values[:, j] > self._low[j] + self._span[j] / 2, -nudge, nudge)
            moved[:, j] += step * self._span[j]
            slopes[:, :, j] = (self._evaluated(moved) - base) / step[:, None]
        return slopes

    @cached_property
    def _probes(self) -> Floats:
        return self._region.scale(np.random.default_rng(0).random((32, self._region.k)))

    @cached_property
    def _linear(self) -> tuple[Floats, Floats, Floats] | None:
        """The slopes, a point and its gaps, if those tell the gaps everywhere."""
        probes = self._probes
        slopes, gaps = self._differences(probes[:1], 0.5), self._evaluated(probes)
        foretold = gaps[:1] + (probes - probes[:1]) / self._span @ slopes[0].T
        exact = np.abs(gaps - foretold) <= _INSIDE * np.linalg.norm(slopes, axis=2)
        return (slopes, probes[:1], gaps[:1]) if exact.all() else None


def _least_step(slopes: Floats, gaps: Floats) -> Floats:
    """For each point, the shortest step that closes its gaps, as far as one can."""
    size = np.linalg.norm(slopes, axis=2)
    size[size == 0] = np.inf
    slopes = slopes / size[:, :, None]
    # The ridge lets equations repeat one another.
    gram = slopes @ slopes.transpose(0, 2, 1) + 1e-12 * np.eye(slopes.shape[1])
    return np.asarray(-(np.linalg.solve(gram, (gaps / size)[:, :, None]) * slopes).sum(axis=1))
