"""Series, gaps and labels, from the model to the store and out again."""

import io
import os
import shutil
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import farm
from farm.core import shelf
from farm.engine.model.returns import MOST_VALUES

NAN = np.nan


def run(model, n=3, **settings):
    """Runs the model at i = 0, 1, …, and returns the runs in that order, once xarray agrees."""
    settings = {"store": "s.zarr", "cluster": "serial", "progress": False} | settings
    design = farm.Fixed({"i": list(range(n))})
    result = farm.run(model, {"i": farm.Integer(0, 99)}, design, **settings)
    plain = xr.open_zarr(settings["store"]).load()
    plain = plain.rename({k: each.attrs["simfarm_name"] for k, each in plain.variables.items()})
    runs = farm.open(settings["store"]).runs
    xr.testing.assert_identical(runs, result.runs)
    assert set(plain.coords) == set(runs.coords)
    for name, each in plain.variables.items():
        assert each.dims == runs[name].dims
        np.testing.assert_array_equal(each.values.astype(runs[name].dtype), runs[name].values)
    return runs.sortby("i")


def test_bare_series_share_an_axis_only_if_they_are_equally_long(folder):
    runs = run(lambda i: {"a": [i, 2], "b": np.ones(2), "one": np.array([i])})
    assert (runs.a.dims, runs.b.dims, runs.one.dims) == (("run", "step"),) * 2 + (("run",),)
    runs = run(lambda i: {"a": range(i + 1), "b": [True, None]}, store="t.zarr")
    assert (runs.a.dims[1], runs.b.dims[1]) == ("a_step", "b_step")
    np.testing.assert_array_equal(runs.a, [[0, NAN, NAN], [0, 1, NAN], [0, 1, 2]])
    np.testing.assert_array_equal(runs.b, [[1, NAN]] * 3)


def test_a_series_keeps_its_index_and_runs_are_aligned_on_it(folder):
    days = pd.date_range("2030-01-01", periods=5, name="day")

    def model(i):
        ages = xr.DataArray([[i, 1], [2, 3]], {"week": [1, 2], "age": ["young", "old"]})
        return {"cases": pd.Series([i, 7], days[[2 - i, 3]]), "ages": ages, "at": {5: i, 0: 1}}

    runs = run(model)
    assert runs.cases.sel(day="2030-01-02").values.tolist()[1] == 1
    assert runs.cases.sel(day="2030-01-04").values.tolist() == [7, 7, 7]
    assert runs.ages.sel(week=1, age="young").values.tolist() == [0, 1, 2]
    assert runs.age.values.tolist() == ["young", "old"]
    assert runs["at"].sel(step=5).values.tolist() == [0, 1, 2]


DAYS = pd.date_range("2030-01-01", periods=2)


@pytest.mark.parametrize(
    ("answer", "dim", "stamps"),
    [
        ([{"t": 0.5, "ill": 3}, {"t": 2, "ill": 4, "dead": 1}], "t", [0.5, 2]),
        ([{"ill": 3}, {"ill": 4}], "step", [0, 1]),
        ([{"time": np.array([0.5, 2]), "ill": np.array([3, 4])}], "time", [0.5, 2]),
        (pd.DataFrame({"when": DAYS, "ill": [3, 4]}), "when", DAYS),
        (pd.DataFrame({"when": DAYS.date, "ill": [3, 4]}), "when", DAYS),
    ],
)
def test_a_log_or_a_dated_frame_lies_along_its_clock(folder, answer, dim, stamps):
    ill = run(lambda i: answer).ill
    assert ill.dims == ("run", dim)
    assert ill.values.tolist() == [[3, 4]] * 3
    np.testing.assert_array_equal(ill[dim], stamps)


def test_a_solvers_own_times_need_not_be_the_first_dimension(folder):
    def solved(i):
        t = np.sort(np.random.default_rng(i).random(20))
        return xr.DataArray([t, -t], {"state": ["up", "down"], "t": t})

    runs = run(solved, 6)
    assert runs.y.shape == (6, 20, 2)
    np.testing.assert_array_equal(runs.y.sel(state="down"), -runs.t)


def test_runs_with_their_own_time_stamps_keep_them(folder, command):
    def model(i):
        times = np.sort(np.random.default_rng(i).random(20 + i))
        return pd.Series(times * 2, pd.Index(times, name="time"), name="queue")

    runs = run(model, 6)
    assert runs.queue.shape == runs.time.shape == (6, 25)
    np.testing.assert_array_equal(runs.queue, 2 * runs.time)
    table = pd.read_csv(io.StringIO(command("export", "s.zarr", "-").out))
    assert table.groupby("i").size().tolist() == [20, 21, 22, 23, 24, 25]
    np.testing.assert_allclose(table.queue, 2 * table.time)


def test_frames_work_as_a_data_collector_gives_them(folder):
    def model(i):
        index = pd.MultiIndex.from_tuples([(1, 1), (1, 2), (2, 2)], names=["Step", "AgentID"])
        agents = pd.DataFrame({"Wealth": [i, 5, 6]}, index)
        return {**pd.DataFrame({"Gini": [0.1, i], "Phase": ["up", "down"]}), "agents": agents}

    runs = run(model)
    assert runs.Gini.values[:, 1].tolist() == [0, 1, 2]
    assert runs.Phase.sel(level="up").values.tolist() == [[1, 0]] * 3
    np.testing.assert_array_equal(runs.agents_Wealth[2], [[2, 5], [NAN, 6]])
    assert runs.agents_Wealth.dims == ("run", "Step", "AgentID")


