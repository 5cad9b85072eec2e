"""Each fault is really caused, on real workers."""

import contextlib
import ctypes
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import farm
import simulators
from farm.engine.model.calling import Batch
from farm.engine.model.model import Model
from farm.engine.model.process import Runner
from farm.store.reader import read_ledger
from tests.processes import is_gone, runs_of, until

FAULTS = {
    "raises": ("error", "ZeroDivisionError"),
    "nan": ("error", 'returned nan for "y"'),
    "infinity": ("error", 'returned inf for "y"'),
    "text": ("error", "returned '1.5' (str)"),
    "nothing": ("error", "returned None"),
    "object": ("error", "(complex)"),
    "other form": ("error", '"y" is a series along "step" (numbers) and "part"'),
    "segfault": ("crash", "Segmentation fault"),
    "exit": ("crash", "SystemExit: 3"),
    "hard exit": ("crash", "exited with status 4"),
    "no memory": ("crash", "Unable to allocate"),
    "killed for memory": ("crash", "when memory runs out"),
}
FAULTY = """
import ctypes, os, signal, sys
import numpy as np

FAULTS = {
    "raises": lambda: 1 / 0,
    "nan": lambda: float("nan"),
    "infinity": lambda: {"y": np.inf},
    "text": lambda: "1.5",
    "nothing": lambda: None,
    "object": lambda: 1j,
    "other form": lambda: np.ones((3, 2)),
    "segfault": lambda: ctypes.string_at(0),
    "exit": lambda: sys.exit(3),
    "hard exit": lambda: os._exit(4),
    "no memory": lambda: np.ones(2**56),
    "killed for memory": lambda: os.kill(os.getpid(), signal.SIGKILL),
}

def model(case):
    return FAULTS[case]() if case in FAULTS else 1.0
"""


def test_a_fault_costs_its_own_run_alone(folder, client):
    (folder / "faulty.py").write_text(FAULTY)
    factors = {"case": [*FAULTS, *(f"fine {i}" for i in range(900))]}
    settings = {"store": "s.zarr", "cluster": client, "progress": False}
    farm.run("faulty.py:model", factors, farm.Fixed({"case": ["fine 0"]}), **settings)
    result = farm.run("faulty.py:model", factors, farm.Fixed("factorial"), **settings)

    failures = result.failures.set_index("case")
    assert set(failures.index) == set(FAULTS)
    for case, (status, reason) in FAULTS.items():
        assert failures.status[case] == status, case
        assert reason in failures.message[case], case
    assert 'faulty.py", line' in failures.message["raises"]
    assert "farm/engine" not in failures.message["raises"]
    runs = runs_of(folder / "s.zarr")
    assert (runs.y.isna() == (runs.status != "ok")).all()
    assert (result.points.n_ok.sum(), result.points.n_failed.sum()) == (900, 12)
    assert "12 (7 error, 5 crash)" in repr(result)


def outcomes(model, values, timeout=None, memory=2**32):
    """One batch after another in a real model process, as a worker does it."""
    runner, found = Runner(pickle.dumps(Model(model).parcel()), timeout, 1, memory), []
    try:
        while rest := values[len(found) :]:
            found += runner.run(Batch({"x": rest}, [1] * len(rest)))
    finally:
        runner.close()
    return found


def test_a_crash_inside_a_batch_is_laid_at_the_right_run(folder):
    found = outcomes(lambda x: ctypes.string_at(0) if x == 70 else x, list(range(100)))
    assert [each[3] for each in found if each[0] == 0] == [{"y": x} for x in range(100) if x != 70]
    assert "string_at" in found[70][3]


def test_a_timeout_kills_the_run_and_its_children(folder, client):
    def model(case):
        if case != "fine":
            sleeper = [sys.executable, "-c", "import time; time.sleep(300)"]
            children = [subprocess.Popen(sleeper, start_new_session=each) for each in (False, True)]
            Path(case).write_text(" ".join(map(str, [os.getpid(), *(c.pid for c in children)])))
        while case == "spins":
            pass
        exponent = 10**10 if case == "holds the GIL" else 1
        return 10**exponent

    factors = {"case": ["fine", "spins", "holds the GIL"]}
    result = farm.run(
        model, factors, farm.Fixed("factorial"), store="s.zarr", cluster=client, timeout=1.5
    )
    assert result.failures.status.tolist() == ["timeout", "timeout"]
    pids = [int(pid) for case in factors["case"][1:] for pid in Path(case).read_text().split()]
    assert until(lambda: all(map(is_gone, pids)), "the processes to end", 10)


