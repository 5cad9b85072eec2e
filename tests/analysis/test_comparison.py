import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import farm
import simulators
from benchmarks.confidence import scenarios
from farm import InputError, analysis
from tests.strategies.driver import drive

RUNS = np.random.default_rng(0).normal([[0], [1], [4]], [[1], [2], [0.5]], (3, 12))


def test_means_match_students_interval():
    table = analysis.means(scenarios(RUNS), confidence=0.9)
    ends = stats.ttest_1samp(RUNS, 0, axis=1).confidence_interval(0.9)
    assert pytest.approx(np.array(ends)) == table[["low", "high"]].to_numpy().T


def test_an_event_that_was_never_seen_keeps_an_interval():
    table = analysis.means(scenarios(np.array([[0] * 10, [1] * 3 + [0] * 7])))
    for ones, (_, row) in zip([0, 3], table.iterrows(), strict=True):
        assert (row["low"], row["high"]) == pytest.approx(stats.binomtest(ones, 10).proportion_ci())


def test_variances_follow_bonetts_formula():
    runs = np.array([[15.83, 16.01, 16.24, 16.42, 15.33, 15.44, 16.88, 16.31]])
    row = analysis.variances(scenarios(runs)).iloc[0]
    y, z = runs[0], stats.norm.isf(0.025)
    kurtosis = 8 * ((y - stats.trim_mean(y, 0.25)) ** 4).sum() / (8 * y.var()) ** 2
    reach = z * 8 / (8 - z) * np.sqrt((kurtosis - 5 / 8) / 7)
    expected = 8 / (8 - z) * y.var(ddof=1) * np.exp([-reach, reach])
    assert [row["low"], row["high"]] == pytest.approx(expected)


def test_quantiles_match_scipy():
    table = analysis.quantiles(scenarios(RUNS), shares=[0.5, 0.9])
    assert list(table["quantile"]) == pytest.approx(np.quantile(RUNS, [0.5, 0.9], axis=1).T.ravel())
    ends = stats.quantile_test(RUNS[1]).confidence_interval()
    assert list(table.loc[(1, 0.5), ["low", "high"]]) == list(ends)
    assert table.loc[(1, 0.9), "high"] == np.inf


def test_tukey_kramer_matches_scipy():
    table = analysis.pairs(scenarios(RUNS, kept=np.arange(36) > 4), method="tukey")
    known, upper = stats.tukey_hsd(RUNS[0, 5:], *RUNS[1:]), np.triu_indices(3, 1)
    assert list(table["p_value"]) == pytest.approx(known.pvalue[upper])
    assert list(table["low"]) == pytest.approx(known.confidence_interval().low[upper])


def test_many_tukey_p_values_are_interpolated_well():
    runs = np.random.default_rng(1).normal(np.arange(17)[:, None] / 4, 1, (17, 4))
    table = analysis.pairs(scenarios(runs), method="tukey").iloc[:16:3]
    exact = stats.studentized_range.sf(table["difference"].abs() / table["se"] * 2**0.5, 17, 51)
    assert list(table["p_value"]) == pytest.approx(exact, abs=1e-5)


def test_unequal_variances_use_welch():
    p = stats.ttest_ind(RUNS[0], RUNS[1], equal_var=False).pvalue
    assert analysis.pairs(scenarios(RUNS))["p_value"][0, 1] == pytest.approx(1 - (1 - p) ** 3)


def test_common_random_numbers_pair_the_replicates_that_both_have():
    result = scenarios(RUNS, common=True, kept=~np.isin(np.arange(36), [0, 35]))
    known = stats.ttest_rel(RUNS[0, 1:11], RUNS[2, 1:11])
    assert analysis.pairs(result)["p_value"][0, 2] == pytest.approx(3 * known.pvalue)
    row = analysis.against_standard(result, standard={"x": 2}).loc[0]
    assert [row["low"], row["high"]] == pytest.approx(list(known.confidence_interval(0.975)))


def test_the_best_inventory_policy_stands_out():
    policies = {"s": [20, 20, 20, 40], "S": [40, 60, 80, 60]}
    strategy = farm.Fixed(policies, replicates=20)
    factors = {"s": [20, 40], "S": [40, 60, 80]}
    result = drive(simulators.inventory, factors, strategy, common_random_numbers=True)
    table = analysis.contenders(result)
    assert table[table["contender"]][["s", "S"]].to_numpy().tolist() == [[20, 60]]
    dearest = analysis.contenders(result, goal="max")
    assert dearest["contender"].iloc[0] and not dearest["contender"].iloc[-1]


