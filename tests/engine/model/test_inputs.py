"""What a model is given: objects, factors that do not apply, set-up, and the global generators."""

import math
import random

import numpy as np
import pandas as pd
import pytest

import farm

HERE = {"store": "s.zarr", "cluster": "serial", "progress": False}


def test_workers_get_objects_and_do_cached_set_up_once(folder, start):
    (folder / "rules.py").write_text("def double(x):\n    return 2 * x\n")
    (folder / "study.py").write_text("""
import functools, os, pandas as pd, farm, rules

@functools.cache
def data():
    with open("loads.txt", "a") as file:
        print(os.getpid(), file=file)
    return fibonacci(10)

@functools.lru_cache(maxsize=50)
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

class Shop:
    @functools.cached_property
    def offset(self):
        return data()

    def __call__(self, demand, rule):
        return self.offset + rule(demand["monday"].sum()) + 0 * data()

factors = {"demand": pd.DataFrame({"monday": [3, 4]}), "rule": [rules.double, lambda x: -x]}
farm.run(Shop(), factors, farm.Fixed("factorial", replicates=20), store="s.zarr", cluster=1)
""")
    script = start("study.py")
    assert script.wait() == 0, script.err
    assert sorted(farm.open("s.zarr").points["y"].values) == [55 - 7, 55 + 14]
    assert len((folder / "loads.txt").read_text().split()) == 1


@pytest.mark.filterwarnings("ignore:The source of the model")
def test_odd_levels_arrive_as_they_were_given_in_every_run(folder):
    seen = []

    def model(cap, queue):
        seen.append(repr((cap, queue)))
        return float(queue.pop())

    factors = {"cap": [5, math.inf], "queue": [[1, 2]]}
    for replicates in (1, 2):
        result = farm.run(model, factors, farm.Fixed("factorial", replicates=replicates), **HERE)
    assert sorted(seen) == ["(5, [1, 2])"] * 2 + ["(inf, [1, 2])"] * 2
    assert sorted(result.points["cap"].values) == [5, math.inf]
    assert farm.replay("s.zarr", 0, model) == {"y": 2}


def test_a_factor_that_does_not_apply_is_left_to_its_default_or_none(folder):
    seen = set()

    def model(rule, wait, batch=1):
        seen.add(repr((rule, batch, wait)))
        return batch

    when = {"when": "rule == 'batched'"}
    factors = {"rule": ["single", "batched"], "batch": farm.Integer(2, 3, **when)}
    factors["wait"] = farm.Choice([True, False], **when)
    farm.run(model, factors, farm.Fixed("factorial"), **HERE)
    batched = {repr(("batched", n, wait)) for n in (2, 3) for wait in (True, False)}
    assert seen == {"('single', 1, None)", *batched}
    runs = farm.open("s.zarr").runs
    assert np.isnan(runs["batch"].values).tolist() == (runs["rule"].values == "single").tolist()


def test_replay_asks_for_an_object_that_the_store_cannot_keep(folder):
    def model(demand, x):
        return demand["a"].sum() + x

    factors = {"demand": pd.DataFrame({"a": [1, 2]}), "x": 1}
    farm.run(model, factors, farm.Fixed("factorial"), **HERE)
    assert farm.replay("s.zarr", 0, model, factors) == {"y": 4}
    for wrong in (None, {"demand": pd.DataFrame({"a": [1, 3]})}):
        with pytest.raises(farm.InputError, match='"demand" was DataFrame'):
            farm.replay("s.zarr", 0, model, wrong)


def test_the_global_generators_are_seeded_apart_from_the_model_s_own(folder):
    def model(x, seed):
        own = {"python": random.Random(seed).random(), "numpy": np.random.RandomState(seed).rand()}
        return own | {"shared python": random.random(), "shared numpy": np.random.rand()}

    runs = farm.run(model, {"x": 1}, farm.Fixed("factorial", replicates=2), **HERE).runs
    again = farm.replay("s.zarr", 0, model)
    assert again == {name: runs[name].values[0] for name in again}
    assert len({each for name in again for each in runs[name].values}) == 8


def test_replay_says_when_its_answer_differs(folder):
    def model(x):
        return np.random.default_rng().random()

    farm.run(model, {"x": 1}, farm.Fixed("factorial"), **HERE)
    with pytest.warns(UserWarning, match='Run 0 differs.*"y" was 0.* seed does not reach'):
        farm.replay("s.zarr", 0, model)
