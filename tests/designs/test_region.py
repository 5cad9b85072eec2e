import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from designs import Choice, Continuous, Integer, Region, spread_order
from tests.designs.measures import distinct, seeded

FACTORS = {
    "load": (0.1, 0.9),
    "rate": Continuous(1e-3, 7, log=True, unit="1/s", sign=-1),
    "days": np.int64(30),
    "servers": Integer(1, 12),
    "buffer": {"low": 1, "high": 1000, "integer": True, "log": True},
    "rule": ["fifo", "lifo", "2"],
    "batch": np.array([50, 5, 10]),
    "warm": [True, False],
    "demand": Continuous(0, 10, role="noise", distribution=stats.gamma(2, scale=1.5)),
    "site": "north",
}


def test_importing_loads_numpy_alone():
    code = "import sys, designs; print(sorted({'scipy', 'pandas', 'farm'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_attributes():
    region = Region(FACTORS)
    assert region.names == [name for name in FACTORS if name not in ("days", "site")]
    assert region.constants == {"days": 30, "site": "north"}
    assert (region.k, region.size) == (8, math.inf)
    assert (region.categorical, region.logarithmic) == ([4, 6], [1, 3])
    assert region.bounds[4:7].tolist() == [[0, 2], [5, 50], [0, 1]]
    assert Region({"a": range(5), "b": Integer(-1, 1), "c": (2, 2), "d": ["x"]}).size == 15


def test_points_survive_the_users_terms_and_a_table_of_text():
    region = Region(FACTORS)
    values = region.sample(50, 0)
    columns = region.decode(values)
    assert list(columns) == list(FACTORS)
    kinds = [type(column.tolist()[0]) for column in columns.values()]
    assert kinds == [float, float, int, int, int, str, int, bool, float, str]
    assert np.array_equal(region.encode(columns), values)
    spelt = pd.DataFrame({name: list(map(str, x.tolist())) for name, x in columns.items()})
    assert np.array_equal(region.encode(spelt.assign(warm=spelt.warm.str.upper())), values)


def test_json_and_pickle_round_trips():
    region = Region(FACTORS, ["load < rate", lambda servers: servers > 1])
    described = json.loads(json.dumps(region.to_json()))
    assert described["factors"]["demand"]["distribution"] == {"name": "gamma", "a": 2, "scale": 1.5}
    again = Region.from_json(described)
    assert again.to_json() == described
    assert again.factors == region.factors
    assert again.constraints == ("load < rate",)
    assert pickle.loads(pickle.dumps(again)) == again


@seeded(60)
@given(st.floats(-1e12, 1e12), st.floats(1e-3, 1e12), st.booleans())
def test_ends_are_exact_and_zero_has_no_sign(low, width, log):
    low = abs(low) + 1e-9 if log else low
    region = Region({"x": Continuous(low, low + width, log=log)})
    values = region.scale([[0], [0.5], [1]])[:, 0]
    assert (values[0], values[2]) == (low, low + width)
    assert not np.signbit(values[values == 0]).any()
    assert region.unscale(values[[0, 2], None]).ravel().tolist() == [0, 1]


@seeded(60)
@given(st.integers(1, 10**6), st.integers(1, 300), st.booleans())
def test_every_integer_comes_back_from_the_unit_cube(low, width, log):
    region = Region({"n": Integer(low, low + width, log=log)})
    values = np.arange(low, low + width + 1.0)[:, None]
    assert np.array_equal(region.scale(region.unscale(values)), values)


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (9, 12)])
def test_a_distribution_is_truncated_to_the_range(low, high):
    region = Region({"x": {"low": low, "high": high, "distribution": {"name": "norm"}}})
    unit = np.linspace(0, 1, 9)[:, None]
    assert region.scale(unit) == pytest.approx(stats.truncnorm(low, high).ppf(unit))
    assert region.unscale(region.scale(unit)) == pytest.approx(unit)


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        ((0.9, 0.1), "has low = 0.9 above high = 0.1. Swap them."),
        ((0, math.inf), "finite"),
        ((1, 2, 3), "a list for levels"),
        (("a", "b"), "a list for levels"),
        ([], "no levels"),
        ([1, 1.0], "twice"),
        ({"a", "b"}, "Give a list"),
        ({"min": 0, "max": 1}, 'unknown key "min".*list of its own'),
        ({"low": 0, "high": 1, "step": 0}, "above zero"),
        ({"low": 0, "high": 1, "step": 1e-9}, "100,000 steps"),
        ({"low": 1, "high": 9, "step": 1, "log": True}, "both step and a log"),
        ({"low": 1, "high": 9, "step": 0.5, "integer": True}, "step = 0.5"),
        ([None, "None"], "twice"),
        ([{"python": "open('x')"}], "Give a value such as"),
        (stats.poisson(2), "continuous"),
        ({"low": 0, "high": 1, "when": "lod > 1"}, 'when.*"lod > 1" names "lod"'),
        ({"low": 0, "high": 1, "when": "load > 1"}, "back to itself"),
        (range(10**12), "more than 100,000 levels"),
        ({"low": 0, "hihg": 1}, 'Did you mean "high"'),
        ({"low": 0}, "no high"),
        ({"low": 0, "high": 1, "log": True}, "above zero"),
        ({"low": 0.5, "high": 3, "integer": True}, "whole number"),
        ({"levels": [1, 2], "low": 0}, "Remove one"),
        ({"levels": [1, 2], "role": "nois"}, 'Did you mean "noise"'),
        ({"levels": [1, 2], "sign": 2}, "sign = 2"),
        ({"low": 0, "high": 1, "distribution": "normal"}, 'Did you mean "norm"'),
        ({"low": 0, "high": 1, "distribution": "gamma"}, "without a"),
        ({"low": 0, "high": 1, "distribution": stats.norm(0, -1)}, "impossible"),
        ({"low": 0, "high": 1, "distribution": stats.uniform(5, 1)}, "no probability"),
        ({"low": 0, "high": 1, "distribution": stats.poisson(2)}, "continuous"),
    ],
)
def test_a_bad_factor_is_named(factor, message):
    with pytest.raises(ValueError, match=f'^factor "load" .*{message}'):
        Region({"load": factor})


