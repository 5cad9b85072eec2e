"""Models from wherever users keep them, and in whatever form."""

import ast
import functools
import itertools
import os
import pickle
import random
import shutil
import sys
import time
import warnings
from collections import namedtuple

import numpy as np
import pytest

import farm
import simulators
from farm.engine.model.calling import Batch
from farm.engine.model.model import Model
from farm.engine.model.process import Runner
from farm.engine.model.sources import Sources
from tests.processes import runs_of

ONE = farm.Fixed({"x": [0.5]}, replicates=3)
FACTORS = {"x": (0, 1)}


def run(model, cluster="serial", store="s.zarr", **settings):
    return farm.run(model, FACTORS, ONE, store=store, cluster=cluster, progress=False, **settings)


def test_a_script_needs_no_main_guard_and_keeps_its_environment(folder, start):
    (folder / "helper.py").write_text("OFFSET = 10\n")
    (folder / "study.py").write_text("""
import os, farm, helper
print("once")
del os.environ["OMP_NUM_THREADS"]
before = dict(os.environ)

def queue(load, rng):
    return {"wait": helper.OFFSET + load / (1 - load) + rng.normal(0, 0.01)}

result = farm.run(queue, {"load": (0.1, 0.9)}, budget=60, store="queue.zarr")
assert dict(os.environ) == before
print(round(result.predict({"load": [0.5]}).wait.item(), 1))
""")
    script = start("study.py")
    assert script.wait() == 0, script.err
    assert script.out.split() == ["once", "11.0"]
    assert script.leaves_nothing()


def test_a_function_in_a_notebook(folder):
    from jupyter_client.manager import start_new_kernel

    manager, kernel = start_new_kernel(cwd=str(folder), startup_timeout=120)
    try:
        for cell in [
            "import farm\nSCALE = 3\ndesign = farm.Fixed({'x': [0.5, 0]})",
            "def model(x):\n    return SCALE / x",
            "farm.run(model, {'x': (0, 1)}, design, store='s.zarr', cluster=1)",
        ]:
            reply = kernel.execute_interactive(cell, timeout=120)["content"]
            assert reply["status"] == "ok", reply
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel()
    result = farm.open("s.zarr")
    assert result.runs.y.dropna("run").values.tolist() == [6.0]
    assert "return SCALE / x" in result.failures.message.item()


def test_a_project_may_have_its_own_simulators_and_designs(folder, start):
    (folder / "simulators.py").write_text(
        "from designs import GAIN\ndef mine(x): return GAIN * x\n"
    )
    (folder / "designs").mkdir()
    (folder / "designs" / "__init__.py").write_text("GAIN = 4\n")
    (folder / "study.py").write_text("""
import farm, simulators
result = farm.run(simulators.mine, {"x": farm.Continuous(0, 1)}, farm.Fixed({"x": [0.5]}),
                  store="a.zarr", cluster="serial", timeout=60)
print(result.runs.y.item())
""")
    (folder / "study.toml").write_text(
        'model = "simulators:mine"\ntimeout = 60\ncluster = "serial"\n'
        'factors.x = [0.25]\nstrategy.design = "factorial"\n'
    )
    script, file = start("study.py"), start("-P", "-m", "farm", "run", "study.toml")
    assert (script.wait(), script.out) == (0, "2.0\n"), script.err
    assert file.wait() == 0, file.err
    assert farm.open("study.zarr").runs.y.item() == 1.0


def test_a_project_may_have_a_designs_folder_that_is_no_package(folder, start):
    (folder / "designs").mkdir()
    (folder / "designs" / "wing.py").write_text("SPAN = 9\n")
    (folder / "model.py").write_text("from designs import wing\ndef f(x): return wing.SPAN * x\n")
    (folder / "study.toml").write_text(
        'model = "model.py:f"\ntimeout = 60\ncluster = "serial"\n'
        'factors.x = 2\nstrategy.design = "factorial"\n'
    )
    run = start("-P", "-m", "farm", "run", "study.toml")
    assert run.wait() == 0, run.err
    assert farm.open("study.zarr").runs.y.item() == 18


