"""Makes a damaged store whole, from whichever of the journal and the arrays still has each run."""

import json
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farm.common.rows import Ints, run_keys
from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.core.names import beside
from farm.core.returned import SERIES
from farm.errors import FarmError
from farm.store import books, format1
from farm.store.journal import scan
from farm.store.lock import LOCK, Lock
from farm.store.reader import shelve
from farm.store.root import Root, read_root
from farm.store.salvage import Salvage
from farm.store.shelving import SHELF, ShelfFiles
from farm.store.view import Snapshot, View
from farm.store.writer import Writer


class Repair(NamedTuple):
    faults: list[str]
    """What was wrong. If nothing was, nothing has been changed."""
    kept: int
    lost: list[int]
    """The numbers that the lost runs had."""
    redone: int
    """How many of them the experiment will do again, with their own seeds."""
    replanned: bool = False
    """Whether the strategy's latest plans were lost, so that it starts afresh from the runs."""
    aside: Path | None = None
    """The store as it was."""


def repair(path: Path) -> Repair:
    read_root(path)
    with Lock(path) as lock:
        root = read_root(path)
        ledger, faults, whole = _books(path, root)
        files = shelve(path, ledger)
        unreadable = _unreadable(ledger, files, faults)
        if not faults and root.format != 1:
            commit = scan(path, lambda column: False).commit
            faults = View(path, root).faults(Snapshot(ledger, commit))
            if not faults and root.commit < commit:
                faults = [f"{path / 'zarr.json'} is behind the journal, as after a kill"]
        if not faults:
            return Repair([], len(ledger.runs), [], 0)
        aside = _set_aside(path)
        salvage = Salvage(path, root)
        gone = salvage.restore_series(ledger, unreadable)
        beyond, replanned = ([], False) if whole else salvage.add_later_runs(ledger)
        lost = ledger.runs["origin"][gone] == 0
        keys = run_keys(ledger.runs["point"][gone][lost], ledger.runs["replicate"][gone][lost])
        mended = _without(ledger, gone)
        tickets = _tickets(mended, keys)
        mended.log("repair", tickets=tickets.tolist(), lost=len(gone) + len(beyond))
        if replanned:
            mended.begin(mended.experiment, afresh=True)
        mended.settle()
        writer = Writer(path.resolve(), mended, lock)
        writer.open(anew=True)
        writer.close()
    redone = len(tickets) + (0 if replanned else min(len(beyond), mended.pending - len(tickets)))
    return Repair(faults, len(mended.runs), [*gone.tolist(), *beyond], redone, replanned, aside)


def _books(path: Path, root: Root) -> tuple[Ledger, list[str], bool]:
    """As much of the ledger as its own files give; their faults; and whether that is all of it."""
    found = scan(path)
    old = None
    if root.format == 1:
        with suppress(KeyError, ValueError, TypeError, IndexError):
            old = format1.read(path, root)
        if old and not old.faults:
            return old.ledger, [], True
    if found.records:
        faults = [*found.blemishes, *filter(None, [found.broken])]
        if not (root.members and root.format == 2):
            faults.append(f"{path / 'zarr.json'} is missing, damaged or older than the rest")
        if behind := found.commit < root.commit:
            faults.append("the journal is older than the arrays, or cut short")
        return books.ledger_of(found.records), faults, not behind and not found.broken
    if old:
        return old.ledger, old.faults, False
    if "experiment" not in root.attributes:
        raise FarmError(
            f"{path} cannot be repaired: nothing is left that says what its experiment was. "
            "Restore zarr.json from a copy of the store, however old. No file has been changed."
        )
    experiment = Experiment.from_json(json.loads(root.attributes["experiment"]))
    return Ledger(experiment), ["the journal is missing or damaged"], False


def _unreadable(ledger: Ledger, files: ShelfFiles, faults: list[str]) -> dict[str, Ints]:
    """For each series, the runs whose own bytes are not whole."""
    found = {}
    for name, cells in ledger.outputs.of_kind(SERIES).items():
        rows = np.flatnonzero(cells["length"])
        bad = np.zeros(len(rows), bool)
        for part in ("values", "axes"):
            places, each = np.unique(cells[part][rows], return_inverse=True)
            wrong = np.array([raw is None for raw in files.read_or_none(places.tolist())], bool)
            bad |= wrong[each]
            named = {f"{files.file(at)} is not whole" for at in places["at"][wrong].tolist()}
            faults += sorted(named.difference(faults))
        if bad.any():
            found[name] = rows[bad]
    return found


def _without(ledger: Ledger, gone: Ints) -> Ledger:
    mended = ledger.of_runs(np.setdiff1d(np.arange(len(ledger.runs)), gone))
    mended.plan.append(len(ledger.plan), ledger.plan.views())
    return mended


def _tickets(ledger: Ledger, keys: Ints) -> Ints:
    """The last ticket of each of these runs."""
    planned = run_keys(ledger.plan["point"], ledger.plan["replicate"])
    tickets = np.flatnonzero(np.isin(planned, keys))[::-1]
    return np.sort(tickets[np.unique(planned[tickets], return_index=True)[1]])


def _set_aside(path: Path) -> Path:
    """A copy of the store beside it. Files are only ever replaced or added to, so links will do."""

    def link(source: str, target: str) -> None:
        try:
            if Path(source).parent == path / SHELF:  # These grow in place.
                raise OSError
            os.link(source, target)
        except OSError:
            shutil.copy2(source, target)

    aside = beside(path, f".damaged-{time.strftime('%Y%m%d-%H%M%S')}")
    while aside.exists():
        aside = aside.with_name(f"{aside.name}+")
    try:
        shutil.copytree(path, aside, copy_function=link, ignore=shutil.ignore_patterns(f"{LOCK}*"))
    except OSError as error:
        raise FarmError(
            f"Cannot set a copy of {path} aside as {aside}: {str(error)[:300]}. Make room or "
            "restore access. The store has not been changed."
        ) from None
    return aside