def test_the_number_of_factors_is_limited():
    with pytest.raises(ValueError, match="limit is 10,000"):
        Region({f"x{j}": (0, 1) for j in range(10_001)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": [0.5, 2]}, '"x" is 2 in row 2, outside'),
        ({"x": [0.5, math.nan]}, '"x" is nan in row 2'),
        ({"x": "half"}, '"x" is "half" in row 1'),
        ({"n": 2.5}, '"n" is 2.5 in row 1. Give a whole'),
        ({"size": 7}, '"size" is 7 in row 1, which is not one'),
        ({"rule": ["fifo", "lifoo"]}, 'row 2.*Did you mean "lifo"'),
        ({"days": 31}, "constant at 30"),
        ({"x": [0, 1], "n": [1, 2, 3]}, '"n" has 3 values'),
    ],
)
def test_a_bad_cell_is_named_with_its_row(change, message):
    region = Region(
        {"x": (0, 1), "n": Integer(1, 3), "size": [5, 10], "rule": ["fifo", "lifo"], "days": 30}
    )
    with pytest.raises(ValueError, match=message):
        region.encode({"x": 0.5, "n": 2, "size": 5, "rule": "fifo"} | change)


def test_encoding_broadcasts_and_may_go_outside():
    region = Region({"x": (0, 1), "n": Integer(1, 3), "mixed": Choice([1, "1", True])})
    values = region.encode({"x": 2, "n": 2.5, "mixed": [True, "1", 1]}, inside=False)
    assert values.tolist() == [[2, 2.5, 2], [2, 2.5, 1], [2, 2.5, 0]]
    with pytest.raises(ValueError, match=r'"mixed" is missing.*"mixd"'):
        region.encode({"x": 0, "n": 1, "mixd": 1})


def test_a_region_with_no_varying_factor_has_one_point():
    region = Region({"days": 30})
    assert (region.size, region.sample(5, 0).shape, region.encode({}).shape) == (1, (1, 0), (1, 0))
    assert region.decode(np.empty((2, 0)))["days"].tolist() == [30, 30]


def test_a_sample_is_uniform_over_the_feasible_part():
    values = Region({"a": (0, 1), "b": (0, 1)}, "a < b").sample(500, 1)
    assert distinct(values) == 500
    assert (values[:, 0] < values[:, 1]).all()
    assert values.mean(axis=0) == pytest.approx([1 / 3, 2 / 3], abs=0.005)


def test_a_discrete_sample_finds_every_point():
    region = Region({"a": Integer(1, 100, log=True), "b": Integer(1, 100)}, "a + b >= 198")
    found = sorted(region.sample(50, 0).tolist())
    assert found == [[98, 100], [99, 99], [99, 100], [100, 98], [100, 99], [100, 100]]


@pytest.mark.parametrize(
    ("factors", "constraint", "message"),
    [
        ({"a": (2, 3), "b": (0, 1)}, "a < b", 'points tried meets "a < b"'),
        ({"a": [2, 3], "b": [0, 1]}, "a < b", "its 4 points"),
        ({"a": 2, "b": 1}, "a < b", "Loosen"),
        ({"a": (0, 1), "b": (0, 1)}, "a + b == 3", "Loosen"),
        ({"a": (0, 1), "b": (0, 1)}, lambda a, b: a == 3 * b + 0.1, "equation as text"),
    ],
)
def test_an_empty_region_is_reported(factors, constraint, message):
    with pytest.raises(ValueError, match=f"The region is empty.*{message}"):
        Region(factors, constraint).sample(3, 0)


def test_a_nearly_empty_region_says_what_it_found():
    with pytest.warns(UserWarning, match="of the 50 points wanted"):
        assert 0 < len(Region({"a": (0, 1)}, "a * (1 - a) == 0").sample(50, 0)) < 50


@pytest.mark.parametrize("side", [20, 120])
def test_every_prefix_of_the_order_covers_the_region(side):
    unit = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    order = spread_order(unit)
    assert sorted(order) == list(range(side**2))
    for count in (9, 36, 100):
        gaps = np.linalg.norm(unit[:, None] - unit[order[:count]], axis=2).min(axis=1)
        # Taking the farthest point is within twice the best, and a square grid bounds the best.
        assert gaps.max() <= 2 * math.sqrt(0.5 / count)


def test_repeats_come_last_in_the_order():
    unit = np.array([[0.0], [0.0], [0.5], [1.0]])
    assert spread_order(unit).tolist() == [2, 0, 3, 1]
