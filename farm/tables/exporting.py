"""A result's runs as one table."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from farm.core.variables import dataset
from farm.errors import InputError
from farm.result import Result

# The table is made in memory, at some 100 bytes a row.
_MOST_ROWS = 30_000_000


def runs_table(result: Result, series: Sequence[str]) -> pd.DataFrame:
    """A row per run, and with `series` per step of each. Other columns repeat on a run's rows.

    Series on the same axes share their rows. A run without any has one row.
    """
    history = result.history
    size = sum(len(history.ok) * math.prod(history.series[name].grid.shape) for name in series)
    if size > _MOST_ROWS:
        raise InputError(
            f"The series have {size:,} values, and a table may take {_MOST_ROWS:,}. Name fewer "
            "with --series, leave them out with --no-series, or read the store with xarray."
        )
    runs = dataset(result.ledger, history, series)
    flat = [name for name, each in runs.data_vars.items() if each.dims == ("run",)]
    table = pd.DataFrame({name: runs[name].to_numpy() for name in flat})
    groups: dict[tuple[object, ...], list[str]] = {}
    for name in (name for name in series if name in runs):
        groups.setdefault(runs[name].dims, []).append(name)
    parts = []
    for dims, names in groups.items():
        part = runs[names].to_dataframe(list(dims)).dropna(subset=names, how="all").reset_index()
        counters = [dim for dim in dims[1:] if dim not in runs.coords]
        stamps = [name for name in part if name not in (*names, *counters, "run")]
        parts.append(part[["run", *stamps, *names]])
    if parts:
        steps = pd.concat(parts)
        without = pd.DataFrame({"run": np.setdiff1d(table.index, steps["run"])})
        steps = pd.concat([steps, without]) if len(without) else steps
        whole = [axis for axis, each in runs.coords.items() if each.dtype.kind == "i"]
        steps = steps.astype({axis: "Int64" for axis in whole if axis in steps})
        table = table.iloc[steps.pop("run").to_numpy()].reset_index(drop=True)
        table = pd.concat([table, steps.reset_index(drop=True)], axis=1)
    return table.sort_values(["point", "replicate"], kind="stable")
