"""What a metamodel would have said of each run without it."""

from typing import NamedTuple

import numpy as np

from farm.common.rows import Floats
from farm.core.history import History
from farm.metamodels.kriging import Kriging


class LeftOut(NamedTuple):
    """Along an output's observations."""

    mean: Floats
    variance: Floats
    """That of `mean`."""
    noise: Floats
    """That of one run."""


def left_out(history: History, output: str, metamodel: Kriging) -> LeftOut:
    """The prediction from the other points, updated by the point's other runs."""
    point, _, y = history.observations(output)
    check = metamodel.validate()
    assert check.std is not None
    numbers, first, place, n = np.unique(point, True, True, True)
    # Points that differ only by rounding are one to the metamodel, and have one row there.
    row = np.searchsorted(check.rows, first, side="right") - 1
    prior, variance = check.predicted[row][place], check.std[row][place] ** 2
    noise, others = metamodel.noise(history.points[numbers])[place], n[place] - 1
    theirs = (np.bincount(place, y)[place] - y) / np.maximum(others, 1)
    gain = others * variance / (others * variance + noise + np.finfo(float).tiny)
    return LeftOut(prior + gain * (theirs - prior), variance * (1 - gain), noise)