def test_printing_reading_and_starting_processes_do_no_harm(folder):
    def model(x):
        print("chatter" * 1_000_000)
        os.write(2, b"\xff" * 5_000_000)
        assert sys.stdin.read() == ""
        with multiprocessing.get_context("fork").Pool(2) as pool:
            return sum(pool.map(abs, [x, -x]))

    assert [each[3] for each in outcomes(model, [1, 2, 3])] == [{"y": 2}, {"y": 4}, {"y": 6}]


def test_a_leaking_process_is_replaced_and_a_sound_one_is_kept(folder):
    hoard = []

    def model(x):
        hoard.append(np.ones(x * 2**17))
        return os.getpid()

    runner = Runner(pickle.dumps(Model(model).parcel()), None, 1, memory=100 * 2**20)
    pids = [runner.run(Batch({"x": [x]}, [1]))[0][3]["y"] for x in (0, 0, 30, 30, 0)]
    runner.close()
    assert len(set(pids[:4])) == 1
    assert pids[4] != pids[0]


def test_a_process_killed_once_from_outside_is_not_the_models_failure(folder):
    def model(x):
        if not Path("killed").exists():
            Path("killed").touch()
            os.kill(os.getpid(), signal.SIGTERM)
        return x

    assert [each[3] for each in outcomes(model, [5])] == [{"y": 5}]


def test_slow_runs_in_a_batch_are_handed_back_early(folder):
    runner = Runner(pickle.dumps(Model(lambda x: time.sleep(x) or x).parcel()), None, 1, 2**32)
    assert len(runner.run(Batch({"x": [1.1, 1.1, 1.1]}, [1, 2, 3]))) == 1
    runner.close()


def test_a_program_fails_crashes_and_times_out_in_a_folder_that_is_kept(folder, client):
    (folder / "sim.py").write_text("""
import os, sys, time
case = sys.argv[1]
if case == "refuses": sys.exit("no licence")
if case == "aborts": os.abort()
if case == "hangs": time.sleep(300)
print("y = 1.0D+03")
""")
    model = simulators.Command([sys.executable, "sim.py", "{case}"])
    factors = {"case": ["fine; exit 7", "refuses", "aborts", "hangs"]}
    result = farm.run(
        model, factors, farm.Fixed("factorial"), store="s.zarr", cluster=client, timeout=3
    )
    runs = result.runs.to_dataframe().set_index("case").loc[factors["case"]]
    assert runs.status.tolist() == ["ok", "error", "crash", "timeout"]
    assert runs.y.iloc[0] == 1000
    assert "no licence" in result.failures.set_index("case").message["refuses"]
    assert len(list((folder / "s.failed").iterdir())) == 3


def broken(x):
    if not Path("mended").exists():
        raise KeyError("no such table")
    return x


@pytest.mark.parametrize("strategy", [farm.Fixed("lhs", 200), None])
def test_if_the_first_runs_all_fail_it_stops_and_a_fix_redoes_them(folder, client, strategy):
    settings = {"store": "s.zarr", "budget": 40, "progress": False}
    with pytest.raises(farm.FarmError, match=r"(?s)first \d+ runs all failed.*no such table"):
        farm.run(broken, {"x": (0, 1)}, strategy, cluster=client, **settings)
    assert farm.open("s.zarr").stopped == "failed"
    assert 8 <= len(runs_of("s.zarr")) < 40

    Path("mended").touch()
    farm.run(broken, {"x": (0, 1)}, strategy, cluster="serial", **settings)
    runs = runs_of("s.zarr")
    assert (len(runs), set(runs.status)) == (40, {"ok"})
    assert (runs.y == runs.x).all()


def test_quick_failures_do_not_stop_an_experiment_with_slow_successes(folder, client):
    def model(x):
        assert x == 0
        time.sleep(1.5)
        return 1

    design = farm.Fixed({"x": [0, 1, 2, 3, 4, 5, 6, 7]}, replicates=2)
    result = farm.run(model, {"x": (0, 7)}, design, store="s.zarr", cluster=client, budget=12)
    assert result.runs.sizes["run"] == 12


