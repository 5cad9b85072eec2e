import errno
import itertools
import json
import os
import threading
import time
from pathlib import Path

import pytest

import farm
from farm.store import lock
from farm.store.lock import Lock, live_owner


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT", 0.05)
    monkeypatch.setattr(lock, "SILENCE", 1.0)
    return tmp_path


def plant(store, **changes):
    owner = {"token": "t", "host": "far away", "pid": os.getpid(), "born": 0, "time": time.time()}
    (store / "draft").write_text(json.dumps(owner | changes))
    (store / "draft").replace(store / ".lock")


def test_a_live_owner_is_respected_without_flock(store, monkeypatch):
    def unsupported(*arguments):
        raise OSError("No locks available")

    monkeypatch.setattr("fcntl.flock", unsupported)
    with Lock(store), pytest.raises(farm.InputError, match=f"process {os.getpid()}"):
        Lock(store).__enter__()
    assert not os.listdir(store)


def test_a_reused_process_number_is_not_the_owner(store):
    plant(store, host=lock.socket.gethostname(), inode=store.stat().st_ino)
    assert live_owner(store) is None
    with Lock(store) as ours:
        ours.check()


def test_another_hosts_lock_holds_while_it_beats_and_falls_when_silent(store):
    plant(store)
    beat = threading.Timer(0.2, plant, [store])
    beat.start()
    with pytest.raises(farm.InputError, match="on far away"):
        Lock(store).__enter__()
    beat.join()
    with Lock(store) as ours:
        ours.check()


def test_a_garbled_lock_is_not_in_the_way(store):
    (store / ".lock").write_text("{")
    with Lock(store) as ours:
        ours.check()


def test_a_displaced_coordinator_stops_before_it_writes(folder):
    def model(x):
        plant(folder / "s.zarr")
        return x

    with pytest.raises(farm.FarmError, match="taken it over"):
        farm.run(model, {"x": (0, 1)}, farm.Fixed("lhs", 3), store="s.zarr", cluster="serial")
    assert farm.open("s.zarr").runs.sizes["run"] == 0
    assert json.loads((folder / "s.zarr/.lock").read_text())["token"] == "t"


@pytest.mark.parametrize("failures", [(0,), (1,), (1, 2, 3), range(100)])
def test_stale_file_handles_never_hand_over_a_live_lock(store, monkeypatch, failures):
    read_text, reads = Path.read_text, itertools.count()

    def over_nfs(file):
        plant(store)  # The owner beats.
        if next(reads) in failures:
            raise OSError(errno.ESTALE, "Stale file handle")
        return read_text(file)

    with monkeypatch.context() as patch, pytest.raises(farm.FarmError, match="in use"):
        patch.setattr(Path, "read_text", over_nfs)
        Lock(store).__enter__()
    assert json.loads((store / ".lock").read_text())["token"] == "t"
