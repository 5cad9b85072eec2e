import numpy as np
import pytest
from scipy import stats

from farm.stats.sample import Sample
from farm.stats.student import half_width, p_value


def test_equal_runs_have_exactly_their_value_and_no_variance():
    """Rounding would pass for noise, and a deterministic model for a random one."""
    values = np.random.default_rng(0).random(50)
    summary = Sample(np.arange(50).repeat(7), values.repeat(7)).summary
    assert summary.mean.tolist() == values.tolist()
    assert not summary.variance.any()


def test_half_widths_and_p_values_are_students():
    freedom, se = np.array([1, 2.5, 30, np.inf]), np.array([1, 2, 3, 4.0])
    half = half_width(se, freedom, 0.1)
    assert half == pytest.approx(stats.t.ppf(0.95, freedom) * se)
    assert p_value(-half, se, freedom) == pytest.approx([0.1] * 4)


def test_one_run_has_no_interval_and_no_error_has_no_width():
    np.testing.assert_array_equal(half_width(np.array([np.nan, 0]), [0, 0], 0.05), [np.nan, 0])
