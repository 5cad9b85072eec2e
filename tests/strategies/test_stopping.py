"""When a strategy says that its runs are enough, they are."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from scipy import stats

import farm
from tests.strategies.driver import drive


@pytest.mark.parametrize(("share", "runs"), [(1.01, 3), (0.99, 4)])
def test_a_precision_is_judged_by_students_interval(share, runs):
    values = [9.0, 10.0, 11.0]
    precision = share * stats.t.ppf(0.975, 2) * stats.sem(values) / 10
    draws = cycle(values)
    design = farm.Fixed("lhs", replicates=3, precision=precision)
    assert drive(lambda: next(draws), {}, design).runs.sizes["run"] == runs


def test_an_overconfident_metamodel_does_not_stop_a_design_early(monkeypatch):
    """Its standard errors are made twenty times too small. Left-out points still show that."""
    predict, validate = farm.Kriging.predict, farm.Kriging.validate

    def boastful_predict(self, X, return_std=False):
        if not return_std:
            return predict(self, X)
        mean, sd = predict(self, X, return_std=True)
        return mean, sd / 20

    def boastful_validate(self):
        found = validate(self)
        return replace(found, std=found.std / 20)

    def hills(a, b):
        return np.sin(7 * a) * np.cos(5 * b)

    with monkeypatch.context() as patch:
        patch.setattr(farm.Kriging, "predict", boastful_predict)
        patch.setattr(farm.Kriging, "validate", boastful_validate)
        design = farm.Sequential(accuracy=0.05)
        result = drive(hills, {"a": (0, 1), "b": (0, 1)}, design, budget=120)
    a, b = np.random.default_rng(0).random((2, 1000))
    miss = result.predict({"a": a, "b": b})["y"].values - hills(a, b)
    assert result.stopped == "accuracy"
    assert np.sqrt(np.mean(miss**2)) < 0.075 * hills(a, b).std()
