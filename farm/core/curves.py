"""One output's series over many runs, laid side by side."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Floats, Ints
from farm.core.outcome import Series
from farm.core.shelf import Axes, Shelf

# Runs share an axis while that leaves the longest of them at most about half empty.
_SPARSEST, _SLACK = 2, 16
# The numbers held at a time: enough for NumPy to be quick, and little beside a gigabyte.
_BLOCK = 2**20


class Grid(NamedTuple):
    """The axes that hold every run's series."""

    dims: tuple[str, ...]
    coords: tuple[NDArray[Any], ...]
    stamps: np.dtype[Any] | None = None
    """The type of the time stamps, if each run has its own. The first axis then counts them."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(each) for each in self.coords)


class Block(NamedTuple):
    """Some runs' series on their grid."""

    values: Floats
    """A run first, then the grid's dimensions; NaN where the run has nothing."""
    stamps: NDArray[Any]
    """The first dimension's coordinates: a row for each run, or one row for all."""


@dataclass(frozen=True, eq=False)
class Curves:
    """The series of one output, a row per run. They are read when they are asked for."""

    cells: NDArray[Any]
    shelf: Shelf

    @property
    def present(self) -> NDArray[np.bool_]:
        """Which runs have a series."""
        return np.asarray(self.cells["length"] > 0)

    def take(self, rows: NDArray[Any]) -> Self:
        return replace(self, cells=self.cells[rows])

    def each(self, rows: Ints) -> list[Series | None]:
        """These runs' series as the model gave them."""
        found: list[Series | None] = [None] * len(rows)
        for i, values, axes in self._read(rows):
            found[i] = Series(values.astype(float), *axes)
        return found

    @cached_property
    def grid(self) -> Grid:
        """It depends on which series there are, and not on their order."""
        places = self.cells["axes"][self.present]
        _, first = np.unique(places["at"], return_index=True)
        longest = int(self.cells["length"].max(initial=0))
        dims: tuple[str, ...] = ()
        coords: list[NDArray[Any]] = []
        own_stamps = False
        for axes in map(self.shelf.axes, places[first].tolist()):
            dims, coords = axes.dims, coords or list(axes.coords)
            for j, each in enumerate(axes.coords):
                # Of a run's own stamps, only the type is still needed.
                coords[j] = (
                    _union(coords[j][:1], each[:1])
                    if own_stamps and not j
                    else (_union(coords[j], each))
                )
            stamps = axes.coords[0]
            if stamps.dtype.kind != "U":
                repeats = bool((stamps[1:] == stamps[:-1]).any())
                own_stamps |= repeats or len(coords[0]) > _SPARSEST * longest + _SLACK
        if not own_stamps:
            return Grid(dims, tuple(coords))
        dated = coords[0].dtype.kind == "M"
        stamps_type = coords[0].dtype if dated else np.dtype(float)
        return Grid(dims, (np.arange(longest), *coords[1:]), stamps_type)

    def block(self, rows: Ints) -> Block:
        grid = self.grid
        values = np.full((len(rows), *grid.shape), np.nan)
        stamps = grid.coords[0][None]
        if grid.stamps is not None:
            stamps = np.full(
                values.shape[:2], np.array("nat" if _dated(grid) else "nan", grid.stamps)
            )
        last: Axes | None = None
        where: tuple[Any, ...] = ()
        for i, each, axes in self._read(rows):
            if axes is not last:
                last, where = axes, _place(axes, grid)
            values[i][where] = each
            if grid.stamps is not None:
                stamps[i, : len(each)] = axes.coords[0]
        return Block(values, stamps)

    def pieces(self, rows: Ints) -> Iterator[Ints]:
        """`rows` in parts whose blocks are small."""
        size = max(_BLOCK // max(math.prod(self.grid.shape), 1), 1)
        return (rows[start : start + size] for start in range(0, len(rows), size))

    def _read(self, rows: Ints) -> Iterator[tuple[int, NDArray[Any], Axes]]:
        cells = self.cells[rows]
        given = np.flatnonzero(cells["length"])
        for i, found in zip(given.tolist(), self.shelf.get(cells[given]), strict=True):
            yield i, *found


def begins(whole: NDArray[Any], part: NDArray[Any]) -> bool:
    """Whether one axis starts with another."""
    return len(part) <= len(whole) and bool((whole[: len(part)] == part).all())


def _dated(grid: Grid) -> bool:
    return grid.stamps is not None and grid.stamps.kind == "M"


def _union(one: NDArray[Any], other: NDArray[Any]) -> NDArray[Any]:
    """Numbers and times are sorted. Texts keep their order if every run has the same."""
    if one.dtype.kind == "U":
        return one if np.array_equal(one, other) else np.union1d(one, other)
    longer, shorter = (one, other) if len(one) >= len(other) else (other, one)
    if begins(longer, shorter):
        return longer.astype(np.result_type(one, other), copy=False)
    return np.union1d(one, other)


def _place(axes: Axes, grid: Grid) -> tuple[Any, ...]:
    """The index of one run's values in the grid."""
    places = []
    for j, (own, common) in enumerate(zip(axes.coords, grid.coords, strict=True)):
        if (not j and grid.stamps is not None) or begins(common, own):
            places.append(np.arange(len(own)))
        else:
            places.append(np.searchsorted(common, own))
    if all(each[-1] == len(each) - 1 and (np.diff(each) == 1).all() for each in places):
        return tuple(slice(len(each)) for each in places)
    return tuple(np.ix_(*places))
