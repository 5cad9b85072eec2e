"""The terms in which a study whose factors have changed holds its points: all that was ever run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farm._siblings import designs
from farm.common.rows import Floats

MARGIN = 0.1
"""Of a range: runs this far outside it steady the metamodel at its edge, and are still alike."""


@dataclass(frozen=True)
class Span:
    """Each factor has two columns: its number, and the place from 1 of a level that is none."""

    levels: dict[str, list[Any]] = field(default_factory=dict)
    """By factor, the labels of such levels. None is where the factor does not apply."""
    numbers: dict[str, str] = field(default_factory=dict)
    """By factor that has had any, whether its numbers are all "whole", or "real"."""
    described: dict[str, list[Any]] = field(default_factory=dict)
    """By factor, its levels that are objects, as `Region.to_json` describes them."""
    held: dict[str, Any] = field(default_factory=dict)
    """The factors that the model is no longer given, with the label of the value that it takes."""
    reach: float = MARGIN
    """How far outside the ranges a run may lie and bear on the region."""

    @property
    def names(self) -> list[str]:
        return list(self.levels)

    @property
    def k(self) -> int:
        return 2 * len(self.levels)

    @cached_property
    def _region_of_objects(self) -> "designs.Region":
        return designs.Region(self.described)

    @property
    def objects(self) -> dict[str, dict[Any, Any]]:
        return self._region_of_objects.objects

    def absent(self) -> list[str]:
        return self._region_of_objects.absent()

    def to_json(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def covering(self, region: "designs.Region") -> Self:
        """This span with room for a region's points. What it encodes stays the same."""
        levels = {name: list(each) for name, each in self.levels.items()}
        numbers, described = dict(self.numbers), dict(self.described)
        for name, factor in {**region.factors, **region.constants}.items():
            if name in region.constants:
                factor = designs.Choice([factor])
            cells = [factor.low] if hasattr(factor, "low") else list(factor.labels)
            if all(map(is_number, getattr(factor, "levels", ()))):
                cells = list(getattr(factor, "levels", cells))  # Infinity is then a number.
            known = levels.setdefault(name, [])
            keys = set(map(_key, known))
            others = [cell for cell in cells if not is_number(cell)]
            if factor.when:
                others.append(None)
            known += [cell for cell in others if _key(cell) not in keys]
            if given := [cell for cell in cells if is_number(cell)]:
                whole = all(type(x) is int or np.isinf(x) for x in given)
                numbers[name] = "whole" if whole and numbers.get(name) != "real" else "real"
        for name, objects in region.objects.items():
            every = {**self.objects.get(name, {}), **objects}
            table = designs.Region({name: list(every.values())}).to_json()["factors"][name]
            described[name] = table if isinstance(table, list) else table["levels"]
        return replace(self, levels=levels, numbers=numbers, described=described)

    def hold(self, region: "designs.Region", points: Floats, held: Mapping[str, Any]) -> Floats:
        """A region's points. `held` gives the label of each factor that the region lacks."""
        further = {name: np.full(len(points), label, dtype=object) for name, label in held.items()}
        return self.encode(further | region.decode(points)).reshape(len(points), self.k)

    def encode(self, table: Mapping[str, Any]) -> Floats:
        """The values of columns as `decode` gives them, or as a store's arrays spell them."""
        pairs = []
        for name, levels in self.levels.items():
            places = {_key(level): place for place, level in enumerate(levels, start=1)}
            idle = places.get(_key(None), 0)
            places = {_key(str(x)): places[_key(x)] for x in levels} | {_key(""): idle} | places
            column = np.asarray(table[name])
            if column.dtype.kind in "if":
                gaps = np.isnan(column)
                pairs += [np.where(gaps, 0, column), np.where(gaps, idle, 0)]
            else:
                place = np.array([places.get(_key(x), 0) for x in column.tolist()], dtype=float)
                pairs += [np.where(place, 0, column.astype(object)).astype(float), place]
        return np.array(pairs, dtype=float).T

    def decode(self, values: ArrayLike) -> dict[str, NDArray[Any]]:
        """As `Region.decode`."""
        columns = {}
        for j, (name, levels) in enumerate(self.levels.items()):
            number, place = np.asarray(values)[:, 2 * j : 2 * j + 2].T
            if name in self.numbers and levels in ([], [None]):
                whole = self.numbers[name] == "whole" and not levels and name not in self.described
                columns[name] = np.where(place, np.nan, number).astype(int if whole else float)
            else:
                cells = ["" if x is None else x for x in self._cells(name, number, place)]
                truths = name not in self.numbers and all(type(x) is bool for x in levels)
                columns[name] = np.array(cells, dtype=bool if truths else object)
        return columns

    def arguments(self, values: ArrayLike) -> dict[str, list[Any]]:
        """As `Region.arguments` by labels. A factor that is at its held value is left out."""
        found = {}
        for j, name in enumerate(self.levels):
            cells = self._cells(name, *np.asarray(values)[:, 2 * j : 2 * j + 2].T)
            if name not in self.held or any(cell != self.held[name] for cell in cells):
                found[name] = cells
        return found

    def _cells(self, name: str, number: Floats, place: Floats) -> list[Any]:
        levels, whole = self.levels[name], self.numbers.get(name) == "whole"
        return [
            levels[int(level) - 1] if level else int(x) if whole and x.is_integer() else x
            for x, level in zip(number.tolist(), place.tolist(), strict=True)
        ]


def is_number(cell: object) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool) and cell == cell


def _key(cell: object) -> tuple[type, object]:
    return type(cell), cell
