"""How points that were run under other factors lie in the present region.

Strategies and analyses see only the present region, and the runs that *bear* on it: those that
were made with its constants and categories, and lie within its ranges or not far outside.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farm._siblings import designs
from farm.common.rows import Floats, Ints, distinct_rows, find_rows
from farm.core.history import History
from farm.core.span import Span, is_number

Bools = NDArray[np.bool_]
Columns = Mapping[str, NDArray[Any]]


def constant_labels(region: "designs.Region") -> dict[str, Any]:
    columns = region.decode(region.bounds.T[:1])
    return {name: columns[name].tolist()[0] for name in region.constants}


def place(
    columns: Columns, count: int, region: "designs.Region", held: Mapping[str, Any]
) -> tuple[Floats, dict[str, Bools]]:
    """Runs' points in a region's terms; and by factor, those that it cannot express.

    A number may lie outside its range. `held` are further constants.
    """
    points, misfits = np.zeros((count, region.k)), {}
    for j, (name, factor) in enumerate(region.factors.items()):
        alone = designs.Region({name: replace(factor, when="")})
        points[:, j] = _encoded(alone, name, columns[name])
        misfits[name] = ~np.isfinite(points[:, j])
        points[misfits[name], j] = region.bounds[j, 0]
    points = region.project(points, keep=range(region.k))
    for name, cells in region.decode(points).items():
        if name in region.factors and region.factors[name].when:
            misfits[name] &= cells != "" if cells.dtype == object else ~np.isnan(cells)
    for name, value in {**held, **constant_labels(region)}.items():
        misfits[name] = np.isnan(_encoded(designs.Region({name: [value]}), name, columns[name]))
    return points, {name: rows for name, rows in misfits.items() if rows.any()}


def _encoded(alone: "designs.Region", name: str, column: NDArray[Any]) -> Floats:
    """A region of one factor's value for each cell, 0 if it is constant; NaN for a misfit."""
    if column.dtype.kind in "iuf" and alone.k and not alone.categorical:
        return np.where(column > 0 if alone.logarithmic else True, column, np.nan)
    if column.dtype.kind in "iuf" and is_number(value := alone.constants.get(name, "")):
        return np.where(np.isclose(column, value, rtol=1e-12, atol=0), 0, np.nan)
    known: dict[object, float] = {}
    found = np.empty(len(column))
    for i, cell in enumerate(column.tolist()):
        if (key := repr(cell)) not in known:
            try:
                known[key] = alone.encode({name: np.fromiter([cell], object)}, inside=False).sum()
            except ValueError:
                known[key] = np.nan
        found[i] = known[key]
    return found


def beyond(region: "designs.Region", points: Floats) -> Floats:
    """How far each point lies outside the ranges: its largest excess, as a share of that range."""
    points, (low, high) = np.array(points), np.array(region.bounds.T)
    for each in (points.T, low, high):
        each[region.logarithmic] = np.log(each[region.logarithmic])
    return np.asarray(
        (np.maximum(low - points, points - high) / (high - low)).max(axis=1, initial=0)
    )


def is_inside(region: "designs.Region", points: Floats) -> Bools:
    """Which points have a value of each factor that it can now take."""
    inside = ((region.bounds[:, 0] <= points) & (points <= region.bounds[:, 1])).all(axis=1)
    for j, factor in enumerate(region.factors.values()):
        if isinstance(factor, designs.Integer):
            inside &= points[:, j] % 1 == 0
        elif isinstance(factor, designs.Choice) and j not in region.categorical:
            inside &= np.isin(points[:, j], factor.levels)
    return np.asarray(inside)


class PresentRegion(designs.Region):
    """A region among points of earlier ones. What lies outside it is barred, as by a constraint."""

    @classmethod
    def of(cls, region: "designs.Region") -> Self:
        present = cls.__new__(cls)
        vars(present).update(vars(region))
        return present

    def feasible(self, values: ArrayLike) -> Bools:
        values = np.asarray(values, dtype=float)
        allowed = is_inside(self, values)
        allowed[allowed] = super().feasible(values[allowed])
        return allowed


class Outlook:
    """A span's points as the present region sees them. They keep their numbers."""

    def __init__(self, span: Span, region: "designs.Region") -> None:
        self.span, self.given, self.region = span, region, PresentRegion.of(region)
        self.points = np.empty((0, region.k))
        """One that does not bear on the region has values that no point of it has."""
        self.number = np.empty(0, dtype=np.int64)
        """The first point that is the same to the region; −1 for one that does not bear on it."""

    def follow(self, stored: Floats) -> Self:
        """Take in the points that have been added to `stored`."""
        if not len(new := stored[len(self.points) :]):
            return self
        region = self.region
        points, misfits = place(self.span.decode(new), len(new), region, self.span.held)
        bears = ~np.any([beyond(region, points) > self.span.reach, *misfits.values()], axis=0)
        points[~bears] = 2 * np.abs(region.bounds[:, 1]) + 1
        points[np.ix_(~bears, np.array(region.categorical, dtype=int))] = -1
        self.points = np.vstack([self.points, points])
        bearing = np.flatnonzero(np.append(self.number >= 0, bears))
        first = bearing[find_rows(self.points[bearing], points[bears])]
        self.number = np.append(self.number, np.full(len(new), -1))
        self.number[len(self.number) - len(new) + np.flatnonzero(bears)] = first
        return self

    def register(self, points: Floats, register: Callable[[Floats], Ints]) -> Ints:
        """The numbers of the region's points. `register` numbers new ones, in the span's terms."""
        distinct, where = distinct_rows(points)
        bearing = np.append(np.flatnonzero(self.number >= 0), -1)
        number = bearing[find_rows(self.points[bearing[:-1]], distinct)]
        new = number < 0
        number[new] = register(self.span.hold(self.region, distinct[new], self.span.held))
        if np.array_equal(number[new], len(self.number) + np.arange(new.sum())):
            # They need not be worked out again from the span's terms.
            near = beyond(self.region, distinct[new]) <= self.span.reach
            if near.all():
                self.points = np.vstack([self.points, distinct[new]])
                self.number = np.append(self.number, number[new])
        return np.asarray(number[where])

    def runnable(self, point: Ints) -> Bools:
        return np.asarray((self.number[point] >= 0) & is_inside(self.region, self.points[point]))

    def arguments(self, stored: Floats, point: Ints) -> dict[str, list[Any]]:
        """What the model is given at these points, by labels."""
        if self.runnable(point).all():
            return self.region.arguments(self.points[point], labels=True)
        return self.span.arguments(stored[point])  # A repair may redo runs of an earlier region.

    def narrowed(self, whole: History) -> History:
        """A history in the span's terms, as one of the runs that bear on the region."""
        bears = self.number[whole.finished.point] >= 0
        part = whole if bears.all() else whole.of_runs(bears)
        pending = whole.pending.take(self.number[whole.pending.point] >= 0)
        aside = whole.planned - len(part.ok) - len(pending.point)
        return replace(
            part,
            points=self.points,
            region=self.region,
            budget=whole.budget and max(whole.budget - aside, 1),
            finished=part.finished._replace(point=self.number[part.finished.point]),
            pending=pending._replace(point=self.number[pending.point]),
        )
