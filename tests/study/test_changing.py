"""A store that goes on under other factors."""

import math
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import farm

pytestmark = pytest.mark.filterwarnings("ignore:The factors of")
SHIFT = {"a": 0, "b": 10, "c": 20}


def plant(x, rule="a", beds=2, *, rng):
    return math.sin(3 * x) + SHIFT[rule] + (beds or 0) + rng.normal(0, 0.01)


def run(factors, strategy=None, model=plant, **settings):
    strategy = strategy or farm.Fixed("factorial", levels=3)
    settings = {"store": "s.zarr", "cluster": "serial", "progress": False} | settings
    return farm.run(model, factors, strategy, **settings)


STAGES = [
    {"x": (0, 1), "rule": ["a", "b"]},
    {"x": (0, 2), "rule": ["c", "b", "a"]},
    {"x": (0.5, 1), "rule": ["b", "c"], "beds": farm.Integer(1, 3)},
    {"x": 0.75, "rule": "b", "beds": [None, 3]},
    {"x": 0.75, "rule": "b", "beds": 3},
    {"beds": farm.Integer(2, 4, when="rule == 'c'"), "rule": ["a", "c"], "x": [0, 1, 2]},
    {"x": farm.Integer(0, 2)},
    {"x": (0, 1), "rule": ["a", "b"]},
]


def test_old_runs_keep_their_values_and_seeds_through_every_kind_of_change(folder):
    before = {}
    for factors in STAGES:
        run(factors)
        result = farm.open("s.zarr")
        runs = result.runs
        now = {name: runs[name].values.tolist() for name in ("x", "rule", "y", "seed", "point")}
        assert all(now[name][: len(old)] == old for name, old in before.items())
        assert xr.open_zarr("s.zarr")["rule"].values.tolist() == now["rule"]
        before = now
        # What the strategy sees is true of the present factors.
        points, values = result.history.training_set()
        given, truth = result.history.region.arguments(points), []
        for row in range(len(points)):
            point = {name: column[row] for name, column in given.items()}
            if getattr(factors.get("beds"), "when", "") and point["beds"] is None:
                del point["beds"]
            truth.append(plant(**point, rng=np.random.default_rng(0)))
        assert values == pytest.approx(truth, abs=0.1)
    assert len(set(before["seed"])) == len(before["seed"])
    with warnings.catch_warnings(action="error"):
        replayed = [farm.replay("s.zarr", row, plant)["y"] for row in range(len(before["y"]))]
        assert run(STAGES[-1]).runs.sizes["run"] == len(before["y"])
    assert replayed == before["y"]


def test_a_change_is_told_and_recorded_and_shared_points_are_not_run_again(folder, command):
    run(STAGES[0])
    told = '"x" was 0 to 1 and is now 0 to 2; "rule" was .a, b. and is now .c, b, a.'
    with pytest.warns(UserWarning, match=f"{told}. All 6 runs are kept: 6 lie in the region"):
        assert run(STAGES[1]).runs.sizes["run"] == 6 + 9 - 4
    assert 'changed  after 6 runs: "x" was 0 to 1' in command("status", "s.zarr").out


def test_runs_outside_a_narrowed_range_inform_it_but_are_neither_repeated_nor_chosen(folder):
    run({"x": (0, 1)}, farm.Fixed("factorial", levels=11, replicates=2))
    with pytest.warns(UserWarning, match="2 lie in the region, 18 lie outside it but inform"):
        narrowed = run({"x": (0.72, 0.88)}, farm.Sequential(), budget=22)
    assert narrowed.predict({"x": 0.75}).y.item() == pytest.approx(2 + math.sin(2.25), abs=0.02)
    result = run({"x": (0.72, 0.88)}, farm.Optimize("max"), budget=34)
    assert ((result.runs.x[22:] >= 0.72) & (result.runs.x[22:] <= 0.88)).all()
    assert result.runs.sizes["run"] == 34
    assert 0.72 <= result.conclusion.best["x"] < 0.74
    result.report("report.html")


def test_a_new_factor_s_old_value_is_its_default_or_is_asked_for(folder):
    def model(**factors):
        return factors["x"] + factors.get("beds", 7)

    run({"x": (0, 1)}, model=model)
    wider = {"x": (0, 1), "beds": [7, 8]}
    with pytest.raises(farm.InputError, match=r'"beds" is new.*Which value had it in the 3 runs'):
        run(wider, model=model)
    runs = run(wider, model=model, defaults={"beds": 7}).runs
    assert runs["beds"].values.tolist() == [7, 7, 7, 8, 8, 8]
    assert run({"x": (0, 1)}, model=model, defaults={"beds": 7}).points["y"].max() == 8
    assert run({"x": (0, 1)}, model=model).runs.sizes["run"] == 6


def test_a_store_without_a_success_starts_afresh(folder):
    def model(**factors):
        return len(range(factors["n"]))

    with pytest.raises(farm.FarmError, match="Every run failed"):
        run({"m": (1, 4)}, model=model)
    with pytest.warns(UserWarning, match="None of its 3 runs had succeeded"):
        run({"n": farm.Integer(1, 3)}, model=model)
    assert sorted(xr.open_zarr("s.zarr")["y"].values) == [1, 2, 3]
    assert "m" not in farm.open("s.zarr").runs


def test_a_store_of_the_first_format_changes_with_its_runs_whole(folder):
    shutil.copytree(Path(__file__).parents[1] / "store/fixtures/format-1.zarr", "s.zarr")
    shutil.copy(Path(__file__).parents[1] / "store/fixtures/model.py", folder)
    old, stored = farm.open("s.zarr"), farm.open("s.zarr").ledger.experiment
    wider = old.factors | {"x": (old.factors["x"].low, 2 * old.factors["x"].high)}
    size = old.runs.sizes["run"]
    settings = {"seed": stored.seed, "budget": size + 2}
    run(wider, farm.Fixed("lhs"), stored.model["reference"], **settings)
    runs = farm.open("s.zarr").runs
    assert runs.sizes["run"] == size + 2
    assert runs.isel(run=slice(size)).equals(old.runs)


def test_failed_runs_that_no_longer_bear_are_listed_but_not_retried(folder):
    def model(x, rule):
        return x / (rule == "a")

    run({"x": (1, 2), "rule": ["a", "b"]}, model=model)
    result = run({"x": (1, 3), "rule": "a"}, farm.Fixed("lhs"), model, budget=9, retry=True)
    assert list(result.failures["rule"]) == ["b"] * 3
    assert (result.runs.sizes["run"], int(result.points["n_ok"].sum())) == (9, 6)
    result.report("report.html")
