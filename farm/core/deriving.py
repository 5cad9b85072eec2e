"""Adds derived outputs to runs that are done."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from farm.core.admitting import check_returned
from farm.core.ledger import Ledger
from farm.core.outcome import OK, Series
from farm.core.returned import MISSING, NUMBER
from farm.core.variables import dataset
from farm.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def with_derived(ledger: Ledger, given: Mapping[str, Any]) -> Ledger:
    """A ledger with these outputs too. A function sees the outputs that come before it."""
    for name, each in given.items():
        others = {k: output for k, output in ledger.experiment.outputs.items() if k != name}
        if callable(each):
            ledger = _with_column(_declaring(ledger, others), name, each)
        else:
            later = list(given)[list(given).index(name) :]
            texts = {k: given[k] for k in later if not callable(given[k])}
            ledger = _declaring(ledger, {**ledger.experiment.outputs, **texts})
    check_returned(ledger.experiment, ledger.outputs.names)
    history = ledger.history()
    history.check_outputs(())
    history.check_bounds()
    return ledger


def _declaring(ledger: Ledger, outputs: Mapping[str, Any]) -> Ledger:
    other = copy.copy(ledger)
    other.experiment = replace(ledger.experiment, outputs=outputs)
    return other


def _with_column(ledger: Ledger, name: str, function: Callable[["xr.Dataset"], Any]) -> Ledger:
    import xarray as xr

    if name in ledger.outputs:
        raise InputError(f'There is an output "{name}" already. Give the new one another name.')
    history = ledger.whole_history()
    answer = function(dataset(ledger, history, history.series))
    if not isinstance(answer, xr.DataArray) and np.ndim(answer) == 1:
        answer = xr.DataArray(np.asarray(answer), dims="run")
    if not isinstance(answer, xr.DataArray) or answer.sizes.get("run") != len(history.ok):
        raise InputError(
            f'The function for "{name}" should return a value for each of the {len(history.ok):,} '
            'runs, as lambda runs: runs["infected"].max("step") does.'
        )
    answer = answer.transpose("run", ...)
    rows = np.flatnonzero(ledger.runs["status"] == OK)
    values: Any = answer.to_numpy()[rows]
    if answer.ndim > 1:
        dims = tuple(map(str, answer.dims[1:]))
        coords = tuple(_index(answer, dim) for dim in dims)
        values = np.where(np.isfinite(values), values, np.nan).astype(float)
        values = [None if np.isnan(each).all() else Series(each, dims, coords) for each in values]
    elif values.dtype.kind not in "fiub":
        values = values.tolist()
        if not all(each is None or isinstance(each, str | int | float) for each in values):
            raise InputError(f'The function for "{name}" should return numbers or texts.')
    other = ledger.of_runs(np.arange(len(ledger.runs)))
    other.plan, other.pending = ledger.plan, ledger.pending
    other.outputs.put(name, MISSING[NUMBER])
    other.outputs.set(rows, {name: values})
    return other


def _index(array: "xr.DataArray", dim: str) -> Any:
    if dim not in array.coords:
        return None
    values = array[dim].to_numpy()
    return values.astype({"O": "U", "M": "M8[ns]"}.get(values.dtype.kind, values.dtype.str))