def test_each_way_of_taking_randomness_follows_the_stored_seed(folder, client):
    def by_rng(x, rng):
        return rng.random()

    def by_seed(x, seed):
        return np.random.default_rng(seed).random()

    def by_globals(x):
        return {"y": random.random(), "z": np.random.random()}

    runs = [run(each, client, f"{i}.zarr").runs for i, each in enumerate([by_rng, by_seed])]
    for each in runs:
        assert each.y.values.tolist() == [
            np.random.default_rng(s).random() for s in each.seed.values
        ]
    runs = run(by_globals, client).runs
    seeds = runs.seed.values.tolist()
    assert runs.y.values.tolist() == [random.Random(seed).random() for seed in seeds]
    assert runs.z.values.tolist() == [np.random.RandomState(seed).random() for seed in seeds]


def test_factors_arrive_as_plain_python_values(folder, client):
    def model(n, policy, flag, size, label):
        assert (type(n), type(policy), type(flag), type(size)) == (int, str, bool, float)
        return namedtuple("Outputs", "a b")(np.float32(n), label == "fixed")

    factors = {
        "n": farm.Integer(1, 5),
        "policy": ["fifo", "lifo"],
        "flag": [False, True],
        "size": farm.Continuous(1, 100, log=True),
        "label": "fixed",
    }
    runs = farm.run(model, factors, farm.Fixed("lhs", 6), store="s.zarr", cluster=client).runs
    assert (runs.a == runs.n).all()
    assert (runs.b == 1).all()
    assert set(runs.policy.values) == {"fifo", "lifo"}


@pytest.mark.parametrize("how", ["address", "cluster"])
def test_a_running_cluster_is_left_as_it_was_found(folder, client, how):
    given = client.scheduler.address if how == "address" else client.cluster
    assert run(lambda x: os.getpid(), given).runs.y.values[0] != os.getpid()
    plugins = client.run(lambda dask_worker: [n for n in dask_worker.plugins if "simfarm" in n])
    assert list(plugins.values()) == [[], []]
    assert client.submit(abs, -1).result() == 1


def test_threads_are_set_on_purpose(folder, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    result = run(lambda x: int(os.environ["OMP_NUM_THREADS"]), {"workers": 1, "threads": 3})
    assert set(result.runs.y.values) == {3}


def elsewhere(model, folder):
    """One run by a worker on which `folder` does not exist."""
    parcel = pickle.dumps(model.parcel())
    shutil.rmtree(folder)
    runner = Runner(parcel, None, 1, 2**32)
    try:
        return runner.run(Batch({"x": [2.0]}, [1]))[0][3]
    finally:
        runner.close()


def test_the_models_files_reach_a_worker_that_shares_none(folder):
    project = folder / "project"
    (project / "parts").mkdir(parents=True)
    (project / "queue.py").write_text(
        "import beside\ndef f(x):\n    from parts import deep\n    return beside.A * deep.B * x\n"
    )
    (project / "beside.py").write_text("A = 3\n")
    (project / "parts" / "__init__.py").write_text("")
    (project / "parts" / "deep.py").write_text("from .deeper import B\n")
    (project / "parts" / "deeper.py").write_text("B = 5\n")
    assert elsewhere(Model("queue.py:f", project), project) == {"y": 30.0}


def test_a_program_reaches_a_worker_that_shares_no_files(folder):
    project = folder / "project"
    project.mkdir()
    (project / "sim.py").write_text("import sys; print('y =', 2 * float(sys.argv[1]))")
    model = Model(simulators.Command([sys.executable, "sim.py", "{x}"], folder=project))
    model.bind({"x": 0.5}, project / "s.zarr")
    assert elsewhere(model, project) == {"y": 4.0}


def test_an_edit_during_an_experiment_does_not_reach_its_runs(folder):
    (folder / "gain.txt").write_text("7")
    source = "def f(x): return {} * int(open(__file__.replace('model.py', 'gain.txt')).read())"
    (folder / "model.py").write_text(source.format("x"))
    runner = Runner(pickle.dumps(Model("model.py:f").parcel()), None, 1, 2**32)
    (folder / "model.py").write_text(source.format("-x"))
    assert runner.run(Batch({"x": [2.0]}, [1]))[0][3] == {"y": 14.0}
    runner.close()


def test_a_changed_source_is_recorded_and_an_unrelated_edit_is_not(folder, start):
    script = """
import farm
GAIN = {gain}
def scaled(x): return GAIN * x
def model(x):
    return scaled(x)  # {comment}
farm.run(model, {{"x": (0, 1)}}, farm.Fixed("lhs"), budget={budget}, store="s.zarr",
         cluster="serial")
"""
    for gain, budget, warned in [(1, 2, False), (1, 4, False), (2, 6, True)]:
        (folder / "study.py").write_text(script.format(gain=gain, budget=budget, comment=budget))
        study = start("study.py")
        assert study.wait() == 0
        assert ("source of the model model has changed" in study.err) == warned
    assert "source changed" in repr(farm.open("s.zarr"))


def test_a_parse_that_another_thread_has_upset_is_tried_again(monkeypatch):
    whole, parse, calls = Sources(runs_of).files, ast.parse, itertools.count()

    def upset(source):
        if next(calls) % 2 == 0:
            raise SystemError("AST constructor recursion depth mismatch")
        return parse(source)

    with monkeypatch.context() as patch:
        patch.setattr(ast, "parse", upset)
        assert Sources(runs_of).files == whole
    assert next(calls) > 1


def test_a_change_in_a_module_beside_the_model_is_noticed(folder):
    (folder / "model.py").write_text("import beside\ndef f(x): return beside.A * x\n")
    (folder / "beside.py").write_text("A = 3\n")
    with warnings.catch_warnings(action="error"):
        run("model.py:f")
        run("model.py:f")
    (folder / "beside.py").write_text("A = 40\n")
    with pytest.warns(UserWarning, match="has changed since the 3 runs"):
        run("model.py:f")


def scaled(x, gain=1):
    return gain * x


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda x: x, lambda x: 2 * x),
        (functools.partial(scaled, gain=1), functools.partial(scaled, gain=2)),
        (scaled, lambda x: x),
    ],
)
def test_another_model_is_refused(folder, first, second):
    run(first)
    run(first)
    with pytest.raises(farm.InputError, match="the model was"):
        run(second)


