"""The points of a screening, and the sums of their outputs that give a group's effect."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from farm._siblings import designs
from farm.common.rows import Floats, Ints
from farm.common.text import listed
from farm.errors import InputError

_MOST_CUTS = 3  # places at which to try to split a group, if runs fail at the first


@dataclass(frozen=True, eq=False)
class Group:
    """Factors whose joint effect is `weights` times the outputs at `points`."""

    columns: list[int]
    points: Floats
    weights: Floats
    start: int = 0
    """Where the group begins in the chain."""
    level: int | None = None
    """For a factor outside the chain: the level that is compared with its first."""


class Layout:
    """Factors with a direction form a chain. Cut j switches the first j on, its mirror the rest.

    A factor is on at the end of its range where the output is higher. Three or more categories
    have no direction unless they are given a sign, so they stay at their first level, and each
    other level is tried by itself.

    `signs` has a row for each output, and the layout is that of the row `output`. The chain is in
    batches, within which each output moves one way, so that all outputs share the same points.
    """

    def __init__(
        self, region: "designs.Region", mirror: bool, signs: Ints, output: int = 0
    ) -> None:
        self.region, self._mirror = region, mirror
        factors = list(region.factors.values())
        low, high = region.bounds.T
        self.unordered = [j for j in region.categorical if high[j] > 1 and not factors[j].sign]
        batches: dict[tuple[int, ...], list[int]] = {}
        for j in (j for j in range(region.k) if j not in self.unordered):
            batches.setdefault(tuple(signs[:, j] * signs[0, j]), []).append(j)
        self.chain = [j for batch in batches.values() for j in batch]
        self._ends = np.cumsum([0, *map(len, batches.values())]).tolist()
        self.signs, self._turned = signs[output].copy(), signs[output] * signs[0]
        self.signs[self.unordered] = 1
        self._on = np.where(signs[0] > 0, high, low)
        self._off = np.where(signs[0] > 0, low, high)
        self._off[self.unordered] = 0.0
        self._on[self.unordered] = 0.0
        self._place = np.zeros(region.k, dtype=np.int64)
        self._place[self.chain] = np.arange(len(self.chain))

    @property
    def depth(self) -> int:
        """The most groups that a factor is in, from the whole chain down to itself."""
        return max(len(self.chain) - 1, 0).bit_length() + 1

    def at(self, cut: int) -> Floats:
        """The point of a cut, and its mirror if there is to be one."""
        switched = self._place < cut
        rows = np.array([switched, ~switched] if self._mirror else [switched])
        return np.asarray(np.where(rows, self._on, self._off))

    def group(self, start: int, stop: int) -> Group:
        """Half the difference between a point and its mirror is free of two-factor interactions."""
        weights = np.array([0.5, -0.5, -0.5, 0.5] if self._mirror else [1.0, -1.0])
        points = np.vstack([self.at(stop), self.at(start)])
        return Group(
            self.chain[start:stop], points, self._turned[self.chain[start]] * weights, start
        )

    def roots(self) -> list[Group]:
        groups = [self.group(start, stop) for start, stop in pairwise(self._ends)]
        base = self.at(0)
        weights = np.repeat([1.0, -1.0], len(base)) / len(base)
        for j in self.unordered:
            for level in range(1, int(self.region.bounds[j, 1]) + 1):
                points = np.vstack([base, base])
                points[: len(base), j] = level
                groups.append(Group([j], points, weights, level=level))
        return groups

    def cuts(self, group: Group) -> list[int]:
        """Where to split a group, best first. A first part of 2ⁿ factors saves splits."""
        size = len(group.columns)
        best = 1 << (size - 1).bit_length() - 1
        sizes = dict.fromkeys([best, size // 2, size // 4, size - 1, 1])
        return [group.start + each for each in sizes if each][:_MOST_CUTS]

    def probes(self) -> Floats:
        """The points to repeat, to see whether the model is random: both ends, and one between."""
        size = len(self.chain)
        between = self.cuts(self.group(0, size))[:1] if size > 1 else []
        return np.array([self.at(cut)[0] for cut in dict.fromkeys([0, size, *between])])

    def check(self) -> None:
        region = self.region
        if not region.k:
            raise InputError("No factor varies, so there is nothing to screen. Give some a range.")
        if not region.constraints:
            return
        cuts = [self.at(cut) for cut in range(len(self.chain) + 1)]
        points = np.vstack([*cuts, *(group.points for group in self.roots())])
        if not (allowed := region.feasible(points)).all():
            highs = np.flatnonzero(points[allowed.argmin()] == region.bounds[:, 1])
            which = listed([region.names[j] for j in highs]) or "no factor"
            raise InputError(
                f"Screening needs the corner of the region with {which} high, but that breaks a "
                "constraint. Narrow the ranges, or vary a difference or a ratio instead."
            )