def test_a_gap_costs_no_other_output_and_is_counted(folder, command):
    gaps = [NAN, None, np.inf, pd.NA, 4.0, 6.0]
    runs = run(lambda i: {"a": i, "b": gaps[i], "who": "red" if i else None}, 6)
    assert set(runs.status.values) == {"ok"}
    np.testing.assert_array_equal(runs.b, [NAN] * 4 + [4, 6])
    assert runs.who.values.tolist() == ["", *["red"] * 5]
    points = farm.open("s.zarr").points.sortby("i")
    assert points.b_n.values.tolist() == [0, 0, 0, 0, 1, 1]
    assert "b in 4 runs, who in 1 run" in command("status", "s.zarr").out


@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_arrival_does_not_decide_an_outputs_kind(folder, order):
    answers = [{"k": 1, "a": None}, {"a": 3, "b": "n/a"}, {"a": [1, 2], "b": 5}, {"a": "lost"}]
    runs = run(lambda i: answers[::order][i], 4).isel(run=slice(None, None, order))
    np.testing.assert_array_equal(runs.a, [[NAN, NAN], [3, NAN], [1, 2], [NAN, NAN]])
    np.testing.assert_array_equal(runs.b, [NAN, NAN, 5, NAN])
    assert runs.b_text.values.tolist() == ["", "n/a", "", ""]
    assert runs.a_text.values.tolist() == ["", "", "", "lost"]


def test_outputs_and_steps_may_be_added_later(folder):
    def model(i):
        return {"a": np.arange(2 + 3 * i)} | ({"late": i} if i > 1 else {})

    run(model, 2)
    runs = run(model, 5)
    assert runs.a.count("step").values.tolist() == [2, 5, 8, 11, 14]
    np.testing.assert_array_equal(runs.late, [NAN, NAN, 2, 3, 4])


def test_foreign_names_get_folders_that_any_system_takes(folder):
    names = ["Mean Q Time (mins/pt)", "plate:width", "con", "NUL.x", "N", "n", "..", "Status"]
    names += ["a%2Fb", "a/b", "simfarm", "é" * 200, "wander? "]
    runs = run(lambda i: {name: i + j for j, name in enumerate(names)})
    assert [runs[name].values[1] for name in names] == list(range(1, len(names) + 1))
    folders = [each.casefold() for each in os.listdir("s.zarr")]
    assert len(set(folders)) == len(folders)
    assert not {"con", "nul.x"} & set(folders)
    assert not any(set(each) & set('<>:"\\|?*') or each[-1] in ". " for each in folders)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ({"a": object()}, "An output is a number"),
        ({"a": [[1], [1, 2]]}, "equal length"),
        ((1, 2), "a mapping of names"),
        ({"seed": 1}, "column of the store"),
        ({"i": 1}, "name of a factor"),
        (lambda: np.broadcast_to(1.0, 10**11), f"one run may give {MOST_VALUES:,}"),
        ({"a": range(10**12)}, "one run may give"),
    ],
    ids=range(7),
)
def test_what_can_never_be_stored_stops_at_the_first_run(folder, answer, words):
    with pytest.raises(farm.FarmError, match=f"(?s)cannot be stored.*{words}"):
        run(lambda i: answer() if callable(answer) else answer, 20)
    assert farm.open("s.zarr").runs.sizes["run"] == 1


def test_the_export_is_long(folder, command):
    run(lambda i: {"a": [i, 9], "b": [3, 4, 5] if i else None, "c": -i}, 2)
    table = pd.read_csv(io.StringIO(command("export", "s.zarr", "-").out))
    table = table.sort_values("i", kind="stable")
    assert table.dropna(subset="a")[["i", "a_step", "a", "c"]].values.tolist() == [
        [0, 0, 0, 0],
        [0, 1, 9, 0],
        [1, 0, 1, -1],
        [1, 1, 9, -1],
    ]
    assert table.b.dropna().tolist() == [3, 4, 5]
    assert command("export", "s.zarr", "-", "--no-series").out.count("\n") == 3
    assert command("export", "s.zarr", "-", "--series", "a").out.count("\n") == 5


@pytest.mark.parametrize("room", [0, 2**20])
def test_only_a_large_result_needs_its_store_for_its_series(folder, monkeypatch, room):
    monkeypatch.setattr(shelf, "_HELD_BYTES", room)
    run(lambda i: [i, 1])
    result = farm.open("s.zarr")
    shutil.rmtree("s.zarr")
    with nullcontext() if room else pytest.raises(farm.FarmError, match="series/000000"):
        assert result.runs.y.sum() == 6


def test_series_come_back_from_real_workers(folder, client):
    runs = run(lambda i: {"a": np.arange(1000) * 0.1 + i}, 40, cluster=client)
    np.testing.assert_array_equal(runs.a, np.arange(1000) * 0.1 + np.arange(40)[:, None])
