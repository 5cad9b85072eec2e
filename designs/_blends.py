"""Mixture designs in a region, where each share has its own range."""

import math
from collections.abc import Sequence

import numpy as np

from . import _mixtures
from ._checks import Bools, Floats, check_size, one_of, shown
from ._classical import Levels, level_axes, listed
from ._factorial import grid
from ._factors import Continuous
from ._filling import maximin, size
from ._levels import is_number
from ._region import Region
from ._request import Request, cross
from ._rows import is_new, patience, sift, warn_if_short
from ._sampling import has_equation


class _Simplex:
    """The smallest simplex, upright or inverted, that holds every blend within the ranges."""

    def __init__(self, region: Region, components: Sequence[str] | None, total: float) -> None:
        ranges = [name for name, f in region.factors.items() if isinstance(f, Continuous)]
        names = ranges if components is None else listed("components", components)
        for name in names:
            if name in region.names and name not in ranges:
                raise ValueError(f'The component "{name}" is discrete. Give it a continuous range.')
            one_of("components: the factor", name, ranges)
        self.columns = region._places(names)
        self.others = region._places(region.factors.keys() - names)
        if len(self.columns) < 2:
            raise ValueError("A mixture needs two or more continuous factors. Add some.")
        if not is_number(total):
            raise ValueError(f"total is {shown(total)}. Give the number that the shares sum to.")
        self._low, self._high = region.bounds[self.columns].T
        least, most = math.fsum(self._low), math.fsum(self._high)
        if not least < total < most:
            raise ValueError(
                f"The components' lows sum to {least:g} and their highs to {most:g}, which leaves "
                f"no room for blends that sum to {total:g}. Change the ranges or total, or name "
                "the shares in components."
            )
        upright = total - least <= most - total
        self._corner = self._low if upright else self._high
        self._span = total - (least if upright else most)

    def blends(self, shares: Floats) -> tuple[Floats, Bools]:
        """The components' values, and which rows lie within the ranges."""
        values = self._corner + self._span * shares
        clipped = np.clip(values, self._low, self._high) + 0.0
        return clipped, np.asarray(
            (np.abs(values - clipped) <= 1e-14 * abs(self._span)).all(axis=1)
        )


def mixture(
    request: Request, *, components: Sequence[str] | None = None, total: float = 1
) -> Floats:
    region, n = request.region, size(request)
    if has_equation(region) and components is None and total == 1:
        return maximin(request)  # The constraints say which shares sum to what.
    simplex = _Simplex(region, components, total)
    others, free = region.part(simplex.others), len(simplex.columns) - 1
    check_size(wanted := n + len(request.existing), region.k)

    def keep(unit: Floats) -> Floats:
        values = np.empty((len(unit), region.k))
        values[:, simplex.columns], inside = simplex.blends(_mixtures.onto_simplex(unit[:, :free]))
        values[:, simplex.others] = others.scale(unit[:, free:])
        return region._allowed(values[inside])

    found = sift(wanted, region.k - 1, keep, patience(wanted, region.k), request.rng)
    found = found[is_new(found, request.existing)][:n]
    if not len(found):
        raise ValueError(
            "No blend was found within the components' ranges and the constraints. Loosen them."
        )
    warn_if_short(len(found), n)
    return found


def simplex_lattice(
    request: Request,
    *,
    degree: int = 2,
    components: Sequence[str] | None = None,
    total: float = 1,
    levels: Levels = None,
) -> Floats:
    region = request.region
    simplex = _Simplex(region, components, total)
    blends, inside = simplex.blends(_mixtures.simplex_lattice(len(simplex.columns), degree=degree))
    if not inside.all():
        raise ValueError(
            "The components' ranges cut corners off the simplex, so a lattice does not fit. "
            'Use the design "mixture", which fills any such region.'
        )
    others = grid(level_axes(region.part(simplex.others), levels))
    return request.drop_infeasible(cross(blends, simplex.columns, others))
