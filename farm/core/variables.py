"""The runs as labelled arrays: what `Result.runs` holds, and what xarray finds in a store."""

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farm._siblings import designs
from farm.core.curves import Curves, Grid
from farm.core.history import History
from farm.core.ledger import Ledger
from farm.core.names import RUN_COLUMNS
from farm.core.outcome import STATUSES
from farm.core.outputs import Output
from farm.core.span import Span

if TYPE_CHECKING:
    import xarray as xr

Columns = Mapping[str, NDArray[Any]]


class Variable(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    rows: Callable[[slice], NDArray[Any]]
    attributes: Mapping[str, Any] = {}
    grid: Grid | None = None
    """Of the series that it holds, or whose coordinates it gives."""
    is_coordinate: bool = False


def variables(
    region: "designs.Region | Span",
    points: NDArray[Any],
    runs: Columns,
    outputs: Mapping[str, NDArray[Any] | Curves],
    declared: Mapping[str, Output],
) -> dict[str, Variable]:
    """The factors, the outputs and the runs' own columns, in that order, and then coordinates."""
    count = len(runs["point"])

    @lru_cache(maxsize=1)
    def decoded(start: int, stop: int) -> dict[str, NDArray[Any]]:
        return region.decode(points[runs["point"][start:stop]])

    def factor(name: str, rows: slice) -> NDArray[Any]:
        return decoded(rows.start, rows.stop)[name]

    def along_runs(rows: Callable[[slice], NDArray[Any]]) -> Variable:
        return Variable(("run",), (count,), rows)

    own = {name: along_runs(runs[name].__getitem__) for name in ("point", "replicate", "seconds")}
    own["seed"] = along_runs(runs["seed"].__getitem__)
    own["status"] = along_runs(lambda rows: np.array(STATUSES, dtype=object)[runs["status"][rows]])
    found = {name: along_runs(partial(factor, name)) for name in decoded(0, 0)}
    if runs["origin"].any():
        name = "origin" if "origin" not in (*found, *outputs) else "run_origin"
        own[name] = along_runs(runs["origin"].__getitem__)

    series = {k: each for k, each in outputs.items() if isinstance(each, Curves) and each.grid.dims}
    axes = axis_names({name: each.grid for name, each in series.items()}, [*found, *outputs, *own])
    coordinates: dict[str, Variable] = {}
    for name, each in outputs.items():
        unit = declared.get(name, Output()).unit
        attributes = {"units": unit} if unit else {}
        if name in series:
            found[name] = _series(series[name], axes[name], attributes, coordinates)
        elif not isinstance(each, Curves):
            found[name] = along_runs(each.__getitem__)._replace(attributes=attributes)
    # A plain table may have its own "seconds".
    return found | {name: each for name, each in own.items() if name not in found} | coordinates


def dataset(ledger: Ledger, history: History, series: Collection[str]) -> "xr.Dataset":
    """A ledger's runs, with every output of its history but the series that are not named."""
    import xarray as xr

    if ledger.outlook or ledger.last("taken over"):  # The history may lack some runs or outputs.
        history = ledger.whole_history()
    every: dict[str, Any] = {**history.values, **history.labels}
    every |= {name: history.series[name] for name in series}
    outputs = {
        name: every[name]
        for name in [*ledger.outputs.names, *ledger.experiment.outputs]
        if name in every
    }
    outputs |= {f"{name}_se": each for name, each in history.errors.items()}
    runs, declared = ledger.runs.views(), ledger.experiment.outputs
    found = variables(ledger.region, ledger.points["values"], runs, outputs, declared)
    if not ledger.events and "seed" not in (*outputs, *ledger.region.decode(history.points[:0])):
        del found["seed"]  # The runs were done elsewhere.
    data: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    for name, each in found.items():
        values = each.rows(slice(0, each.shape[0]))
        attributes = {key: value for key, value in each.attributes.items() if key == "units"}
        own = values if values.ndim > 1 else np.array(values)
        (coords if each.is_coordinate else data)[name] = each.dims, own, attributes
    return xr.Dataset(data, coords)


def series_axes(history: History) -> dict[str, list[str]]:
    """The names that the dimensions of each series have in the runs, if any run has it."""
    grids = {name: each.grid for name, each in history.series.items() if each.grid.dims}
    region = history.region
    return axis_names(grids, [*region.names, *region.constants, *history.names, *RUN_COLUMNS])


def axis_names(grids: Mapping[str, Grid], taken: Collection[str]) -> dict[str, list[str]]:
    """Outputs share a dimension's name if they agree on its coordinates; else each has its own."""
    users: dict[str, list[NDArray[Any] | None]] = {}
    for grid in grids.values():
        for j, (dim, coords) in enumerate(zip(grid.dims, grid.coords, strict=True)):
            users.setdefault(dim, []).append(None if not j and grid.stamps is not None else coords)

    def is_shared(dim: str) -> bool:
        first, *others = users[dim]
        agree = all(
            first is not None and each is not None and np.array_equal(first, each)
            for each in others
        )
        return agree and dim not in (*taken, "run", "point", "share")

    def own(name: str, dim: str) -> str:
        joined = f"{name}_{dim}"
        while joined in (*taken, *users):
            joined += "_"
        return joined

    shared = set(filter(is_shared, users))
    return {
        name: [dim if dim in shared else own(name, dim) for dim in grid.dims]
        for name, grid in grids.items()
    }


def _series(
    curves: Curves, axes: list[str], attributes: dict[str, Any], coordinates: dict[str, Variable]
) -> Variable:
    """The variable of one output. Its coordinates are added to `coordinates`."""
    grid, count = curves.grid, len(curves.present)
    dims = list(axes)

    def block(part: int, rows: slice) -> NDArray[Any]:
        return curves.block(np.arange(*rows.indices(count)))[part]

    for j, (name, coords) in enumerate(zip(axes, grid.coords, strict=True)):
        if not j and grid.stamps is not None:
            dims[0] = f"{name}_index"
            stamps = Variable(("run", dims[0]), (count, len(coords)), partial(block, 1), {}, grid)
            coordinates[name] = stamps._replace(is_coordinate=True)
            attributes = attributes | {"coordinates": name}
        else:
            own = Grid((name,), (coords,))
            coordinates[name] = Variable((name,), coords.shape, coords.__getitem__, {}, own, True)
    return Variable(("run", *dims), (count, *grid.shape), partial(block, 0), attributes, grid)
