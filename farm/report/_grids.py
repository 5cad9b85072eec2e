"""Where in the region the figures ask the metamodel for predictions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from farm._siblings import designs
from farm.common.rows import Floats
from farm.core.fitting import expected
from farm.errors import InputError, suggest, users_input
from farm.report._facts import covered, fitted_part, kriging, point_means, some
from farm.result import Result

MOST_LEVELS = 25
"""Of a categorical factor, along an axis."""


def column_of(result: Result, name: str) -> int:
    names = result.history.region.names
    if name not in names:
        raise InputError(f'No varying factor is named "{name}". {suggest(name, names)}')
    return names.index(name)


def steps(result: Result, column: int, count: int) -> Floats:
    """Up to `count` values that a factor can take, evenly over what the runs cover."""
    region = result.history.region
    factor = region.factors[region.names[column]]
    low, high = covered(result)[column]
    if column in region.categorical:
        return np.arange(min(int(high) + 1, MOST_LEVELS), dtype=np.float64)
    if isinstance(factor, designs.Choice):
        levels = np.sort(np.array(factor.levels, dtype=float))
        levels = levels[(low <= levels) & (levels <= high)]
        return np.unique(levels[np.linspace(0, len(levels) - 1, count).round().astype(int)])
    if isinstance(factor, designs.Integer) and high - low < count:
        return np.arange(low, high + 1, dtype=np.float64)
    values = (np.geomspace if factor.log else np.linspace)(low, high, count)
    return np.unique(values.round() if isinstance(factor, designs.Integer) else values)


def anchor(result: Result, output: str, at: Mapping[str, Any] | None = None) -> Floats:
    """The point that slices pass through: the middle of the region, but for what `at` says.

    If the constraints forbid the middle, the nearest point that was run stands in.
    """
    region = result.history.region
    thirds = [steps(result, j, 3) for j in range(region.k)]
    point = np.array([[each[(len(each) - 1) // 2] for each in thirds]])
    point[:, region.categorical] = 0
    if not region.feasible(point)[0]:
        run = point_means(result, output).values
        run = run[some(len(run))]
        distance = np.square(region.unscale(run) - region.unscale(point)).sum(axis=1)
        point = run[[np.argmin(distance)]]
    if at:
        for name in at.keys() - region.constants.keys():
            column_of(result, name)
        with users_input("at"):
            point = region.encode({**region.decode(point), **at})
    return np.asarray(point[0])


def lattice(point: Floats, columns: Sequence[int], values: Sequence[Floats]) -> Floats:
    """`point` with every combination of `values` in `columns`; an axis for each, then the point."""
    grid = np.tile(point, (*map(len, values), 1))
    grid[..., list(columns)] = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1)
    return grid


def predict(result: Result, output: str, grid: Floats) -> tuple[Floats, Floats]:
    """The mean and its standard error over a lattice; NaN where the constraints rule it out."""
    rows = grid.reshape(-1, grid.shape[-1])
    allowed = result.history.region.feasible(rows)
    found = np.full((2, len(rows)), np.nan)
    if allowed.any():
        metamodel = kriging(result, output)[0]
        found[:, allowed] = expected(fitted_part(result).history, metamodel, output, rows[allowed])
    mean, sd = found.reshape(2, *grid.shape[:-1])
    return mean, sd


def run_sd(result: Result, output: str, grid: Floats) -> Floats:
    """The standard deviation of one run over a lattice, with NaN as in `predict`."""
    rows = grid.reshape(-1, grid.shape[-1])
    sd = np.sqrt(kriging(result, output)[0].noise(rows))
    return np.where(result.history.region.feasible(rows), sd, np.nan).reshape(grid.shape[:-1])
