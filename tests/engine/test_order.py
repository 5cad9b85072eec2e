"""What the coordinator does before what."""

from pathlib import Path

import numpy as np
import pytest

import farm
from farm.engine import serial
from farm.engine.cluster.dask_pool import DaskPool
from farm.store.reader import read_ledger

LINE = {"x": (0, 1)}


def test_no_run_leaves_for_a_worker_before_its_choice_is_stored(folder, client, monkeypatch):
    """Looked at as the batch leaves: by the time that it runs, a late commit has caught up."""
    submit, stored = DaskPool.submit, []

    def looking(pool, tickets, batch):
        stored.extend(tickets < len(read_ledger(Path("s.zarr")).plan))
        submit(pool, tickets, batch)

    monkeypatch.setattr(DaskPool, "submit", looking)
    design = farm.Fixed("lhs", 2, 2, precision=1e-9, max_replicates=16)
    result = farm.run(lambda x, rng: rng.random(), LINE, design, store="s.zarr", cluster=client)
    assert len(result.history.notes) > 2
    assert len(stored) >= 32
    assert all(stored)


def test_runs_that_a_batch_hands_back_keep_their_turn(folder, monkeypatch):
    monkeypatch.setattr("farm.engine.model.calling.LONGEST_BATCH", -1)
    design = farm.Fixed("lhs", 4, 4)
    runs = farm.run(lambda x: x, LINE, design, store="s.zarr", cluster="serial").runs
    assert runs.replicate.values.tolist() == np.arange(4).repeat(4).tolist()


def test_results_that_arrive_just_after_an_error_are_stored(folder, monkeypatch):
    submit = serial.SerialPool.submit

    def failing(pool, tickets, batch):
        pool._post(farm.FarmError("The cluster is gone."))
        submit(pool, tickets, batch)

    monkeypatch.setattr(serial.SerialPool, "submit", failing)
    with pytest.raises(farm.FarmError, match="is gone"):
        farm.run(lambda x: x, LINE, farm.Fixed("lhs", 4), store="s.zarr", cluster="serial")
    result = farm.open("s.zarr")
    assert (result.stopped, result.runs.sizes["run"]) == ("failed", 1)
