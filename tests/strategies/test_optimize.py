import numpy as np
import pytest

import farm
from tests.strategies.driver import drive

LINE, SQUARE = {"a": (0, 1)}, {"a": (0, 1), "b": (0, 1)}


def bowl(a, b=0.6):
    return 8 * (a - 0.3) ** 2 + 5 * (b - 0.6) ** 2


def noisy(rng, **x):
    return bowl(**x) + 0.2 * rng.normal()


def test_finds_the_higher_of_two_peaks_of_a_deterministic_model():
    def model(a):
        return np.exp(-((a - 0.2) ** 2) / 0.03) + 1.3 * np.exp(-((a - 0.8) ** 2) / 0.008)

    result = drive(model, LINE, farm.Optimize("max", pilot=8), budget=16)
    assert result.conclusion.best["a"] == pytest.approx(0.8, abs=0.005)
    assert result.points.sizes["point"] >= 14


def test_reports_the_metamodels_best_and_not_the_luckiest_run():
    result = drive(
        noisy, SQUARE, farm.Optimize(pilot=20), budget=40, workers=4, arrival=1, restart_every=9
    )
    found = result.conclusion
    mean, low, high = found.table.loc["y"]
    assert bowl(**found.best) < 0.08 and result.runs["y"].min() < low < bowl(**found.best) < high
    assert mean == pytest.approx(result.predict(found.best)["y"].item(), abs=0.02)
    assert found.points.index[0] == tuple(found.best.values())


def test_intervals_and_limits_hold_at_the_chosen_point():
    def model(a, rng):
        return {"y": bowl(a) + 0.3 * rng.normal(), "risk": 1 - a + 0.1 * rng.normal()}

    strategy = farm.Optimize(limits={"risk": (None, 0.5)})
    covered, met = [], []
    for seed in range(8):
        runs = drive(model, LINE, farm.Fixed("lhs"), budget=24, seed=seed)
        found = strategy.conclude(runs.history)
        covered.append(found.table["low"]["y"] <= bowl(**found.best) <= found.table["high"]["y"])
        met.append(0.5 <= found.best["a"] < 0.7)
    # At 95%, three misses in sixteen have a chance of 4%.
    assert sum(covered) + sum(met) >= 14


def test_keeps_to_limits_on_other_outputs():
    def model(a, b):
        return {"y": bowl(a, b), "total": a + b}

    strategy = farm.Optimize(limits={"total": {"low": 1.16}}, pilot=11)
    found = drive(model, SQUARE, strategy, budget=14).conclusion
    assert found.best == pytest.approx({"a": 0.4, "b": 0.76}, abs=0.02)
    assert sum(found.best.values()) >= 1.16 - 1e-4 and found.table["chance"]["total"] >= 0.95


def test_names_no_best_if_the_limits_cannot_be_met():
    strategy = farm.Optimize(limits={"load": (None, -1)}, pilot=5)
    found = drive(lambda a: {"y": -a, "load": a}, LINE, strategy, budget=7).conclusion
    assert found.best is None and "No point is known to meet" in found.summary


def test_integer_and_categorical_factors_under_a_constraint():
    def model(a, n, kind, scale):
        return scale * ((a - 0.5) ** 2 + (n - 8) ** 2 / 20 + {"p": 1, "q": 0, "r": 0.6}[kind])

    factors = {"a": (0, 1), "n": farm.Integer(1, 10), "kind": ["p", "q", "r"], "scale": 2}
    result = drive(
        model, factors, farm.Optimize(pilot=16), budget=26, workers=2, constraints=["n < 7"]
    )
    best = result.conclusion.best
    assert best == {"a": pytest.approx(0.5, abs=0.05), "n": 6, "kind": "q", "scale": 2}
    assert type(best["n"]) is int and result.runs["n"].max() < 7


def test_a_small_region_is_used_up_or_replicated_near_the_best():
    factors = {"a": [0.0, 0.25, 0.4, 0.7, 1.0]}
    exact = drive(bowl, factors, farm.Optimize(), budget=50)
    assert exact.stopped == "complete" and exact.conclusion.best == {"a": 0.25}
    counts = drive(noisy, factors, farm.Optimize(), budget=30).runs["a"].to_series().value_counts()
    assert counts[0.25] + counts[0.4] > 18


def test_pending_runs_count_as_done():
    strategy = farm.Optimize()
    ledger = drive(lambda a: np.sin(14 * a), LINE, farm.Fixed("lhs", points=7, replicates=2)).ledger
    planner = strategy.planner(ledger.history())
    for _ in range(4):
        ledger.add(*planner.ask(ledger.history(), 1))
    history = ledger.history()
    assert np.diff(np.sort(history.points[history.pending.point, 0])).min() > 0.003


def test_keeps_away_from_where_runs_fail():
    def model(a):
        if a > 0.7:
            raise RuntimeError("diverged")
        return -a

    result = drive(model, LINE, farm.Optimize(pilot=10), budget=18)
    assert 0.55 < result.conclusion.best["a"] <= 0.7 and len(result.failures) < 9


def test_with_a_constraint_function_the_answer_still_meets_it():
    result = drive(bowl, LINE, farm.Optimize(), budget=10, constraints=[lambda a: a > 0.5])
    assert 0.5 < result.conclusion.best["a"] < 0.53


def test_common_random_numbers_get_replicates_and_a_wider_interval():
    result = drive(noisy, LINE, farm.Optimize(), budget=36, common_random_numbers=True)
    _, low, high = result.conclusion.table.loc["y"]
    assert result.points["n_ok"].median() >= 2
    assert high - low > 2 * 0.2 / np.sqrt(result.points["n_ok"].median())


def test_too_few_runs_give_no_best():
    assert drive(noisy, SQUARE, farm.Optimize(), budget=3).conclusion.best is None


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (2.0, r"Give \(low, high\)"),
        ((None, None), "neither low nor high"),
        ((2, 1), "no room"),
        ({"max": 2}, "unknown key"),
        ({"high": "2"}, "should be a number"),
    ],
)
def test_bad_limits(limit, message):
    with pytest.raises(farm.InputError, match=message):
        farm.Optimize(limits={"wait": limit})
