"""Designs with a fixed geometry, laid over a region's real factors."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import _fractions, _frequency, _hadamard, _second_order
from ._checks import Floats, check_size, one_of, shown, warn, whole
from ._factorial import grid, vary_singly
from ._factors import Choice, Continuous, Factor, Integer, has_ends, has_middle
from ._region import Region
from ._request import Request, cross
from ._rows import is_new

Levels = int | Sequence[int] | Mapping[str, int] | None
Foldover = bool | Sequence[str]

_FEW = 10  # a factorial takes every value of an integer factor that has no more than these


def factorial(request: Request, *, levels: Levels = None, centre: int = 0) -> Floats:
    region = request.region
    if levels is None and request.points:
        axes = _finest_axes(region, request.points - whole("centre", centre, 0))
    else:
        axes = level_axes(region, levels)
    return request.drop_infeasible(np.vstack([grid(axes), _centre_points(region, centre)]))


def one_at_a_time(
    request: Request, *, levels: Levels = None, base: Mapping[str, Any] | None = None
) -> Floats:
    region = request.region
    axes = level_axes(region, levels)
    middle = [
        axis[0 if j in region.categorical else (len(axis) - 1) // 2] for j, axis in enumerate(axes)
    ]
    if not isinstance(base := {} if base is None else base, Mapping):
        raise ValueError(f"base is {shown(base)}. Give a mapping from factors to their values.")
    for name in base:
        one_of("base: the factor", name, region._all)
    free = Region({k: replace(f, when="") for k, f in region.factors.items()} | region._fixed)
    start = free.encode(free.decode([middle]) | dict(base))[:1]
    if not len(region._allowed(start)):
        raise ValueError("The base point breaks a constraint. Give one that does not, as base.")
    return request.drop_infeasible(vary_singly(axes, start[0]))


def level_axes(region: Region, levels: Levels) -> list[Floats]:
    """Each factor's values in a grid. One count for all leaves listed levels as they are."""
    counts: dict[str, Any] = {}
    if isinstance(levels, Mapping):
        counts = {one_of("levels: the factor", name, region.names): levels[name] for name in levels}
    elif isinstance(levels, list | tuple):
        if len(levels) != region.k:
            raise ValueError(
                f"levels has {len(levels)} counts for {region.k} varying factors. Give one each."
            )
        counts = dict(zip(region.names, levels, strict=True))
    elif levels is not None:
        count = whole("levels", levels, 2)
        counts = {name: count for name, f in region.factors.items() if not isinstance(f, Choice)}
    axes = []
    for name, factor in region.factors.items():
        few = isinstance(factor, Choice) or factor._count <= _FEW
        count = whole(f'levels for "{name}"', counts.get(name, factor._count if few else 2), 2)
        axes.append(_axis(factor, count))
        if len(axes[-1]) < count:
            warn(f'factor "{name}" gets {len(axes[-1])} levels, not {count}: it is discrete.')
    return axes


def _axis(factor: Factor, count: int) -> Floats:
    check_size(int(min(count, factor._count)), 1, "Use fewer levels.")
    if count >= factor._count and not isinstance(factor, Continuous):
        return factor._values
    return np.unique(factor._place(np.linspace(0, 1, count)))


def _finest_axes(region: Region, points: int) -> list[Floats]:
    """The grid with the most levels, the same for every range, that has at most `points`."""
    factors = region.factors.values()

    def counts(levels: int) -> list[int]:
        return [int(f._count if isinstance(f, Choice) else min(levels, f._count)) for f in factors]

    low, high = 2, max(points, 2)
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if math.prod(counts(middle)) <= points else (low, middle - 1)
    return [_axis(factor, count) for factor, count in zip(factors, counts(low), strict=True)]


def _centre_points(region: Region, count: int) -> Floats:
    """Points in the middle. A factor that has no middle takes its levels in turn."""
    check_size(count := whole("centre", count, 0), region.k)
    if count and not any(map(has_middle, region.factors.values())):
        raise ValueError("No factor has a middle value, so there is no centre. Leave out centre.")
    turns = np.arange(count)
    return np.column_stack(
        [
            factor._place(np.full(count, 0.5))
            if has_middle(factor) or isinstance(factor, Continuous)
            else factor._values[turns % factor._count]
            for factor in region.factors.values()
        ]
    )


