"""Surfaces drawn from a fitted process's prior, for the parametric bootstrap."""

from collections.abc import Iterator

import numpy as np

from farm.common.rows import Floats
from farm.metamodels.kriging._algebra import factorise, solve_lower
from farm.metamodels.kriging._ensemble import Constant, Ensemble

_DIGITS = 9  # rows that agree to so many on the unit cube are one point


def prior_surfaces(
    model: Ensemble | Constant,
    runs: tuple[Floats, Floats],
    new: tuple[Floats, Floats],
    rng: np.random.Generator,
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Draws from the process of most weight: at the runs, and at new rows with a variance.

    Given the draw at the points, the surface elsewhere is normal, so it need not be drawn.
    """
    if isinstance(model, Constant):
        return
    (unit, basis), (new_unit, new_basis), lead = runs, new, model.members[0]
    process, link = lead.process, lead.process.link
    unit, first, point = np.unique(unit.round(_DIGITS), True, True, axis=0)
    (x, features), (new_x, new_features) = process.embed(unit), process.embed(new_unit)
    root = factorise(process.stationary(x, x) + features @ features.T, np.zeros(len(x)))
    explained = solve_lower(root, process.stationary(x, new_x) + features @ new_features.T).T
    left = process.variance + (new_features**2).sum(axis=1) - (explained**2).sum(axis=1)
    left = np.maximum(left, 0.0)
    while True:
        shocks = rng.standard_normal(len(x))
        z, centre = (
            basis[first] @ lead.trend + root @ shocks,
            new_basis @ lead.trend + explained @ shocks,
        )
        yield link.invert(z)[point], link.invert(centre), link.stretch(centre, left) ** 2 * left
