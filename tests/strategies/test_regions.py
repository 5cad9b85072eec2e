"""Strategies, analyses and the report in regions with equations and conditional factors."""

import numpy as np
import pytest

import farm
from farm import analysis, report
from tests.strategies.driver import drive

SHARES, SUM = dict.fromkeys("abc", (0, 1)), "a + b + c == 1"


def blend(a, b, c, rng):
    return a + 2 * b + 6 * a * c + rng.normal(0, 0.01)


@pytest.mark.parametrize(
    "strategy",
    [
        farm.Sequential(),
        farm.Sequential("jackknife"),
        farm.SelectBest("lhs", 0.1, points=4, replicates=3),
    ],
    ids=["imse", "jackknife", "selection"],
)
def test_every_run_is_a_blend(strategy):
    runs = drive(blend, SHARES, strategy, budget=24, workers=8, constraints=SUM).runs
    assert len(set(runs.point.values)) >= 4
    assert (runs.a + runs.b + runs.c).values == pytest.approx(1)


def test_the_best_blend_is_found_and_each_share_s_effect_shown():
    result = drive(blend, SHARES, farm.Optimize("max"), budget=30, workers=5, constraints=SUM)
    assert list(result.conclusion.best.values()) == pytest.approx([7 / 12, 0, 5 / 12], abs=0.03)
    # With b held, a is even on [0, 1 − b].
    curve = analysis.main_effects(result, factors=["b"]).query("value < 0.9")
    b = curve["value"].astype(float)
    assert len(curve) > 5
    assert curve["mean"].values == pytest.approx((1 - b) / 2 + 2 * b + (1 - b) ** 2, abs=0.08)
    assert all(np.isfinite(np.array(x.y, float)).any() for x in report.slices(result).data)


def test_the_best_point_is_found_within_a_branch(folder):
    def line(rule, load, rng, batch=1):
        return load * (1 + (batch - 3) ** 2 / 5) + rng.normal(0, 0.02)

    batch = farm.Integer(2, 8, when="rule == 'batched'")
    factors = {"rule": ["single", "batched"], "load": (1, 2), "batch": batch}
    result = drive(line, factors, farm.Optimize("min"), budget=36, workers=6)
    assert result.conclusion.best == {
        "rule": "batched",
        "load": pytest.approx(1, abs=0.05),
        "batch": 3,
    }
    single = result.predict({"rule": "single", "load": 1.5, "batch": [2, 8]}).y.values
    assert single[0] == pytest.approx(single[1], rel=1e-12)
    assert single[0] == pytest.approx(2.7, abs=0.15)
    assert "batch" in analysis.effects(result).index
    assert all(np.isfinite(np.array(x.y, float)).any() for x in report.slices(result).data)
