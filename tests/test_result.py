import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import farm
import simulators
from tests.strategies.driver import drive


def model(x, kind, rng):
    if rng.random() < 0.1:
        raise RuntimeError("unlucky")
    return {"a": x + 5 * (kind == "up") + rng.normal(0, 0.05), "b": -x + rng.normal(0, 0.05)}


FACTORS = {"x": (0, 1), "kind": ["down", "up"]}
COMMON = {"common_random_numbers": True}


@pytest.fixture(scope="module")
def result():
    return drive(model, FACTORS, farm.Fixed("lhs", 16, 6), workers=5, arrival=1)


def test_points_agree_with_pandas(result):
    runs = result.runs.to_dataframe()
    expected = runs.groupby("point").a.agg(["count", "mean", "sem"])
    points = result.points.to_dataframe()
    np.testing.assert_allclose(points[["n_ok", "a", "a_se"]], expected)
    assert points.n_failed.sum() == (runs.status == "error").sum() == len(result.failures) > 0


def test_nothing_depends_on_the_order_of_arrival(result):
    other = drive(model, FACTORS, farm.Fixed("lhs", 16, 6), workers=9, arrival=2)
    assert not other.runs.equals(result.runs)
    xr.testing.assert_identical(other.points, result.points)


def test_predictions_take_a_mapping_or_a_frame(result):
    points = {"kind": ["up", "down"], "x": 0.5}
    answer = result.predict(points)
    assert list(answer.data_vars) == ["a", "a_sd", "b", "b_sd"]
    assert (abs(answer.a - [5.5, 0.5]) < 4 * answer.a_sd).all()
    assert (answer.a_sd < 0.1).all()
    xr.testing.assert_identical(result.predict(pd.DataFrame(points)), answer)
    frame = pd.DataFrame(points)
    np.testing.assert_allclose(result.metamodel("b").predict(frame), answer.b)


def test_predictions_name_what_is_wrong(result):
    with pytest.raises(farm.InputError, match='"kind" is missing'):
        result.predict({"x": [0.5]})
    with pytest.raises(farm.InputError, match=r'no output "aa". Did you mean "a"'):
        result.metamodel("aa")
    with pytest.warns(UserWarning, match='outside the range of "x"'):
        result.predict({"x": 2, "kind": "up"})


def said(result, point):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result.predict(point)
    return " ".join(str(each.message) for each in caught)


def shifted(x, rng):
    return np.sin(4 * x) + rng.normal(0, 0.3)


def test_errors_that_points_share_count_in_the_standard_error():
    """All points are off by the mean of the same nine draws, whose deviation is 0.1."""
    found = []
    for seed in range(12):
        result = drive(shifted, {"x": (0, 1)}, farm.Fixed("lhs", 40, 9), seed=seed, **COMMON)
        curve = farm.analysis.main_effects(result, steps=3)
        found.append([result.predict({"x": 0.5}).y_sd.item(), curve["se"].iloc[1]])
    assert np.sqrt(np.mean(np.square(found), axis=0)) == pytest.approx([0.1, 0.1], rel=0.25)


@pytest.mark.parametrize(("replicates", "warns"), [(1, True), (3, False)])
def test_predictions_from_one_shared_stream_say_so(replicates, warns):
    result = drive(shifted, {"x": (0, 1)}, farm.Fixed("lhs", 20, replicates), **COMMON)
    assert ("same random numbers" in said(result, {"x": 0.5})) == warns


@pytest.mark.parametrize(("replicates", "warns"), [(5, True), (200, False)])
def test_a_ratio_of_few_runs_is_said_to_be_biased(replicates, warns):
    design, ratios = farm.Fixed("lhs", 8, replicates), {"wait": ("waits", "customers")}
    result = drive(simulators.mm1_cycles, {"load": (0.1, 0.7)}, design, ratios=ratios)
    assert ("biased" in said(result, {"load": 0.5})) == warns
    assert ("biased" in repr(farm.analysis.effects(result))) == warns


def test_failures_that_differ_only_in_numbers_are_one_reason():
    def fussy(x):
        raise RuntimeError(f"too hot: {x:.3f}" if x > 0.3 else "too cold")

    result = drive(fussy, {"x": (0, 1)}, farm.Fixed("lhs", 10))
    assert re.search(r"7 × \w+: too hot: 0\.\d+\s+3 × \w+: too cold", repr(result))


def test_a_ratio_has_the_regenerative_estimate_and_standard_error():
    result = drive(
        simulators.mm1_cycles,
        {"load": [0.5, 0.7]},
        farm.Fixed("factorial", replicates=200),
        ratios={"wait": ("waits", "customers")},
    )
    assert result.outputs == ["wait"]
    for point, runs in result.runs.to_dataframe().groupby("point"):
        ratio = runs.waits.sum() / runs.customers.sum()
        covariance = np.cov(runs.waits, runs.customers)
        variance = covariance[0, 0] + ratio**2 * covariance[1, 1] - 2 * ratio * covariance[0, 1]
        found = result.points.sel(point=point)
        assert found.wait == pytest.approx(ratio)
        assert found.wait_se == pytest.approx(np.sqrt(variance / 200) / runs.customers.mean())


def test_the_mean_and_spread_of_large_numbers_are_exact(reference_data):
    points = farm.from_table(reference_data / "nist_numacc4.csv", "y").points
    assert points.y.item() == pytest.approx(10000000.2, abs=1e-8)
    assert points.y_se.item() * np.sqrt(1001) == pytest.approx(0.1, rel=1e-7)


def test_a_table_gives_what_its_store_gives(result):
    with pytest.warns(UserWarning, match="not a finite number"):
        again = farm.from_table(result.runs.to_dataframe(), ["a", "b"])
    assert list(again.factors) == ["x", "kind"]
    assert "seed" not in {*again.runs, *again.failures}
    columns = ["x", "kind", "n_ok", "n_failed", "a", "b_se"]
    ours, theirs = (
        each.points.to_dataframe()[columns].sort_values("x") for each in (again, result)
    )
    pd.testing.assert_frame_equal(ours.reset_index(drop=True), theirs.reset_index(drop=True))


def test_the_metamodel_takes_booleans_in_whichever_order_they_were_listed():
    result = drive(
        lambda on: 5.0 * on, {"on": [True, False]}, farm.Fixed("factorial", replicates=3)
    )
    predicted = result.metamodel().predict(pd.DataFrame({"on": [False, True]}))
    np.testing.assert_allclose(predicted, [0, 5], atol=1e-3)
