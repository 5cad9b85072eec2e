"""The strategies and the answers, on models whose runs tie, fail or return penalties."""

import numpy as np
import pytest
from scipy import stats

import farm
from benchmarks.real.optima import OPTIMA
from farm import analysis, report
from tests.strategies.driver import drive

LINE = {"x": (0.0, 1.0)}
SQUARE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}


def test_a_run_of_zeros_is_never_accurate():
    result = drive(lambda x: 0.0, LINE, farm.Sequential(accuracy=0.1), budget=60)
    with pytest.warns(UserWarning, match="rare event"):
        found = result.predict({"x": 0.9}, confidence=0.95)
    assert (result.stopped, found["y"], found["y_low"]) == ("budget", 0, 0)
    assert found["y_high"] > stats.binomtest(0, 60).proportion_ci().high
    endless = drive(lambda x: 0.0, LINE, farm.Sequential(accuracy=0.1))
    assert endless.stopped == "complete"
    assert 300 <= endless.runs.sizes["run"] < 350


def test_an_output_that_has_only_been_zero_holds_up_the_stop():
    def model(x):
        return {"cost": x, "lost": 0.0}

    assert drive(model, LINE, farm.Sequential(accuracy=0.1), budget=16).stopped == "budget"
    one = farm.Sequential(output="cost", accuracy=0.1)
    assert drive(model, LINE, one, budget=16).stopped == "accuracy"


def test_the_stop_waits_until_a_rare_breakdown_could_not_matter():
    result = drive(
        lambda x, rng: x + 0.05 * rng.normal(), LINE, farm.Sequential(accuracy=0.15), budget=40
    )
    assert result.stopped == "budget"
    assert "too few to rule out a rare event" in result.conclusion.summary


def test_the_design_keeps_looking_where_it_has_seen_only_zeros():
    def model(x, rng):
        return rng.exponential(100 * (x - 0.8)) if x > 0.8 else 0.0

    x = drive(model, LINE, farm.Sequential(), budget=100).runs["x"][40:]
    assert 0.08 < (x < 0.7).mean() < 0.5


def test_a_chance_tie_does_not_pass_for_a_deterministic_model():
    problem, first = OPTIMA["vaccinate"], {}

    def model(immune, distancing, rng):
        """The pilot's one repeat agrees."""
        value = problem.run(immune, distancing, rng)
        if len(first) < 20:
            value = first.setdefault((immune, distancing), value)
        return value

    result = drive(model, problem.factors, farm.Optimize(pilot=21), budget=40)
    assert not result.metamodel().deterministic_
    assert result.points["y_se"].max() > 0


def test_an_exact_goal_does_not_hide_a_noisy_limit():
    def model(agents, rng):
        return {"staff": agents, "level": 0.1 * agents + rng.normal(0, 0.05)}

    strategy = farm.Optimize("min", "staff", limits={"level": (0.52, None)})
    result = drive(model, {"agents": farm.Integer(4, 8)}, strategy, budget=30)
    assert (result.stopped, result.conclusion.best) == ("budget", {"agents": 6})


def bowl(a, b, rng):
    return (a - 0.3) ** 2 + (b - 0.6) ** 2 + rng.normal(0, 0.01)


def test_a_penalty_in_one_corner_does_not_ruin_the_search():
    def model(a, b, rng):
        return -(1e5 * (a + b) if a + b > 1.3 else bowl(a, b, rng))

    found = drive(model, SQUARE, farm.Optimize("max", pilot=12), budget=24).conclusion
    assert list(found.best.values()) == pytest.approx([0.3, 0.6], abs=0.1)
    assert "taken for a penalty" in found.summary


def test_a_disaster_that_strikes_by_chance_is_no_penalty():
    def model(a, b, rng):
        return bowl(a, b, rng) + 1e5 * (rng.random() < 0.2)

    result = drive(model, SQUARE, farm.Optimize(pilot=16), budget=22)
    assert result.runs["y"][-1] > 1e4 and "No runs were left" in result.conclusion.summary
    result = drive(model, SQUARE, farm.Optimize(pilot=16), budget=24, after=result)
    assert "penalty" not in result.conclusion.summary


def test_a_prediction_where_runs_fail_says_so_and_is_not_drawn(recwarn):
    result = drive(lambda a, b: np.nan if a > b else a + 2 * b, SQUARE, farm.Fixed("lhs", 40))
    result.predict({"a": 0.1, "b": 0.9})
    assert not recwarn.list
    with pytest.warns(UserWarning, match=r"1 of these 2 points \(the first in row 1\)"):
        result.predict({"a": [0.1, 0.9], "b": [0.9, 0.1]})
    heights = np.array(report.contours(result).data[0].z, dtype=float)
    assert np.isnan(heights[5, -5])
    assert np.isfinite(heights[-5, 5])
    assert "Runs fail in about" in str(analysis.main_effects(result, steps=2))


def test_failures_that_strike_anywhere_mark_no_part(recwarn):
    def model(x, rng):
        return np.nan if rng.random() < 0.6 else x

    drive(model, LINE, farm.Fixed("lhs", 60)).predict({"x": np.linspace(0.1, 0.9, 9)})
    assert not recwarn.list


def test_no_interval_is_impossible_or_empty_where_runs_are_mostly_zero():
    def model(x, rng):
        return rng.exponential() * (rng.random() < x**3)

    result = drive(model, LINE, farm.Fixed("lhs", 12, replicates=8))
    found = result.predict({"x": np.linspace(0, 1, 21)}, confidence=0.9)
    means, curve = analysis.means(result), analysis.main_effects(result)
    for low, high in [
        (found["y_low"], found["y_high"]),
        *(x[["low", "high"]].T.values for x in (means, curve)),
    ]:
        assert min(low) == 0
        assert (high > low).all()
    assert (means["se"] == 0).any()
    assert np.nanmin(np.array(report.curve(result).data[0].y, dtype=float)) == 0


def test_a_declared_bound_decides_over_the_runs():
    table = {"x": np.linspace(0, 0.8, 9), "y": np.linspace(1.5, 0.1, 9)}

    def at_end(**settings):
        return farm.from_table(table, "y", LINE, **settings).predict({"x": 1.0})["y"].item()

    assert at_end() == 0
    assert at_end(outputs={"y": farm.Output(low=-0.1)}) == -0.1
    assert at_end(outputs={"y": farm.Output(low=-np.inf)}) == pytest.approx(-0.25, abs=0.01)
