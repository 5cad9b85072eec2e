"""Which arrays a store has, and how they follow from the ledger. See docs/store.md."""

import json
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farm.core.ledger import Ledger
from farm.core.outcome import STATUSES
from farm.store.arrays import Array

FORMAT_VERSION = 1
BOOKS = "simfarm"
"""The group that holds everything but the runs themselves."""
LOGS = ("notes", "events", "failures")
RUN_DETAILS = ("choice", "started", "worker")
PLAN = ("point", "replicate", "choice")

# Few files for a million runs, yet a last chunk that is quick to rewrite at every commit.
_CHUNK = 32768
_LOG_CHUNK = 256
_TYPES = {"f": "float64", "i": "int64", "b": "bool"}


class Column(NamedTuple):
    array: Array
    length: int
    rows: Callable[[slice], Any]


def columns(ledger: Ledger) -> dict[str, Column]:
    """Every array of the store, by name."""
    runs, region = ledger.runs, ledger.experiment.region

    @lru_cache(maxsize=1)
    def decoded(start: int, stop: int) -> dict[str, NDArray[Any]]:
        return region.decode(ledger.points["values"][runs["point"][start:stop]])

    def factor(name: str, rows: slice) -> NDArray[Any]:
        return storable(decoded(rows.start, rows.stop)[name])

    def seed(rows: slice) -> NDArray[Any]:
        return ledger.seeds(runs["point"][rows], runs["replicate"][rows])

    def along_runs(name: str, rows: Callable[[slice], Any]) -> Column:
        data_type = _TYPES.get(rows(slice(0, 0)).dtype.kind, "string")
        return Column(Array(name, data_type, "run", _CHUNK), len(runs), rows)

    found = [
        *(along_runs(name, partial(factor, name)) for name in decoded(0, 0)),
        *(along_runs(name, ledger.outputs[name].__getitem__) for name in ledger.outputs.names),
        *(along_runs(name, runs[name].__getitem__) for name in ("point", "replicate", "seconds")),
        along_runs("seed", seed),
        along_runs("status", lambda rows: status_names(runs["status"][rows])),
        *(along_runs(f"{BOOKS}/{name}", runs[name].__getitem__) for name in RUN_DETAILS),
    ]
    for name in PLAN:
        array = Array(f"{BOOKS}/plan_{name}", "int64", "plan", _CHUNK)
        found.append(Column(array, len(ledger.plan), ledger.plan[name].__getitem__))
    for name in LOGS:
        entries = getattr(ledger, name)
        array = Array(f"{BOOKS}/{name}", "string", f"{name}_entry", _LOG_CHUNK)
        found.append(Column(array, len(entries), partial(_as_json, entries)))
    # Zarr has no empty chunks, so a region without varying factors gets a column of zeros.
    points = ledger.points["values"] if region.k else np.zeros((len(ledger.points), 1))
    width = points.shape[1]
    array = Array(f"{BOOKS}/points", "float64", "point", min(_CHUNK, 8 * _CHUNK // width), width)
    found.append(Column(array, len(points), points.__getitem__))
    named: dict[str, Column] = {}
    for column in found:
        named.setdefault(column.array.name, column)  # A plain table may have its own "seconds".
    return named


def status_names(codes: NDArray[Any]) -> NDArray[Any]:
    return np.take(np.array(STATUSES, dtype=object), codes)


def storable(values: NDArray[Any]) -> NDArray[Any]:
    """A factor's column as the store holds it: levels of mixed types become text."""
    if values.dtype.kind in _TYPES:
        return values
    return np.array([str(each) for each in values], dtype=object)


def _as_json(entries: list[Any], rows: slice) -> list[str]:
    return [json.dumps(entry, default=lambda value: value.tolist()) for entry in entries[rows]]