class _Layout:
    """The factors that a design can take as columns. It is repeated for each level of the rest."""

    def __init__(self, request: Request, takes: Callable[[Factor], bool]) -> None:
        self._request, region = request, request.region
        self.factors = {name: factor for name, factor in region.factors.items() if takes(factor)}
        if not self.factors:
            raise ValueError(
                f'The design "{request.name}" needs a factor with a low and a high'
                f'{" and a value between" if takes is has_middle else ""}. Use "factorial".'
            )
        self.names, self.k = list(self.factors), len(self.factors)
        self._rest = region.part(region._places(region.factors.keys() - self.names))
        self.copies = int(self._rest.size)
        check_size(self.copies, region.k, 'Use "nolh" for so many categories.')
        if self.copies > 1:
            warn(
                f'The design "{request.name}" is repeated {self.copies:,} times, for each level of '
                f"{', '.join(self._rest.names)}: it cannot take such factors as columns."
            )

    def values(self, unit: Floats) -> Floats:
        placed = [f._place(x) for f, x in zip(self.factors.values(), unit.T, strict=True)]
        columns = self._request.region._places(self.names)
        return self._request.require_feasible(
            cross(np.column_stack(placed), columns, self._rest._grid())
        )

    def runs(self, runs: int | None, centre: int, foldover: Foldover) -> int | None:
        """How many runs of a two-level design make up the points asked for, if any were."""
        if runs is not None or not self._request.points:
            return None
        each = self._request.points // (2 if foldover else 1) - whole("centre", centre, 0)
        return max(each // self.copies, 1)

    def two_level(self, unit: Floats, centre: int, foldover: Foldover) -> Floats:
        middle = self._request.require_feasible(_centre_points(self._request.region, centre))
        stages = [unit]
        if foldover is not False:
            names = self.names if foldover is True else listed("foldover", foldover)
            columns = [
                self.names.index(one_of("foldover: the factor", x, self.names)) for x in names
            ]
            stages = np.split(_fractions.foldover(unit, columns), 2)
            if not is_new(stages[1], unit).any():
                warn(
                    "The fold-over only repeats the design's own points, as replicates. "
                    "To separate more effects, fold over one factor, or raise the resolution."
                )
        return np.vstack([part for stage in stages for part in (self.values(stage), middle)])


def listed(option: str, names: object) -> list[Any]:
    if not isinstance(names, str | list | tuple) or not names:
        raise ValueError(f"{option} is {shown(names)}. Give a list of factors' names.")
    return [names] if isinstance(names, str) else list(names)


def fractional(
    request: Request,
    *,
    resolution: int | str | None = None,
    runs: int | None = None,
    generators: Sequence[str] | None = None,
    centre: int = 0,
    foldover: Foldover = False,
) -> Floats:
    layout = _Layout(request, has_ends)
    if generators is None and (room := layout.runs(runs, centre, foldover)):
        runs = 2 ** min(max(room.bit_length() - 1, layout.k.bit_length()), layout.k)
    unit = _fractions.fraction(layout.names, resolution, runs, generators)
    return layout.two_level(unit, centre, foldover)


def plackett_burman(
    request: Request, *, runs: int | None = None, centre: int = 0, foldover: Foldover = False
) -> Floats:
    layout = _Layout(request, has_ends)
    if room := layout.runs(runs, centre, foldover):
        runs = max(_hadamard.previous_size(room), _hadamard.next_size(layout.k + 1))
    return layout.two_level(_hadamard.plackett_burman(layout.k, runs=runs), centre, foldover)


def combined(request: Request, *, centre: int = 0) -> Floats:
    layout = _Layout(request, has_ends)
    decision, noise = roles(request.name, layout.factors)
    unit = _fractions.combined(len(decision), len(noise))
    return layout.two_level(unit[:, np.argsort(decision + noise)], centre, False)


def roles(design: str, factors: Mapping[str, Factor]) -> tuple[list[int], list[int]]:
    """The places of the decision factors and of the noise factors."""
    decision, noise = (
        [j for j, factor in enumerate(factors.values()) if factor.role == role]
        for role in ("decision", "noise")
    )
    if not decision or not noise:
        raise ValueError(
            f'The design "{design}" needs both decision and noise factors. '
            f'Give at least one factor role = "{"noise" if decision else "decision"}".'
        )
    return decision, noise


def central_composite(request: Request, *, alpha: str | float = "face", centre: int = 1) -> Floats:
    layout = _Layout(request, has_middle)
    unit = _second_order.central_composite(layout.k, alpha=alpha, centre=centre)
    levels = np.unique(unit)
    for name, factor in layout.factors.items():
        if isinstance(factor, Integer | Choice) and len(set(factor._place(levels))) < len(levels):
            raise ValueError(
                f'factor "{name}" has too few values to keep the {len(levels)} levels of this '
                'central composite design apart. Use alpha = "face", or widen its range.'
            )
    return layout.values(unit)


def rechtschaffner(request: Request, *, levels: int = 3) -> Floats:
    layout = _Layout(request, has_ends if levels == 2 else has_middle)
    return layout.values(_second_order.rechtschaffner(layout.k, levels=levels))


def frequency(request: Request, *, runs: int | None = None) -> Floats:
    layout = _Layout(request, has_ends)
    if room := layout.runs(runs, 0, False):
        runs = _frequency.period(_frequency.frequencies(layout.k), room)
    return layout.values(_frequency.frequency(layout.k, runs=runs))
