"""Rows that are means, with their standard errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import farm
from farm import analysis

X = np.linspace(0, 1, 15)
SE = np.where(np.arange(15) % 2, 0.5, 0.001)
MEANS = pd.DataFrame(
    {"x": X, "wait": np.sin(6 * X) + SE * np.random.default_rng(0).normal(size=15), "wait_se": SE}
)


def miss(result):
    grid = np.linspace(0, 1, 101)
    return np.sqrt(np.mean((result.predict({"x": grid}).wait.values - np.sin(6 * grid)) ** 2))


def test_the_metamodel_trusts_each_mean_as_far_as_its_error_says(folder):
    MEANS.to_csv("means.csv", index=False)
    result = farm.from_table("means.csv", "wait")
    assert miss(result) < 0.03
    result.report("means.html")
    here = {"store": "s.zarr", "cluster": "serial", "progress": False, "start_from": "means.csv"}
    with pytest.warns(UserWarning, match="Took over 15 runs of wait from"):
        farm.run(lambda x: {"wait": np.sin(6 * x)}, {"x": (0, 1)}, budget=17, **here)
    assert miss(farm.open("s.zarr")) < 0.03


def test_summaries_show_the_given_errors_and_weigh_means_of_one_point():
    table = {"x": [1, 1, 2, 3, 3], "y": [10, 20, 5, 1, 3], "y_se": [1, 2, 0.5, None, None]}
    result = farm.from_table(table, "y")
    assert result.points["y"].values == pytest.approx([12, 5, 2])
    assert result.points["y_se"].values == pytest.approx([0.8**0.5, 0.5, 1])
    means = analysis.means(result)
    half = [stats.norm.ppf(0.975) * 0.8**0.5, stats.norm.ppf(0.975) * 0.5]
    assert (means["high"] - means["mean"])[:2].tolist() == pytest.approx(half, rel=1e-4)
    pair = analysis.against_standard(result, standard={"x": 2}).iloc[0]
    assert (pair["difference"], pair["se"]) == pytest.approx((7, 1.05**0.5))
    assert pair["differs"]
    with pytest.raises(farm.InputError, match="are means"):
        analysis.quantiles(result)


def test_a_polynomial_s_errors_follow_from_the_given_ones():
    line = MEANS.assign(wait=1 + 2 * X + SE * np.random.default_rng(0).normal(size=15))
    result, coded = farm.from_table(line, "wait"), 2 * X - 1
    weighted = analysis.polynomial(result, estimation="gls")
    slopes, covariance = np.polyfit(coded, line["wait"], 1, w=1 / SE, cov="unscaled")
    assert weighted.coef_ == pytest.approx(slopes[:1])
    assert weighted.covariance_ == pytest.approx(covariance[::-1, ::-1])
    plain = analysis.polynomial(result).covariance_[1, 1]
    assert plain == pytest.approx((coded**2 @ SE**2) / (coded @ coded) ** 2)
    assert analysis.polynomial(farm.from_table(MEANS, "wait")).lack_of_fit().p_value < 0.01
