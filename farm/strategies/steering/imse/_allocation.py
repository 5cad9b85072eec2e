"""Sharing a batch of runs among new points and old ones."""

from collections.abc import Iterable

import numpy as np

from farm.common.rows import Floats, Ints
from farm.core.distances import coordinates
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.imse.fit import OutputFit, References
from farm.strategies.steering.reduction import Reduction
from farm.strategies.steering.sites import Sites, cells

_AHEAD = 24  # the last runs of a deterministic model are planned together
_PARTS = 64  # a random model's batch is dealt out in at most this many
_OLD = 384  # old points that one batch considers
_PENDING = 256  # pending points that it tells apart
# A new point also tests the metamodel's form, which its variance does not count. So at first it may
# gain this much less than a replicate, and from so many points on it must gain this much more.
_MARGIN, _CHEAP = 0.08, 150
_COSTLY = 700  # points at which it must gain twice as much
_DEAREST = 10  # times as much that it must gain at most, since fits to very many are approximate


class Allocation:
    """Deals out runs one part at a time, each where it most lowers the sum of the errors.

    A new point starts with `least` replicates.
    """

    def __init__(
        self,
        evidence: Evidence,
        sites: Sites,
        fits: list[OutputFit],
        references: References,
        least: int,
        rng: np.random.Generator,
    ) -> None:
        self._evidence, self.history = evidence, evidence.history
        self._sites, self._least, self._rng = sites, least, rng
        self._points = int(np.count_nonzero(self.history.asked))
        self._references, self._weights, self._likely = references
        self._fits = fits
        self._pending, self._waiting = self._pending_runs()

    def batch(self, size: int) -> tuple[Floats, Ints]:
        """Points and their further replicates, about `size` runs in all."""
        history, noisy = self.history, self._evidence.noisy
        k = history.region.k
        room = history.budget - history.planned if history.budget else np.inf
        # A greedy choice takes the middle of a gap even if the budget has two points for it.
        ahead = not noisy and room <= _AHEAD
        horizon = int(room) if ahead else size
        offer = max(min(32 * k, 256), 0 if noisy else max(4 * horizon, self._points))
        points, runs = self._deal(self._new(offer, horizon), self._old(), horizon, ahead)
        is_new = history.asked_at(points) == 0
        # In one or two factors the first candidates already lie as close as noise can tell.
        if is_new.any() and (k > 2 or not noisy):
            picked = points[is_new]
            step = min(0.5 * self._points ** (-1 / k), 0.25)
            near = self._sites.around(picked.repeat(-(-offer // len(picked)), 0), step, self._rng)
            new = self._sites.new(history, np.vstack([picked, near]))
            points, runs = self._deal(new, points[~is_new], horizon, ahead)
        if horizon > size and len(points):
            return self._deal(points, points[:0], size, False)
        return points, runs

    def _new(self, offer: int, size: int) -> Floats:
        history, sites = self.history, self._sites
        drawn = sites.block(offer, self._rng)
        outward = sites.outward(drawn[::2], self._rng)
        new = sites.new(history, np.vstack([drawn, outward, self._likely]))
        if len(new) < max(len(drawn), 0 if self._evidence.noisy else size):
            new = sites.new(history, np.vstack([new, sites.unused(history, offer)]))
        return new

    def _old(self) -> Floats:
        evidence, history = self._evidence, self.history
        allowed = evidence.repeatable & evidence.noisy
        if self._sites.size > 1024:  # with others to choose from, a point that failed is dropped
            allowed &= evidence.usable + history.asked > evidence.finished
        rows = np.sort(self._rng.permutation(np.flatnonzero(allowed))[:_OLD])
        return history.points.take(rows, axis=0)

    def _pending_runs(self) -> tuple[Floats, list[int]]:
        """Points, and the runs under way at each. Of very many, neighbours count as one."""
        history = self.history
        waiting = history.asked - self._evidence.finished
        points, runs = history.points[waiting > 0], waiting[waiting > 0]
        if len(points) <= _PENDING:
            return points, runs.tolist()
        groups = cells(coordinates(history.region, points), -(-2 * len(points) // _PENDING))
        chief = [rows[runs[rows].argmax()] for rows in groups]
        return points[chief], [int(runs[rows].sum()) for rows in groups]

    def _deal(self, new: Floats, old: Floats, size: int, exchange: bool) -> tuple[Floats, Ints]:
        evidence = self._evidence
        offered = len(new) + len(old)
        if not offered:
            return new, np.zeros(0, dtype=np.int64)
        candidates = np.vstack([new, old, self._pending])
        start = [
            Reduction(fit.metamodel, self._references, weights, candidates, fit.least_noise)
            for fit, weights in zip(self._fits, self._weights, strict=True)
        ]
        start = _after(start, enumerate(self._waiting, offered))
        cost = evidence.cost(candidates)
        # A run counts if it succeeds; the square steers clear of the edge of failure as well.
        worth = [fit.error * (fit.evidence.success(candidates) + 1e-3) ** 2 for fit in self._fits]
        worth = [each / cost for each in worth]
        # Fits cost the cube of the number of points, so a new one has to earn its place.
        margin = np.interp(self._points, (_CHEAP / 2, _CHEAP), (-_MARGIN, _MARGIN))
        price = min(1 + margin + (self._points / _COSTLY) ** 3, _DEAREST)
        part = -(-size // _PARTS) if evidence.noisy else 1

        def best(state: list[Reduction], taken: Iterable[int], part: int) -> tuple[int, int]:
            fresh = np.arange(len(candidates)) < len(new)
            fresh[list(taken)] = False
            runs = np.where(fresh, max(part, self._least), part)
            gains = (np.array([each.gains(runs) for each in state]) * worth).sum(axis=0) / runs
            gains = np.where(fresh, gains / price, gains if evidence.noisy else -1.0)
            row = int(gains[:offered].argmax())
            return row, int(runs[row])

        dealt: dict[int, int] = {}
        state = start
        while (left := size - sum(dealt.values())) > 0 and (evidence.noisy or len(dealt) < offered):
            row, runs = best(state, dealt, min(part, left))
            state = _after(state, [(row, runs)])
            dealt[row] = dealt.get(row, 0) + runs
        for _ in range(2 if exchange else 0):
            # Each point in turn moves to where it does most, given all the others.
            state, earlier, dealt = start, list(dealt.items()), {}
            for i in range(1, len(earlier) + 1):
                row, runs = best(_after(state, earlier[i:]), [*dealt, *dict(earlier[i:])], 1)
                state, dealt[row] = _after(state, [(row, runs)]), runs
        return candidates[list(dealt)], np.array(list(dealt.values()))


def _after(state: list[Reduction], runs: Iterable[tuple[int, int]]) -> list[Reduction]:
    for candidate, count in runs:
        state = [each.after(candidate, count) for each in state]
    return state
