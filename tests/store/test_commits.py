"""The order in which a commit reaches the disk, and what a reader sees meanwhile."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import designs
import farm
from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.core.outcome import ERROR, OK
from farm.store import arrays, layout, writer
from farm.store.lock import Lock
from farm.store.reader import read_experiment, read_ledger

STORE = Path("s.zarr")
RUNS = 6


class Study:
    """A store whose first run has failed. Every other run gives y = x."""

    def __init__(self, lock):
        experiment = Experiment(designs.Region({"x": (0, RUNS)}), {"kind": "fixed"})
        self.ledger = Ledger(experiment)
        self.writer = writer.Writer(STORE.resolve(), self.ledger, lock)
        self.writer.open()
        self.add(np.arange(RUNS), failing=0)

    def add(self, xs, failing=None):
        tickets = self.ledger.add(farm.Proposal(np.array(xs, dtype=float)[:, None]))
        outcomes = [(ERROR, 1, 1, "no") if x == failing else (OK, 1, 1, {"y": x}) for x in xs]
        self.ledger.record(tickets, outcomes)
        self.writer.commit()

    def retry(self):
        self.ledger.record(self.ledger.retry_tickets(), [(OK, 2, 1, {"y": 0.0})])
        self.writer.commit()


@pytest.fixture
def study(folder, monkeypatch):
    monkeypatch.setattr(layout, "_CHUNK", 4)  # so that the failed run is not in the last chunk
    with Lock(STORE) as lock:
        yield Study(lock)


def first_run(store=STORE):
    """Whether the first run has succeeded, once its status and its output are seen to agree."""
    history = read_ledger(store).history()
    np.testing.assert_array_equal(history.values["y"], np.where(history.ok, range(RUNS), np.nan))
    return bool(history.ok[0])


def test_a_retry_rewrites_a_chunk_that_was_full(study):
    assert not first_run()
    study.retry()
    assert first_run()


@pytest.mark.parametrize("order", [list, reversed])
def test_a_kill_during_a_retry_leaves_the_old_run_or_the_new(study, monkeypatch, order):
    """Files that are written together may land in any order."""
    seen = []

    def one_by_one(files):
        for path, data in order(list(files)):
            arrays.write_durably(path, data)
            seen.append(first_run())

    monkeypatch.setattr(writer, "write_all", one_by_one)
    study.retry()
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (False, True)


@pytest.mark.parametrize("array", ["status", "y"])
def test_a_retry_that_is_stored_during_a_read_gives_no_false_run(study, monkeypatch, array):
    read = arrays.Array.read

    def overtaken(self, root, length):
        rows = read(self, root, length)
        if self.name == array and len(study.ledger.messages()):
            study.retry()
        return rows

    monkeypatch.setattr(arrays.Array, "read", overtaken)
    assert [first_run(), first_run()] == [False, True]


@pytest.mark.skipif(os.name != "posix", reason="only POSIX can sync a folder")
def test_all_of_a_commit_is_synced_before_the_root_names_it(study, monkeypatch):
    """A power cut keeps only the content that was synced, and the names whose folder was."""
    fsync, replace = os.fsync, os.replace
    synced, named, unsafe, faults = {}, [], set(), []

    def syncing(descriptor):
        status = os.fstat(descriptor)
        entries = {each for each in list(unsafe) if each.parent.stat().st_ino == status.st_ino}
        fsync(descriptor)
        synced[status.st_ino] = status.st_size
        unsafe.difference_update(entries)

    def replacing(new, old):
        if not Path(old).name.startswith(".lock"):
            status = os.stat(new)
            if synced.pop(status.st_ino, None) != status.st_size:
                faults.append(f"{old} was named before its content was synced")
            if old == STORE.resolve() / "zarr.json":
                faults.extend(f"the root went before {each}" for each in unsafe)
            replace(new, old)
            named.append(old)
            return unsafe.add(old)
        return replace(new, old)

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(os, "replace", replacing)
    for change in (lambda: study.add([2.5]), study.retry):
        named.clear()
        change()
        assert (faults, unsafe) == ([], set())
        assert named[-1] == STORE.resolve() / "zarr.json"
        assert {"y", "status"} <= {each.parent.name for each in named}


def test_a_new_writer_clears_away_what_a_killed_one_left(study):
    shutil.copytree(STORE, "killed.zarr", ignore=shutil.ignore_patterns(".lock*"))
    store = Path("killed.zarr").resolve()
    leftover = store / "y" / f"c.7{arrays.PARTIAL}"
    leftover.write_bytes(b"half")
    with Lock(store) as lock:
        writer.Writer(store, read_ledger(store), lock).open()
    assert not leftover.exists()


def test_a_long_table_of_scenarios_is_kept_whole_outside_the_root(folder):
    table = {"x": np.linspace(0, 1, 2000).tolist()}
    settings = {"store": STORE, "budget": 1, "cluster": "serial", "progress": False}
    farm.run(lambda x: x, {"x": (0, 1)}, farm.Fixed(table), **settings)
    assert (STORE / "zarr.json").stat().st_size < 20_000
    for experiment in (read_experiment(STORE), read_ledger(STORE).experiment):
        assert experiment.strategy["design"] == table
