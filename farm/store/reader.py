"""Reads a store's last commit, also while an experiment is writing to it. It changes no file."""

import warnings
from pathlib import Path

from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.core.outline import Outline
from farm.core.returned import SERIES
from farm.store import books
from farm.store.journal import JOURNAL, Scan, scan
from farm.store.lock import live_owner
from farm.store.records import Wanted
from farm.store.root import Root, is_vacant, read_root
from farm.store.shelving import ShelfFiles, refusal

__all__ = ["is_vacant", "read_experiment", "read_ledger", "read_outline", "read_root"]

# Opening a store compares its arrays with the journal, but not series that would take seconds.
_MOST_COMPARED = 2**22
_OUTLINE = {
    books.EXPERIMENT,
    books.CHANGED,
    *books.LOGS,
    "runs/status",
    "runs/point",
    "runs/seconds",
}


def read_ledger(path: Path) -> Ledger:
    """Only true runs come back. Damage that costs none is a warning, and any other a refusal."""
    from farm.store.view import Snapshot, View

    root = read_root(path)
    if root.format == 1 and (ledger := _format_1(path, root)):
        return ledger
    root, found = _whole_journal(path)
    ledger = books.ledger_of(found.records)
    if fault := shelve(path, ledger).short_file(ledger):
        raise refusal(path, fault)
    ledger.outputs.shelf.fetch(list(ledger.outputs.of_kind(SERIES).values()))
    # A writer mends the arrays, and may be changing them.
    if len(ledger.runs) and not live_owner(path):
        behind = root.commit != found.commit
        unsure, largest = (books.changed_in(found.records), 0) if behind else ((), _MOST_COMPARED)
        faults = View(path, root).faults(Snapshot(ledger, found.commit), unsure, largest)
        if not root.members:
            faults.insert(0, f"{path / 'zarr.json'} is missing or damaged")
        if faults := [*faults, *found.blemishes]:
            warnings.warn(
                f"{faults[0]}. simfarm has every run all the same, but other programs may misread "
                f"the store. Mend it with: farm repair {path}",
                stacklevel=3,
            )
    return ledger


def read_outline(path: Path) -> Outline:
    """Quick for any number of runs, since it reads few of their columns."""
    root = read_root(path)
    if root.format == 1 and (ledger := _format_1(path, root)):
        return Outline.of(ledger)
    records = _whole_journal(path, _OUTLINE.__contains__)[1].records
    runs = Outline.table()
    books.fill(runs, "runs", records)
    events, notes, failures = (
        books.log_in(records, log) for log in ("events", "notes", "failures")
    )
    experiment = Experiment.from_json(books.experiment_in(records))
    facts = records[-1].facts
    return Outline(experiment, runs, facts["outputs"], facts["pending"], events, notes, failures)


def read_experiment(path: Path) -> Experiment:
    """As it was last started."""
    return read_outline(path).experiment


def shelve(path: Path, ledger: Ledger) -> ShelfFiles:
    """Let the ledger find its series in the store."""
    files = ledger.outputs.shelf.source = ShelfFiles(path.resolve())
    ledger.outputs.shelf.end = files.end()
    return files


def _whole_journal(path: Path, wanted: Wanted | None = None) -> tuple[Root, Scan]:
    """The root is read first: it never gets ahead of the journal, unless that has lost its end."""
    root = read_root(path)
    found = scan(path, wanted)
    if found.broken:
        raise refusal(path, found.broken)
    if not found.records:
        lost = JOURNAL if root.attributes else "zarr.json"
        raise refusal(path, f"{path / lost} is missing or damaged")
    if found.commit < root.commit:
        raise refusal(path, f"{path / JOURNAL} is older than the arrays, or cut short")
    return root, found


def _format_1(path: Path, root: Root) -> Ledger | None:
    """None if the store has been migrated meanwhile."""
    from farm.store import format1

    try:
        ledger, faults = format1.read(path, root)
    except (KeyError, ValueError, TypeError, IndexError):
        raise refusal(path, f"{path / 'zarr.json'} does not describe the arrays") from None
    if not faults:
        return ledger
    if read_root(path).format == 1:
        raise refusal(path, faults[0])
    return None
