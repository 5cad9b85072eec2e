"""A large box with round ends, in which every point is surely in.

It is peeled from the whole region as in Friedman and Fisher's PRIM, until a sample has no other
point in it. A sample misses the corners, so the worst point is then sought and cut off until there
is none. Last, each side is pushed back out as far as it will go.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farm._siblings import designs
from farm.common.rows import Floats
from farm.strategies.threshold.reach import round_values
from farm.strategies.threshold.verdicts import Judge, Verdicts

_LEVELS = 60  # values of a factor at which a side may stand, at most
_PEELS = 0.03, 0.1, 0.5  # shares of the box's points that a peel may take
_PRIOR = 8  # good points that a peel is charged beforehand, so that tiny ones do not win by luck
_PROBES, _CLIMBS = 192, 2  # of a search for the worst point
_NEARLY = 0.95  # the share that is most of a box
_SPARSE = 2  # factors
_STRIDE = 0.1  # the share of a factor's values that a cut takes off at least
_ENOUGH = 3.0  # standard errors of margin, beyond which a cut earns nothing

Box = list[Floats]
"""The values that each factor keeps. A numeric one keeps all that lie between them too."""


class BoxSearch:
    def __init__(self, judge: Judge, sample: Floats, verdicts: Verdicts) -> None:
        self._judge, self._region = judge, judge.region
        self._sample, self._verdicts = sample, verdicts
        self._whole = [round_values(self._region, j, _LEVELS) for j in range(self._region.k)]
        self._rng = np.random.default_rng(0)

    def find(self) -> Box | None:
        if not self._verdicts.yes.any():
            return None
        # Among many factors a sample is too sparse to peel by, so the whole is a second start.
        starts = [self._peeled(), *[self._whole] * (self._region.k > _SPARSE)]
        boxes = [box for start in starts if (box := self._grown(start))]
        box = max(boxes, key=lambda box: self.holds(box, self._sample).sum(), default=None)
        return box if box and self.holds(box, self._sample).any() else None

    def nearly(self) -> Box | None:
        """A box of few sides, most of which is surely in."""
        if box := self._peeled(_NEARLY):
            for j in np.argsort([-len(x) / len(y) for x, y in zip(box, self._whole, strict=True)]):
                wider = [*box[:j], self._whole[j], *box[j + 1 :]]
                if self._verdicts.yes[self.holds(wider, self._sample)].mean() >= _NEARLY:
                    box = wider
        return box

    def _grown(self, box: Box | None) -> Box | None:
        while box and (worst := self._worst(box)) is not None:
            box = self._without(box, worst)
        if not box:
            return None
        for j in range(len(box)):
            if len(box[j]) < len(self._whole[j]):
                box = self._if_sure(box, j, self._whole[j]) or box
        for j in range(len(box)):
            box = self._widened(box, j)
        return box

    def holds(self, box: Box, points: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.all([self._keeps(j, x, points[:, j]) for j, x in enumerate(box)], 0))

    def described(self, box: Box) -> tuple[dict[str, Any], str]:
        """The factors that it narrows, each with its ends or its levels; and that as a rule."""
        ends: dict[str, Any] = {}
        clauses = []
        for j, (name, factor) in enumerate(self._region.factors.items()):
            if len(box[j]) == len(self._whole[j]):
                continue
            if j in self._region.categorical:
                assert isinstance(factor, designs.Choice)
                ends[name] = [factor.labels[int(level)] for level in box[j]]
                clauses.append(f"{name} is {' or '.join(map(str, ends[name]))}")
                continue
            kind = int if isinstance(factor, designs.Integer) else float
            low, high = ends[name] = kind(box[j][0]), kind(box[j][-1])
            if low == high:
                clauses.append(f"{name} = {low:.12g}")
            elif high == self._whole[j][-1]:
                clauses.append(f"{name} ≥ {low:.12g}")
            else:
                start = f"{low:.12g} ≤ " if low > self._whole[j][0] else ""
                clauses.append(f"{start}{name} ≤ {high:.12g}")
        return ends, " and ".join(clauses)

    def _keeps(self, column: int, kept: Floats, values: Floats) -> NDArray[np.bool_]:
        if column in self._region.categorical:
            return np.isin(values, kept)
        return np.asarray((kept[0] <= values) & (values <= kept[-1]))

    def _cuts(self, column: int, kept: Floats, value: float) -> Iterator[Floats]:
        """The ways to leave a factor's value out."""
        categorical = column in self._region.categorical
        sides = [kept != value] if categorical else [kept > value, kept < value]
        return (kept[side] for side in sides if side.any())

    def _peeled(self, purity: float = 1.0) -> Box | None:
        box, points, good = list(self._whole), self._sample, self._verdicts.yes
        while good.mean() < purity:
            best: tuple[float, int, Floats] | None = None
            for j, kept in enumerate(box):
                shares = [*_PEELS, *(1 - share for share in _PEELS)]
                categorical = j in self._region.categorical
                at = kept if categorical else np.quantile(points[:, j], shares, method="nearest")
                for rest in (cut for value in at for cut in self._cuts(j, kept, value)):
                    gone = ~self._keeps(j, rest, points[:, j])
                    score = (gone & ~good).sum() / (gone.sum() + _PRIOR)
                    if gone.any() and (good & ~gone).any() and (not best or score > best[0]):
                        best = score, j, rest
            if not best:
                return None
            _, j, box[j] = best
            left = self._keeps(j, box[j], points[:, j])
            points, good = points[left], good[left]
        return box

    def _worst(self, box: Box) -> Floats | None:
        """The point of the box that is furthest from sure, if any is found that is not sure."""
        rng, inside = self._rng, self.holds(box, self._sample)
        drawn, corners = (
            np.column_stack([rng.choice(each[ends], _PROBES) for each in box])
            for ends in (slice(None), [0, -1])
        )
        points = np.where(rng.random(drawn.shape) < rng.random((_PROBES, 1)), drawn, corners)
        weakest = np.argsort(self._verdicts.margin[inside])[:1]
        points = np.vstack([points, self._sample[inside][weakest]])
        for _ in range(_CLIMBS):
            worst = points[self._margins(points).argmin()]
            # Each factor is moved to each of its ends, and then all at once to the worse one.
            ends = np.array([each[[0, -1]] for each in box]).T
            moved = np.where(np.eye(len(box), dtype=bool), ends[:, None], worst)
            margins = self._margins(np.vstack(list(moved))).reshape(2, -1)
            corner = np.where(margins[0] < margins[1], *ends)
            points = np.vstack([worst, corner, *moved])
        points = self._rested(points)
        points = points[self._region.feasible(points)]
        found = self._judge(points)
        return None if found.yes.all() else points[found.margin.argmin()]

    def _without(self, box: Box, point: Floats) -> Box | None:
        """The box less a point, by the cut that gains most margin for the share that it costs."""
        cuts = []
        for j, kept in enumerate(box):
            most = len(kept) - int(_STRIDE * len(kept)) * (j not in self._region.categorical)
            for rest in self._cuts(j, kept, point[j]):
                if len(rest) < len(kept):
                    cuts.append((j, rest[:most] if rest[0] == kept[0] else rest[-most:]))
        if not cuts:
            return None
        moved = np.tile(point, (len(cuts) + 1, 1))
        for row, (j, rest) in enumerate(cuts):
            moved[row, j] = rest[abs(rest - point[j]).argmin()]
        margins = np.minimum(self._margins(moved), _ENOUGH)
        costs = np.array([np.log(len(box[j]) / len(rest)) for j, rest in cuts])
        j, rest = cuts[int(((np.maximum(margins[:-1] - margins[-1], 0) + 1e-9) / costs).argmax())]
        return [*box[:j], rest, *box[j + 1 :]]

    def _widened(self, box: Box, column: int) -> Box:
        whole = self._whole[column]
        if column in self._region.categorical:
            for level in np.setdiff1d(whole, box[column]):
                box = self._if_sure(box, column, np.union1d(box[column], level)) or box
            return box
        for spare in (whole[whole < box[column][0]][::-1], whole[whole > box[column][-1]]):
            step = 1
            while len(spare):
                if wider := self._if_sure(box, column, np.union1d(box[column], spare[:step])):
                    box, spare, step = wider, spare[step:], 2 * step
                else:
                    spare, step = spare[: step - 1], 1
        return box

    def _if_sure(self, box: Box, column: int, kept: Floats) -> Box | None:
        wider = [*box[:column], kept, *box[column + 1 :]]
        return wider if self._worst(wider) is None else None

    def _rested(self, points: Floats) -> Floats:
        return self._region.project(points, keep=range(self._region.k))

    def _margins(self, points: Floats) -> Floats:
        """Infinite where the constraints bar a point, since the box does not speak for it."""
        points = self._rested(points)
        margins, allowed = np.full(len(points), np.inf), self._region.feasible(points)
        margins[allowed] = self._judge(points[allowed]).margin
        return margins
