"""Reads a store of format 1, which kept everything in Zarr arrays and had no journal.

Such a store has no proof of itself, and a chunk that is older than the metadata reads as padding.
But its columns repeat each other, and padding agrees with none of them.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farm.core.experiment import Experiment
from farm.core.history import Runs
from farm.core.ledger import Ledger
from farm.core.outcome import OK, STATUSES
from farm.store.arrays import Array, storable
from farm.store.books import LOGS
from farm.store.root import BOOKS, Root

_DETAILS = ("choice", "started", "worker")
BOOK_ARRAYS = (*LOGS, *_DETAILS, *(f"plan_{name}" for name in Runs._fields), "points")


class Reading(NamedTuple):
    """With faults, the ledger holds only the points, plan and logs that are whole, and no runs."""

    ledger: Ledger
    faults: list[str]


def read(path: Path, root: Root) -> Reading:
    faults: list[str] = []

    def column(name: str) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        values, whole, found = Array.from_metadata(name, root.members[name]).read(path)
        faults.extend(found)
        return values, whole

    def check(name: str, right: NDArray[np.bool_]) -> None:
        if not right.all() and not faults:
            array = Array.from_metadata(name, root.members[name])
            file = path / array.file(int(np.argmin(right)) // array.chunk[0])
            faults.append(f"{file} does not agree with the other files, so one of them is older")

    # The status comes first, because a retried run's status is written after its outputs.
    names, _ = column("status")
    status = status_codes(names)
    check("status", status >= 0)
    logs = {}
    for log in LOGS:
        texts, _ = column(f"{BOOKS}/{log}")
        check(f"{BOOKS}/{log}", texts != "")
        logs[log] = [json.loads(text) for text in texts[: _prefix(texts != "")]]
    stored = json.loads(root.attributes["experiment"])
    for event in logs["events"]:
        if event["kind"] == "strategy":
            stored["strategy"] = event["strategy"]
    ledger = Ledger(Experiment.from_json(stored))
    vars(ledger).update(logs)

    points, whole = column(f"{BOOKS}/points")
    whole &= ~np.isnan(points).any(axis=1)
    check(f"{BOOKS}/points", whole)
    ledger.points.append(_prefix(whole), {"values": points[: _prefix(whole), : ledger.region.k]})
    before = len(faults)
    plan = Runs(*(column(f"{BOOKS}/plan_{name}")[0] for name in Runs._fields))
    # Padding reads as zeros: an earlier choice, or one run twice in a choice.
    order = np.lexsort((plan.key(), plan.choice))
    twice = (np.diff(plan.key()[order]) == 0) & (np.diff(plan.choice[order]) == 0)
    check(f"{BOOKS}/plan_choice", sound := np.diff(plan.choice, prepend=0) >= 0)
    check(f"{BOOKS}/plan_point", once := ~np.isin(np.arange(len(order)), order[1:][twice]))
    usable = (plan.point < len(ledger.points)) & (plan.choice < len(ledger.notes))
    if len(faults) == before and (sound & once & usable).all():
        ledger.plan.append(len(plan.point), {**plan._asdict(), "pending": False})

    runs = {name: column(name)[0] for name in ("point", "replicate", "seconds", "seed")}
    runs |= {name: column(f"{BOOKS}/{name}")[0] for name in _DETAILS}
    outputs = {name: column(name)[0] for name in root.attributes["outputs"]}
    check("seed", runs["seed"] == ledger.seeds(runs["point"], runs["replicate"]))
    finished = Runs(runs["point"], runs["replicate"], runs["choice"])
    check("point", np.isin(finished.key(), plan.key()))
    for name in ("seconds", f"{BOOKS}/started"):
        check(name, np.isfinite(runs[name.rpartition("/")[2]]))
    for name, values in outputs.items():
        check(name, np.isfinite(values) | (status != OK))
    if not faults:
        for name, values in ledger.region.decode(ledger.points["values"][runs["point"]]).items():
            check(name, column(name)[0] == storable(values))
    if not faults:
        outputs = {name: np.where(status == OK, each, np.nan) for name, each in outputs.items()}
        ledger.enter({**runs, "status": status}, outputs)
    ledger.settle()
    return Reading(ledger, faults)


def status_codes(names: NDArray[Any]) -> NDArray[Any]:
    """−1 for what is no status."""
    return np.select([names == name for name in STATUSES], range(len(STATUSES)), -1)


def _prefix(right: NDArray[np.bool_]) -> int:
    return len(right) if right.all() else int(np.argmin(right))
