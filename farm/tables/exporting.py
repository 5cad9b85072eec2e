"""Runs, points and predictions as tables, in which a series has a row for each step."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from farm.core.by_point import by_point
from farm.core.variables import dataset
from farm.errors import InputError
from farm.result import Result

# The table is made in memory, at some 100 bytes a row.
_MOST_ROWS = 30_000_000


def runs_table(result: Result, series: Sequence[str]) -> pd.DataFrame:
    _check_size(result, series, len(result.history.ok))
    table = long_table(dataset(result.ledger, result.history, series), "run")
    return table.sort_values(["point", "replicate"], kind="stable")


def points_table(result: Result, series: Sequence[str] = ()) -> pd.DataFrame:
    _check_size(result, series, len(np.unique(result.history.finished.point)))
    return long_table(by_point(result.history, series), "point")


def long_table(data: xr.Dataset, along: str) -> pd.DataFrame:
    """What lies `along` that dimension alone repeats on the rows of its steps.

    Series on the same axes share their rows. Where no series has a value there is one row.
    """
    every = {name: data[name] for name in (*data.coords, *data.data_vars)}
    table = pd.DataFrame({k: each.to_numpy() for k, each in every.items() if each.dims == (along,)})
    data = data.drop_vars(list(table))
    groups: dict[tuple[object, ...], list[object]] = {}
    for name, each in data.data_vars.items():
        groups.setdefault(each.dims, []).append(name)
    parts = []
    for dims, names in groups.items():
        part = data[names].to_dataframe(list(dims)).dropna(subset=names, how="all").reset_index()
        counters = [dim for dim in dims[1:] if dim not in data.coords]
        stamps = [name for name in part if name not in (*names, *counters, along)]
        parts.append(part[[along, *stamps, *names]])
    if not parts:
        return table
    steps = pd.concat(parts)
    if len(without := np.setdiff1d(table.index, steps[along])):
        steps = pd.concat([steps, pd.DataFrame({along: without})])
    whole = [name for name, each in every.items() if each.dtype.kind == "i" and name != along]
    steps = steps.astype({name: "Int64" for name in whole if name in steps})
    steps = steps.sort_values(along, kind="stable")
    table = table.iloc[steps.pop(along).to_numpy()].reset_index(drop=True)
    return pd.concat([table, steps.reset_index(drop=True)], axis=1)


def _check_size(result: Result, series: Sequence[str], rows: int) -> None:
    size = sum(rows * math.prod(result.history.series[name].grid.shape) for name in series)
    if size > _MOST_ROWS:
        raise InputError(
            f"The series have {size:,} values, and a table may take {_MOST_ROWS:,}. Name fewer "
            "with --series, leave them out with --no-series, or read the store with xarray."
        )
