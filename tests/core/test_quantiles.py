"""Quantiles of one run, and the share of randomness, against laws that are known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import farm
from tests.strategies.driver import drive

X = np.linspace(0.1, 0.9, 9)


def fitted(draw, points=120, replicates=5):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, points).repeat(replicates)
    return farm.from_table(pd.DataFrame({"x": x, "y": draw(x, rng)}), "y")


def quantiles(result, *shares, x=X):
    return result.predict({"x": x}, quantiles=shares)["y_quantile"].values


@cache
def skewed():
    return fitted(lambda x, rng: rng.exponential(np.exp(2 * x)))


def test_a_skewed_output():
    found = quantiles(skewed(), 0.1, 0.5, 0.9)
    reached = stats.expon.cdf(found, scale=np.exp(2 * X)[:, None])
    assert abs(reached - [0.1, 0.5, 0.9]).max() < 0.07
    assert reached.mean(axis=0) == pytest.approx([0.1, 0.5, 0.9], abs=0.04)  # two standard errors


def test_quantiles_never_cross_and_do_not_depend_on_what_else_is_asked():
    every = quantiles(skewed(), *np.linspace(0.005, 0.995, 199))
    assert (np.diff(every) >= 0).all()
    assert quantiles(skewed(), 0.5, x=X[:1])[0] == pytest.approx(every[0, 99])


def test_a_mostly_zero_output_has_quantiles_of_exactly_zero():
    result = fitted(
        lambda x, rng: (rng.random(len(x)) < 0.05 + 0.3 * x) * rng.exponential(1, len(x))
    )
    found = quantiles(result, 0.1, 0.5, 0.95)
    assert not found[:, :2].any()
    assert np.mean((0.05 + 0.3 * X) * np.exp(-found[:, 2])) == pytest.approx(0.05, abs=0.02)


def test_two_peaks_keep_their_places_as_their_weights_change():
    result = fitted(lambda x, rng: 10 * (rng.random(len(x)) < x) + rng.normal(0, 0.5, len(x)))
    found = quantiles(result, 0.1, 0.5, 0.9, x=[0.3, 0.7])
    np.testing.assert_allclose(found, [[-0.53, 0.28, 10.2], [-0.2, 9.72, 10.53]], atol=0.6)


@pytest.mark.filterwarnings("ignore:.*little but noise")
def test_a_skew_that_turns_round_though_mean_and_variance_stay():
    result = fitted(lambda x, rng: np.sign(x - 0.5) * (rng.exponential(1, len(x)) - 1), 120, 10)
    found = quantiles(result, 0.05, 0.95, x=[0.2, 0.8])
    np.testing.assert_allclose(found, [[-2, 0.95], [-0.95, 2]], atol=0.4)


def test_counts_have_whole_quantiles():
    found = quantiles(fitted(lambda x, rng: rng.poisson(2 + 6 * x), 40), 0.5, 0.9)
    assert not (found % 1).any()
    assert abs(found - stats.poisson.ppf([0.5, 0.9], 2 + 6 * X[:, None])).max() <= 1


def test_what_cannot_be_answered_is_said():
    for bad in ([0, 0.5], [90], [], "0.9", [np.nan]):
        with pytest.raises(farm.InputError, match="shares between 0 and 1"):
            skewed().predict({"x": 0.5}, quantiles=bad)
    with pytest.warns(UserWarning, match="600 runs cannot show the 0.999 quantile"):
        quantiles(skewed(), 0.999)
    design = farm.Fixed("factorial", replicates=20)
    result = drive(lambda rng: {"share": rng.random(), "path": rng.random(3)}, {}, design)
    median = result.predict({}, quantiles=[0.5])["share_quantile"]
    paired = drive(lambda rng: rng.random(), {}, design, common_random_numbers=True)
    with pytest.warns(UserWarning, match="20 random streams cannot show"):
        paired.predict({}, quantiles=[0.99])
    assert median.item() == np.sort(result.runs["share"])[9]
    with pytest.raises(farm.InputError, match="is a series"):
        result.predict({}, "path", quantiles=[0.5])


def test_sobol_indices_show_the_share_of_randomness():
    def model(a, b, rng):
        return 12**0.5 * (2 * a + b) + rng.normal(0, 5**0.5)

    result = drive(model, {"a": (0, 1), "b": (0, 1)}, farm.Fixed("lhs", points=60, replicates=5))
    table = farm.analysis.sobol(result, randomness=True)
    assert list(table.index) == ["a", "b", "(randomness)"]
    assert table["first"].sum() == pytest.approx(1, abs=0.02)
    assert (table["total_low"] < [0.4, 0.1, 0.5]).all()
    assert (table["total_high"] > [0.4, 0.1, 0.5]).all()
    assert (table["total_high"] - table["total_low"]).max() < 0.25
