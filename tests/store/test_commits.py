"""The order in which a commit reaches the disk, and what a reader sees meanwhile."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import designs
import farm
from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.core.outcome import ERROR, OK
from farm.store import disk, journal, view, writer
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
        self.writer.close()

    def retry(self):
        self.ledger.record(self.ledger.retry_tickets(), [(OK, 2, 1, {"y": 0.0})])
        self.writer.commit()
        self.writer.close()


@pytest.fixture
def study(folder, monkeypatch):
    monkeypatch.setattr(view, "_ROWS", 4)  # so that the failed run is not in the last chunk
    with Lock(STORE) as lock:
        yield Study(lock)


def first_run(store=STORE):
    """Whether the first run has succeeded, once its status and its output are seen to agree."""
    history = read_ledger(store).history()
    np.testing.assert_array_equal(history.values["y"], np.where(history.ok, range(RUNS), np.nan))
    return bool(history.ok[0])


def first_row():
    """The same in the arrays, where its output may come before its status."""
    arrays = zarr.open_group(STORE, mode="r")
    ok = arrays["status"][:][0] == "ok"
    assert not ok or arrays["y"][0] == 0
    return ok


def test_a_retry_rewrites_a_chunk_that_was_full(study):
    assert not first_run()
    study.retry()
    assert first_run()
    assert first_row()


@pytest.mark.parametrize("order", [list, reversed])
def test_a_kill_during_a_retry_leaves_the_old_run_or_the_new(study, monkeypatch, order):
    """Files that are written together may land in any order."""
    seen = []

    def one_by_one(files):
        for path, data in order(list(files)):
            disk.write_durably(path, data)
            seen.append(first_row())

    monkeypatch.setattr(disk, "write_all", one_by_one)
    study.retry()
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (False, True)


@pytest.mark.parametrize("anew", [False, True])
def test_a_commit_that_overtakes_a_reader_gives_no_false_run(study, monkeypatch, anew):
    read = journal._read

    def overtaken(path, wanted):
        if len(study.ledger.messages()):
            monkeypatch.setattr(journal, "_read", read)
            study.retry()
            if anew:
                study.writer.open(anew=True)
        return read(path, wanted)

    monkeypatch.setattr(journal, "_read", overtaken)
    assert first_run()


def test_a_read_that_a_network_file_system_fails_is_tried_again(study, monkeypatch):
    opening, failed = Path.open, set()

    def stale(path, *rest, **more):
        if path.name != ".lock" and path not in failed:
            failed.add(path)
            raise OSError(errno.ESTALE, "Stale file handle")
        return opening(path, *rest, **more)

    monkeypatch.setattr(Path, "open", stale)
    assert not first_run()
    assert len(failed) >= 3


def test_a_commit_syncs_both_copies_of_the_journal_and_needs_no_other_file(study, monkeypatch):
    synced = []
    monkeypatch.setattr(writer._Keeper, "offer", lambda *arguments: None)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor)))
    study.ledger.record(study.ledger.retry_tickets(), [(OK, 2, 1, {"y": 0.0})])
    study.writer.commit()
    files = [file.stat() for file in (STORE / journal.JOURNAL).glob("*.[ab]")]
    assert sorted((s.st_ino, s.st_size) for s in synced) == sorted(
        (s.st_ino, s.st_size) for s in files
    )
    assert first_run()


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
        before = named[: named.index(STORE.resolve() / "zarr.json")]
        assert {"y", "status"} <= {each.parent.name for each in before}


def test_a_new_writer_clears_away_what_a_killed_one_left(study):
    shutil.copytree(STORE, "killed.zarr", ignore=shutil.ignore_patterns(".lock*"))
    store = Path("killed.zarr").resolve()
    leftover = store / "y" / f"c.7{disk.PARTIAL}"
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
