"""Reads a store's last commit into a ledger, also while an experiment is writing to it."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.core.outcome import OK, STATUSES
from farm.errors import FarmError, InputError
from farm.store.arrays import PARTIAL, Array
from farm.store.layout import BOOKS, FORMAT_VERSION, LOGS, PLAN, RUN_DETAILS
from farm.store.lock import LOCK


def is_vacant(path: Path) -> bool:
    """Whether a store may be made here: nothing is there but what a killed first start leaves."""
    if not path.is_dir():
        return not path.exists()
    names = (each.name for each in path.iterdir())
    return all(name.startswith(LOCK) or name == f"zarr.json{PARTIAL}" for name in names)


def read_root(path: Path) -> dict[str, Any]:
    """The root's metadata, once it is known to be that of a store that this version reads."""
    if not path.exists():
        raise InputError(f"There is no store at {path}. Check the path.")
    if path.suffix == ".toml" and path.is_file():
        raise InputError(
            f"{path} is an experiment file, not a store. Name the store that it names."
        )
    ours = (path / BOOKS / "events").is_dir()
    try:
        root: dict[str, Any] = json.loads((path / "zarr.json").read_bytes())
        version = root["attributes"]["format_version"]
        root["attributes"]["simfarm_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        if ours:
            raise FarmError(
                f"{path / 'zarr.json'} is missing or damaged ({error}). "
                "Restore it from a copy of the store."
            ) from None
        raise InputError(
            f"{path} is not a simfarm store. Name a store, or a new folder to start one."
        ) from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this simfarm reads version "
            f"{FORMAT_VERSION}: a newer one wrote it. Upgrade simfarm."
        )
    return root


def read_experiment(path: Path) -> Experiment:
    """As it was last started. None of its runs is read."""
    root, name = read_root(path), f"{BOOKS}/events"
    events = _read(path, name, root["consolidated_metadata"]["metadata"][name])
    return _experiment(root, map(json.loads, events))


def read_ledger(path: Path) -> Ledger:
    root = read_root(path)
    unread = dict(root["consolidated_metadata"]["metadata"])
    del unread[BOOKS]

    def read(name: str) -> NDArray[Any]:
        return _read(path, name, unread.pop(name))

    # The status comes first, because a retried run's status is written after its outputs.
    names = read("status")
    status = np.select([names == name for name in STATUSES], range(len(STATUSES)))
    logs = {name: [json.loads(text) for text in read(f"{BOOKS}/{name}")] for name in LOGS}
    ledger = Ledger(_experiment(root, logs["events"]))
    vars(ledger).update(logs)

    runs = {name: read(name) for name in ("point", "replicate", "seconds")}
    details = {name: read(f"{BOOKS}/{name}") for name in RUN_DETAILS}
    ledger.runs.append(len(status), {"status": status, **runs, **details})
    outputs = {
        name: np.where(status == OK, read(name), np.nan) for name in root["attributes"]["outputs"]
    }
    ledger.set_outputs(outputs)
    plan = {name: read(f"{BOOKS}/plan_{name}") for name in PLAN}
    ledger.plan.append(len(plan["point"]), {**plan, "pending": False})
    points = read(f"{BOOKS}/points")[:, : ledger.experiment.region.k]
    ledger.points.append(len(points), {"values": points})
    ledger.settle()

    # The rest follows from the above, but other readers rely on it.
    for name, metadata in unread.items():
        Array.from_metadata(name, metadata).verify(path, metadata["shape"][0])
    return ledger


def _read(path: Path, name: str, metadata: dict[str, Any]) -> NDArray[Any]:
    return Array.from_metadata(name, metadata).read(path, metadata["shape"][0])


def _experiment(root: dict[str, Any], events: Iterable[dict[str, Any]]) -> Experiment:
    """The root leaves out a strategy's long settings, and the events have them."""
    stored = json.loads(root["attributes"]["experiment"])
    for event in events:
        if event["kind"] == "strategy":
            stored["strategy"] = event["strategy"]
    return Experiment.from_json(stored)
