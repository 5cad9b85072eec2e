"""Equations, and regions that points drawn at random would miss."""

import numpy as np
import pytest
from scipy import stats

import designs
from designs import Integer, Region

SHARES = {f"w{i}": (0, 1) for i in range(10)}
SUM = " + ".join(SHARES)


@pytest.mark.parametrize(
    ("constraint", "first"),
    [
        (f"{SUM} == 1", stats.beta(1, 9)),
        (f"{SUM} <= 1", stats.beta(1, 10)),
        (f"abs({SUM} - 1) < 1e-6", stats.beta(1, 9)),
        (" < ".join(SHARES), stats.beta(1, 10)),
        (lambda **shares: sum(shares.values()) <= 1, stats.beta(1, 10)),
    ],
)
def test_a_sample_of_a_thin_region_is_even(constraint, first):
    region = Region(SHARES, constraint)
    values = region.sample(500, 0)
    assert len(np.unique(values, axis=0)) == 500
    assert region.feasible(values).all()
    assert stats.kstest(values[:, 0], first.cdf).pvalue > 0.001


def test_whole_shares_sum_exactly_and_evenly():
    values = Region(dict.fromkeys(SHARES, Integer(0, 50)), f"{SUM} == 50").sample(500, 0)
    assert (values.sum(axis=1) == 50).all()
    assert (values == values.round()).all()
    # Of the ways to share 50 among 10, those that leave the first empty are 9 in 59.
    assert (values == 0).mean() == pytest.approx(9 / 59, abs=0.02)


def test_a_nonlinear_equation_is_met_all_along():
    a, b = Region({"a": (0.1, 5), "b": (0.1, 5)}, "a * b == 1").sample(200, 0).T
    assert a * b == pytest.approx(1, rel=1e-9)
    assert a.min() < 0.25
    assert a.max() > 4.5


@pytest.mark.parametrize("design", designs.SIZED)
def test_every_space_filling_design_keeps_to_an_equation(design, recwarn):
    factors = {"a": (10, 80), "b": (0, 100), "c": (0, 30), "heat": (0, 1)}
    values = designs.build(design, Region(factors, "a + b + c == 100"), 17, rng=0)
    assert len(np.unique(values, axis=0)) == 17
    assert values[:, :3].sum(axis=1) == pytest.approx(100, rel=1e-12)
    assert (np.ptp(values, axis=0) > np.array([70, 90, 30, 1]) / 2).all()


def test_a_projection_is_the_nearest_point_and_keeps_what_it_is_told_to():
    region = Region(dict.fromkeys("abc", (0, 1)), "a + b + c == 1")
    moved = region.project([[0.5, 0.4, 0.4], [1, 0.8, 0.1], [0.2, 0.3, 0.5]])
    assert moved == pytest.approx(np.array([[0.4, 0.3, 0.3], [0.6, 0.4, 0], [0.2, 0.3, 0.5]]))
    assert region.project([[0.6, 0.3, 0.3]], keep=[0])[0] == pytest.approx([0.6, 0.2, 0.2])