def test_failures_can_be_replayed_and_retried(folder):
    def model(x, rng):
        draw = rng.random()
        if x > 0.5 and not Path("mended").exists():
            raise ValueError(draw)
        return draw

    arguments = model, {"x": (0, 1)}, farm.Fixed("lhs", 6, 2)
    result = farm.run(*arguments, store="s.zarr", cluster="serial")
    run = result.failures.index[0]
    with pytest.raises(ValueError, match=result.failures.message[run].split()[-1]):
        farm.replay("s.zarr", run, model)

    Path("mended").touch()
    assert len(farm.run(*arguments, store="s.zarr", cluster="serial").failures) == 6
    assert farm.run(*arguments, store="s.zarr", cluster="serial", retry=True).failures.empty
    farm.run(*arguments, store="clean.zarr", cluster="serial")
    assert runs_of("s.zarr").equals(runs_of("clean.zarr"))


def test_a_run_that_outlasts_every_worker_stops_with_the_cause(folder, monkeypatch):
    monkeypatch.setattr("farm.engine.cluster.tasks._MOST_LOSSES", 2)

    def model(x):
        time.sleep(0.3)
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(60)

    with pytest.raises(farm.FarmError, match=r"run at x = 1 has lost 2 workers in a row"):
        farm.run(model, {"x": (0, 1)}, farm.Fixed({"x": [1]}), store="s.zarr", cluster=1)
    assert farm.open("s.zarr").failures.empty


def test_a_model_that_breaks_later_never_spends_the_budget(folder):
    def run(budget):
        design = farm.Fixed("lhs", 500)
        return farm.run(
            "model.py:f", {"x": (0, 1)}, design, store="s.zarr", cluster="serial", budget=budget
        )

    Path("model.py").write_text("def f(x): return x")
    run(10)
    Path("model.py").write_text("def f(x): return y")
    with pytest.warns(match="has changed"), pytest.raises(farm.FarmError, match="first 8 runs"):
        run(500)
    with pytest.raises(farm.FarmError, match="first 8 runs"):
        run(500)
    assert len(runs_of("s.zarr")) == 26


def test_a_long_streak_stops_it_but_frequent_failures_do_not(folder):
    calls = []

    def expiring(x):
        calls.append(x)
        time.sleep(0.01)
        assert len(calls) < 30, "licence expired"
        return x

    def flaky(x, rng):
        assert rng.random() > 0.8
        return x

    arguments = {"x": (0, 1)}, farm.Fixed("lhs", 1000)
    with pytest.raises(farm.FarmError, match=r"(?s)in a row failed.*licence expired"):
        farm.run(expiring, *arguments, store="a.zarr", cluster="serial")
    assert len(calls) < 100
    for _ in range(5):  # An unlucky start is no dead end.
        with contextlib.suppress(farm.FarmError):
            farm.run(flaky, *arguments, store="b.zarr", cluster="serial", seed=7)
    assert len(runs_of("b.zarr")) == 1000


def test_a_passing_failure_to_load_the_model_again_is_waited_out(folder):
    Path("model.py").write_text("""
import os
with open("loads", "a") as loads:
    loads.write("x")
if os.path.getsize("loads") == 3:
    raise OSError("licence server busy")

def f(x):
    return x or os._exit(1)
""")
    assert [each[0] for each in outcomes("model.py:f", [1, 0, 1])] == [0, 3, 0]
    assert Path("loads").read_text() == "xxxx"


def test_a_result_lost_with_its_worker_holds_up_no_other(folder):
    from distributed import Client, SchedulerPlugin

    def model(x):
        if Path("lost").exists() and x == float(Path("lost").read_text()):
            while len(farm.open("s.zarr").runs.x) < 19:
                time.sleep(0.1)
        time.sleep(0.05)
        return x

    class KillsTheFirstToFinish(SchedulerPlugin):
        def transition(self, key, start, finish, *more, worker=None, **details):
            if finish == "memory" and key.endswith("-0") and not Path("lost").exists():
                first = read_ledger(Path("s.zarr")).points["values"][0, 0]
                Path("lost").write_text(repr(float(first)))
                os.kill(pids[worker], signal.SIGKILL)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        pids = client.run(os.getpid)
        client.cluster.scheduler.add_plugin(KillsTheFirstToFinish())
        design = farm.Fixed("lhs", 20)
        result = farm.run(model, {"x": (0, 1)}, design, store="s.zarr", cluster=client, timeout=30)
    assert Path("lost").exists()
    assert result.failures.empty
