"""A ledger as records, and records as a ledger."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from farm.core.experiment import Experiment
from farm.core.growing import GrowingTable
from farm.core.ledger import Ledger
from farm.core.returned import MISSING
from farm.store.records import Column, Record

LOGS = ("notes", "events", "failures")
EXPERIMENT, CHANGED = "experiment", "changed"
Lengths = Mapping[str, int]
NOTHING: Lengths = dict.fromkeys(("runs", "plan", "points", *LOGS), 0)


def lengths(ledger: Ledger) -> Lengths:
    return {name: len(getattr(ledger, name)) for name in NOTHING}


def additions(
    ledger: Ledger, since: Lengths, changed: Iterable[int], experiment: bool
) -> tuple[dict[str, Any], dict[str, Column]]:
    """The facts and columns of a record: the rows past `since`, and earlier runs that changed."""
    ends = lengths(ledger)
    columns: dict[str, Column] = {}
    if experiment:
        columns[EXPERIMENT] = [ledger.experiment.to_json()]
    earlier = np.array(sorted({row for row in changed if row < since["runs"]}), dtype=np.int64)
    if len(earlier) or ends["runs"] > since["runs"]:
        columns[CHANGED] = earlier
        for table, along in ledger.along_runs.items():
            for name, each in along.views().items():
                columns[f"{table}/{name}"] = np.concatenate([each[earlier], each[since["runs"] :]])
    for table in ("plan", "points"):
        for name, each in getattr(ledger, table).views().items():
            if ends[table] > since[table] and name != "pending":
                columns[f"{table}/{name}"] = each[since[table] :]
    for log in LOGS:
        if entries := getattr(ledger, log)[since[log] :]:
            columns[log] = entries
    facts: dict[str, Any] = {"from": list(since.values()), "to": list(ends.values())}
    return facts | {"pending": ledger.pending, "outputs": ledger.outputs.counts()}, columns


def starts(record: Record) -> Lengths:
    return dict(zip(NOTHING, record.facts["from"], strict=True))


def ends(record: Record) -> Lengths:
    return dict(zip(NOTHING, record.facts["to"], strict=True))


def changed_in(records: Iterable[Record]) -> set[int]:
    return {int(row) for record in records for row in record.columns.get(CHANGED, ())}


def experiment_in(records: Sequence[Record]) -> dict[str, Any]:
    return dict(next(r.columns[EXPERIMENT][0] for r in records[::-1] if EXPERIMENT in r.columns))


def same_experiment(stored: Mapping[str, Any], experiment: Experiment) -> bool:
    return json.dumps(stored) == json.dumps(experiment.to_json())


def log_in(records: Iterable[Record], log: str) -> list[dict[str, Any]]:
    return [entry for record in records for entry in record.columns.get(log, ())]


def fill(table: GrowingTable, name: str, records: Sequence[Record]) -> None:
    """Give an empty table all the rows that the records hold, in the columns that were read."""
    along = name if name in NOTHING else "runs"
    table.append(ends(records[-1])[along], dict.fromkeys(table.names, 0))
    for record in records:
        rows = slice(starts(record)[along], ends(record)[along])
        earlier = record.columns.get(CHANGED, ()) if along == "runs" else ()
        for key, column in record.columns.items():
            if not key.startswith(f"{name}/"):
                continue
            assert isinstance(column, np.ndarray)
            each, kind = key.removeprefix(f"{name}/"), column.dtype.kind
            # An output may be new, or have changed its kind; its earlier values then come again.
            if name != along and (each not in table or table[each].dtype.kind != kind):
                table.put(each, MISSING[kind])
            table[each][rows] = column[len(earlier) :]
            if len(earlier):
                table[each][earlier] = column[: len(earlier)]


def ledger_of(records: Sequence[Record]) -> Ledger:
    ledger = Ledger(Experiment.from_json(experiment_in(records)))
    vars(ledger).update({log: log_in(records, log) for log in LOGS})
    for name, table in {**ledger.along_runs, "plan": ledger.plan, "points": ledger.points}.items():
        fill(table, name, records)
    ledger.settle()
    return ledger
