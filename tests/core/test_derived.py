"""Derived outputs, against values worked out by hand and against queueing theory."""

import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import farm
from farm.core.conditions import conditions, means
from farm.stats.student import half_width
from tests.strategies.driver import drive

NAN = np.nan
DAYS = pd.date_range("2030-01-30", periods=3)


def ward(beds, mode):
    return {
        "ill": [[1, 5, 3, NAN], [2, 0, 9, 9, 4]][beds - 4],
        "queue (a/b)": pd.Series([0, 2, 1], [0.0, 0.5, 3.25]),
        "cases": pd.Series([1, 7, 2], DAYS),
        "ages": xr.DataArray([[1, 2], [3, 4]], {"week": [1, 2], "age": ["young", "old"]}),
        "death": None if beds == 4 else 2.5,
        "winner": "red" if beds == 4 else None,
    }


@pytest.fixture(scope="module")
def two_runs():
    design = farm.Fixed({"beds": [4, 5]})
    return drive(ward, {"beds": farm.Integer(4, 5), "mode": "fast"}, design)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(ill)", [5, 9]),
        ("min(ill) + mean(ill) * sum(ill)", [28, 115.2]),
        ("last(ill)", [3, 4]),
        ("argmax(ill) + 10 * argmin(ill)", [1, 12]),
        ("at(ill, 4)", [NAN, 4]),
        ("at(ill, beds - 3)", [5, 9]),
        ("first(ill > 2 * beds - 2)", [NAN, 2]),
        ("max(ill) > beds + 1", [0, 1]),
        ("sum(max(ill - beds, 0))", [1, 8]),
        ("mean(ill[1:3])", [4, 4.5]),
        ("at(`queue (a/b)`, 3)", [2, 2]),
        ("mean(sampled(`queue (a/b)`, 1))", [1.5, 1.5]),
        ("at(cases, '2030-01-31') + argmax(cases)", [8, 8]),
        ("last(ages['old']) + sum(ages) + at(at(ages, 2), 'young')", [17, 17]),
        ("death > 2", [NAN, 1]),
        ("not missing(death)", [0, 1]),
        ("death > 2 or beds == 4", [1, 1]),
        ("death > 2 and beds == 5", [0, 1]),
        ("0 if missing(death) else death ** 0", [0, 1]),
        ("winner in ['red', 'blue']", [1, NAN]),
        ("(mode == 'fast') * 120 * beds / (5 - beds)", [480, NAN]),
    ],
)
def test_a_formula_gives_what_a_hand_would(two_runs, text, expected):
    np.testing.assert_allclose(two_runs.derive(z=text).runs.sortby("beds").z, expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("max(il)", 'Did you mean "ill"'),
        ("maximum(ill)", "no function"),
        ("__import__('os').getpid()", "not allowed"),
        ("ill.max()", "not allowed"),
        ("queue (a/b) +", "backticks"),
        ("at(ill)", "two arguments"),
        ("z + 1", "derived from itself"),
        ("sum(ill + cases)", "different steps"),
        ("mode + 1", "Compare it"),
        ("last(ages)", "Pick one"),
        ("mean(ill[-2:])", "from the end"),
        ("1" + "+1" * 3000, "nests|cannot be read"),
    ],
    ids=range(12),
)
def test_a_bad_formula_is_refused(two_runs, text, words):
    with pytest.raises(farm.InputError, match=words):
        two_runs.derive(z=text)


def test_a_formula_that_no_run_can_answer_is_pointed_out(two_runs):
    with pytest.warns(UserWarning, match="past the series' end"):
        two_runs.derive(z="at(ill, 60)")


def test_outputs_build_on_each_other_and_on_functions(two_runs):
    result = two_runs.derive(
        over="top > 1.5",
        top="max(share)",
        share=farm.Output("ill / beds", unit="of beds"),
        spread=lambda runs: runs.share.std(runs.share.dims[1]),
        doubled=lambda runs: 2 * runs.ages,
        both="spread + max(doubled)",
    )
    runs = result.runs.sortby("beds")
    assert runs.over.values.tolist() == [0, 1]
    np.testing.assert_allclose(runs.share[1], [0.4, 0, 1.8, 1.8, 0.8])
    np.testing.assert_allclose(runs.both[0], np.std([0.25, 1.25, 0.75]) + 8)
    assert runs.share.units == "of beds"
    assert "over" not in two_runs.runs
    travelled = pickle.loads(pickle.dumps(result.history)).series["share"]
    assert np.nanmax(travelled.block(np.arange(2)).values) == 1.8


