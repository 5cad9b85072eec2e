"""Workers and schedulers that fail in part, on real Dask."""

import json
import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path

import dask
import pytest
from distributed import LocalCluster, Scheduler, SchedulerPlugin, SpecCluster, Worker

import farm
from farm.engine.cluster import base, dask_pool, running
from farm.engine.coordinator import loop
from tests.engine.cluster.studies import write_study
from tests.processes import stored, until

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def run(model, cluster, points=12):
    design = farm.Fixed("lhs", points)
    return farm.run(model, {"x": (0, 1)}, design, store="s.zarr", cluster=cluster, progress=False)


def line():
    return json.loads(Path("s.zarr/.lock").read_text())["progress"].get("line", "")


def test_a_worker_that_cannot_be_called_back_delivers_and_nothing_is_left(folder, command):
    with socket.socket() as barred:
        barred.bind(("127.0.0.1", 0))  # It never listens, as behind a firewall.
        contact = f"tcp://127.0.0.1:{barred.getsockname()[1]}"
        worker = {"cls": Worker, "options": {"nthreads": 1, "contact_address": contact, **LOOPBACK}}
        with SpecCluster({0: worker}, {"cls": Scheduler, "options": LOOPBACK}) as cluster:
            scheduler = cluster.scheduler
            before = set(scheduler.plugins), set(scheduler.handlers)
            assert run(lambda x: x, scheduler.address).runs.sizes["run"] == 12
            assert (set(scheduler.plugins), set(scheduler.handlers)) == before
            until(lambda: not scheduler.tasks, "the tasks to go")
            assert "outcomes" not in str(scheduler.get_events())


def test_a_worker_that_cannot_load_the_model_costs_nothing_unless_all_are_so(folder, client):
    Path("model.py").write_text(
        "import os\nif str(os.getppid()) in open('bad').read().split():\n"
        "    raise OSError('no /scratch')\ndef f(x):\n    return os.getppid()\n"
    )
    bad, good = client.run(os.getpid).values()
    Path("bad").write_text(f"{bad} {good}")
    with pytest.raises(farm.FarmError, match=r"(?s)cannot load the model.*no /scratch"):
        run("model.py:f", client)
    Path("bad").write_text(f"{bad}")
    assert run("model.py:f", client).runs.y.values.tolist() == [good] * 12


def test_a_frozen_worker_costs_only_its_own_runs(folder, monkeypatch):
    monkeypatch.setattr(dask_pool, "_SILENCE", 3)

    def model(x):
        if not Path("frozen").exists():
            Path("frozen").write_text(str(os.getppid()))
            os.kill(os.getppid(), signal.SIGSTOP)
        return x

    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        try:
            monkeypatch.setattr(base.Cluster, "closing_seconds", 2)
            runs = run(model, cluster).runs
        finally:
            os.kill(int(Path("frozen").read_text()), signal.SIGCONT)
    assert (runs.sizes["run"], bool((runs.y == runs.x).all())) == (12, True)


def test_progress_says_what_is_awaited(folder, client, monkeypatch):
    monkeypatch.setattr(loop, "_LONG", 0.2)

    def model(x):
        while "the oldest run began" not in (said := line()):
            time.sleep(0.1)
        return "no result for" in said and "ago on tcp://127.0.0.1" in said

    design = farm.Fixed("lhs", 1)
    result = farm.run(model, {"x": (0, 1)}, design, store="s.zarr", cluster=client, timeout=60)
    assert result.runs.y.item() == 1


def test_a_missing_scheduler_file_is_an_error_and_a_late_one_is_not(folder, client, monkeypatch):
    content = json.dumps({"address": client.scheduler.address})
    late = threading.Timer(0.5, Path("late.json").write_text, [content])
    late.start()
    assert run(lambda x: x, {"scheduler_file": "late.json"}, 2).stopped == "complete"
    monkeypatch.setattr(running, "_FILE_SECONDS", 0.2)
    with pytest.raises(farm.FarmError, match=r"typo\.json cannot be read: No such file"):
        run(lambda x: x, {"scheduler_file": "typo.json"}, 3)


def test_sigterm_ends_it_while_the_scheduler_hangs(folder, start):
    program = (
        "import time, distributed as d\n"
        f"c = d.LocalCluster(1, 1, processes=False, protocol='tcp', **{LOOPBACK})\n"
        "print(c.scheduler_address, flush=True); time.sleep(600)"
    )
    scheduler = start("-c", program)
    address = scheduler.until(lambda: scheduler.out.strip(), "its address")
    arguments = write_study(folder, "local-slurm", job="OMP_NUM_THREADS")
    coordinator = start(*arguments[:-1], address)
    coordinator.until(lambda: stored(folder / "study.zarr"), "a run")
    scheduler.process.send_signal(signal.SIGSTOP)
    coordinator.process.terminate()
    assert coordinator.wait() == 130
    assert "to leave the cluster" in coordinator.err
    assert "runs are safe" in coordinator.err
    assert "Traceback" not in coordinator.err


def test_a_trial_names_versions_that_differ(folder, command, client, monkeypatch):
    from farm.engine.cluster import trial

    ours = trial.versions() | {"numpy": "1.0"}
    monkeypatch.setattr(trial, "versions", lambda: ours)
    arguments = write_study(folder, "local-slurm")
    ended = command(*arguments[2:-1], client.scheduler.address, "--trial")
    assert ended.status == 1
    assert "but this machine has 1.0" in ended.out
    assert "It loaded the model" in ended.out


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limit")
def test_a_scheduler_of_ours_may_open_more_files_than_the_soft_limit():
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))
    try:
        with base.own_dask():
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] >= min(hard, 10240)
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] == 1024
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_dask_queues_our_tasks_however_few_they_are(folder, client):
    kinds = set()

    class Watch(SchedulerPlugin):
        def transition(self, key, start, finish, *more, **details):
            if finish == "processing":
                kinds.add(scheduler.is_rootish(scheduler.tasks[key]))

    scheduler = client.cluster.scheduler
    scheduler.add_plugin(Watch(), name="watch")
    try:
        run(lambda x: x, client, 2)
    finally:
        scheduler.remove_plugin("watch")
    assert kinds == {True}


def test_a_local_worker_that_is_slow_to_come_back_is_replaced(folder, monkeypatch):
    monkeypatch.setattr("farm.engine.cluster.local._START_SECONDS", 60)

    def model(x):
        if not Path("killed").exists():
            Path("killed").touch()
            os.kill(os.getppid(), signal.SIGKILL)
        return x

    with dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}):
        assert run(model, 1, 2).stopped == "complete"