def test_a_model_that_cannot_travel_is_refused_before_anything_is_made(folder):
    with open(os.devnull, "w") as log, pytest.raises(farm.InputError, match="cannot be sent"):
        run(lambda x: log.write("x"), cluster=1)
    assert not os.listdir(folder)


def test_a_model_that_workers_cannot_load_stops_with_the_cause(folder, client):
    (folder / "model.py").write_text(
        f"import os\nif os.getpid() != {os.getpid()}: import not_on_workers\ndef f(x): return x\n"
    )
    with pytest.raises(farm.FarmError, match="No module named 'not_on_workers'"):
        run("model.py:f", client)
    assert farm.open("s.zarr").runs.sizes["run"] == 0
    assert len(client.nthreads()) == 2


def test_an_edit_to_a_program_does_not_reach_a_running_experiment(folder):
    (folder / "sim.py").write_text("print('y = 1')")
    model = Model(simulators.Command([sys.executable, "sim.py", "{x}"]))
    model.bind({"x": 0.5}, folder / "s.zarr")
    runner, batch = Runner(pickle.dumps(model.parcel()), None, 1, 2**32), Batch({"x": [0]}, [1])
    first = runner.run(batch)[0][3]
    (folder / "sim.py").write_text("print('y = 2')")
    time.sleep(0.5)
    assert first == runner.run(batch)[0][3] == {"y": 1}
    runner.close()


def test_a_scripts_model_may_fork_and_its_data_count_as_its_source(folder, start):
    script = """
import multiprocessing, pandas, farm
DATA = pandas.DataFrame({{"gain": [{gain}]}})
def square(x): return x * x
def model(x):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return DATA.gain[0] * pool.map(square, [x])[0]
result = farm.run(model, {{"x": 3}}, farm.Fixed("factorial"), store="s.zarr", cluster="serial",
                  timeout=60)
print(result.runs.y.item())
"""
    for gain in (1, 2):
        (folder / "study.py").write_text(script.format(gain=gain))
        study = start("study.py")
        assert (study.wait(), study.out) == (0, "9.0\n"), study.err
        assert ("has changed" in study.err) == (gain == 2)