def growth(rate, rng):
    return {"size": np.cumsum(rng.normal(rate * (1 - rate), 0.01, 30))}


def test_a_strategy_steers_by_a_derived_output_that_may_change_later(folder, command):
    settings = {"store": "s.zarr", "cluster": "serial", "progress": False, "budget": 24}
    best = farm.Optimize("max", "profit")
    outputs = {"profit": "last(size) - 6 * rate"}
    result = farm.run(growth, {"rate": (0, 1)}, best, outputs=outputs, **settings)
    assert result.conclusion.best["rate"] == pytest.approx(0.4, abs=0.05)
    assert "profit" not in xr.open_zarr("s.zarr")
    farm.run(growth, {"rate": (0, 1)}, best, outputs={"profit": "-rate"}, **settings)
    runs = farm.open("s.zarr").runs
    np.testing.assert_array_equal(runs.profit, -runs.rate)
    header = command("export", "s.zarr", "-", "--no-series", "--derive", "top=max(size)").out
    assert header.startswith("rate,profit,top,")


def test_a_changed_model_may_bring_the_output_that_a_formula_needs(folder):
    def run(more, points, **given):
        (folder / "growing.py").write_text(f"def model(x): return dict(a=x{more})")
        sys.modules.pop("growing", None)
        model = "growing.py:model"
        settings = {"store": "s.zarr", "cluster": "serial", "progress": False}
        return farm.run(model, {"x": (0, 1)}, farm.Fixed("lhs", points), **settings, **given)

    run("", 2)
    with pytest.raises(farm.InputError, match='"b" is no factor'):
        run("", 3, outputs={"c": "a + b"})
    with pytest.warns(UserWarning, match="has changed"):
        runs = run(", b=1", 3, outputs={"c": "a + b"}).runs
    np.testing.assert_array_equal(runs.c, [NAN, NAN, *(runs.a.values[2:] + 1)])


def waits(load, rng, customers=2000, backlog=0):
    """M/M/1 with a mean service time of 1, whose steady wait is load / (1 − load)."""
    walk = np.cumsum(rng.exponential(1, customers) - rng.exponential(1 / load, customers))
    return {"wait": walk - np.minimum(np.minimum.accumulate(walk), -backlog)}


def steady(factors, replicates, **settings):
    result = drive(waits, factors, farm.Fixed("factorial", replicates=replicates), **settings)
    return result.derive(w="steady(wait)", plain="mean(wait)").history


def test_the_warm_up_takes_the_bias_of_a_backlog_away():
    history = steady({"load": 0.5, "backlog": 200}, 60)
    mean, error, _ = means(history, "w")
    assert abs(mean - 1) < 3 * error < 0.1
    assert history.summary("plain").mean > 5
    assert conditions(history, "w") == []


def test_the_warm_up_follows_from_the_runs_that_are_known_and_not_from_their_order():
    factors = {"load": [0.5, 0.7], "backlog": 30, "customers": 400}
    one, other = steady(factors, 6), steady(factors, 6, workers=12, arrival=1)
    assert one.observations("w").value.tolist() == other.observations("w").value.tolist()
    first = drive(waits, factors, farm.Fixed("factorial", replicates=2))
    more = drive(waits, factors, farm.Fixed("factorial", replicates=6), after=first)
    then = more.derive(w="steady(wait)").history.as_of(0)
    assert then.values["w"].tolist() == steady(factors, 2).values["w"].tolist()


def test_one_long_run_gets_an_interval_that_holds():
    held = []
    for seed in range(100):
        history = steady({"load": 0.5, "customers": 10_000, "backlog": 50}, 1, seed=seed)
        mean, error, freedom = means(history, "w")
        held.append(abs(mean - 1) <= half_width(error, freedom, 0.05))
    assert 0.88 <= np.mean(held) < 1


@pytest.mark.parametrize("replicates", [1, 8])
def test_a_queue_that_never_settles_is_pointed_out(replicates):
    (warning,) = conditions(steady({"load": [0.3, 0.5, 1.2, 1.5]}, replicates), "w")
    assert "never settles at 2 of 4 points" in warning


def test_an_answer_about_an_output_with_gaps_says_what_it_is_conditional_on():
    def outbreak(p, rng):
        return {"hit": (hit := rng.random() < p), "day": 30 + rng.normal() if hit else None}

    result = drive(outbreak, {"p": (0.2, 0.8)}, farm.Fixed("lhs", 8, 20))
    assert "conditional on a run having it" in conditions(result.history, "day")[0]
    with warnings.catch_warnings(action="ignore"):
        assert conditions(result.history, "hit") == []