def test_a_lucky_run_is_not_called_the_best():
    runs = np.random.default_rng(3).normal(0, [[0.1], [0.1], [10]], (3, 30))
    table = analysis.contenders(scenarios(runs))
    assert runs[2].min() < 10 * runs[:2].min() and table["contender"].all()
    assert "cannot tell which" in repr(table)


def test_single_runs_decide_nothing():
    result = scenarios(RUNS[:, :1])
    assert analysis.contenders(result)["contender"].all()
    for method in ("tukey", "welch", "paired"):
        assert not analysis.pairs(result, method=method)["differs"].any()
    assert "unknown at 3 points" in repr(analysis.variances(result))


def test_a_model_without_noise_is_compared_exactly():
    table = analysis.pairs(scenarios(np.array([[0.1] * 3, [0.1] * 3, [0.3] * 3])))
    assert list(table["differs"]) == [False, True, True]


def test_failed_runs_are_left_out_and_counted():
    def model(mean, rng):
        if rng.random() < 0.3:
            raise RuntimeError("lost")
        return mean + rng.normal()

    result = drive(model, {"mean": [0, 5]}, farm.Fixed("factorial", replicates=20), budget=31)
    table = analysis.means(result)
    assert list(table["n_failed"]) == list(result.points["n_failed"])
    assert list(table["mean"]) == pytest.approx(result.points["y"].to_numpy())
    assert set(table["mean (factor)"]) == {0, 5}
    assert f"{len(result.failures)} failed runs" in repr(table)


def test_replicates_of_one_point_give_a_mean_and_no_effects():
    result = farm.from_table({"y": RUNS[0]}, "y")
    assert analysis.means(result)["mean"].item() == pytest.approx(RUNS[0].mean())
    assert not analysis.against_standard(result, standard=0)["differs"].item()
    for function in (analysis.effects, analysis.sobol, analysis.tree, analysis.pairs):
        with pytest.raises(InputError, match="one point"):
            function(result)


def test_stores_files_and_frames_give_the_same(tmp_path):
    store, file = tmp_path / "queue.zarr", tmp_path / "queue.csv"
    strategy = farm.Fixed("factorial", replicates=4)
    settings = {"store": store, "cluster": "serial", "progress": False}
    result = farm.run(simulators.mm1, {"load": [0.3, 0.6]}, strategy, **settings)
    frame = result.runs.to_dataframe()[["load", "wait"]]
    frame.to_csv(file, index=False)
    for source in (store, str(file), frame):
        found = analysis.means(source, "wait")
        assert found.to_numpy() == pytest.approx(analysis.means(result).to_numpy())


def test_a_ratio_has_a_mean_but_no_variance():
    strategy, ratios = farm.Fixed("factorial", replicates=500), {"wait": ("waits", "customers")}
    result = drive(simulators.mm1_cycles, {"load": [0.2, 0.5]}, strategy, ratios=ratios)
    table = analysis.means(result).sort_values("load")
    assert (abs(table["mean"] - [0.25, 1]) < 3 * table["se"]).all()
    with pytest.raises(InputError, match="ratio of sums"):
        analysis.variances(result)


def test_an_answer_is_safe_in_a_notebook():
    page = analysis.means({"<i>": ["<b>"] * 2 + ["c"], "<y>": [1, 2, 3]}, "<y>")._repr_html_()
    assert "&lt;y&gt;" in page and "<y>" not in page and "<i>" not in page


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda r: analysis.means(r, "yy"), 'Did you mean "y"'),
        (lambda r: analysis.means(pd.DataFrame({"y": [1]})), "which column"),
        (lambda r: analysis.means([1, 2]), "Give a Result"),
        (lambda r: analysis.quantiles(r, shares=[50]), "between 0 and 1"),
        (lambda r: analysis.pairs(r, method="tuckey"), 'Did you mean "tukey"'),
        (lambda r: analysis.contenders(r, goal="best"), '"min" or "max"'),
        (lambda r: analysis.against_standard(r, standard={"x": 9}), "standard"),
        (lambda r: analysis.polynomial(r, selct=True), 'Did you mean "select"'),
    ],
)
def test_bad_input_is_explained(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt(scenarios(RUNS))


def test_importing_loads_no_engine_and_no_plotting():
    heavy = "{'dask', 'distributed', 'plotly', 'matplotlib', 'farm.engine', 'farm.api'}"
    code = f"import sys, farm.analysis; sys.exit(sorted({heavy} & set(sys.modules)) or 0)"
    subprocess.run([sys.executable, "-c", code], check=True)
