"""Factors as people write them: steps, objects, distributions and conditions."""

import enum
import json
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import designs
from designs import Choice, Continuous, Integer, Region


def stored(region):
    return Region.from_json(json.loads(json.dumps(region.to_json(), allow_nan=False)))


@pytest.mark.parametrize(
    ("given", "levels"),
    [
        ({"low": 0.8, "high": 1.0, "step": 0.1}, (0.8, 0.9, 1.0)),
        ({"low": 0, "high": 0.35, "step": 0.1}, (0.0, 0.1, 0.2, 0.3)),
        (Continuous(0, 1, step=1 / 3), (0.0, 1 / 3, 2 / 3, 1.0)),
        ({"low": 5, "high": 21, "step": 5}, (5, 10, 15, 20)),
        (Integer(-2, 2, step=2), (-2, 0, 2)),
    ],
)
def test_a_range_in_steps_has_the_values_that_one_would_write(given, levels):
    assert repr(Region({"a": given}).factors["a"].levels) == repr(levels)


@pytest.mark.parametrize(
    "levels",
    [
        [None, 5, 10],
        [(1, 2), (2, 3)],
        [5, 10, math.inf],
        [[1, 2], [3], []],
        [{"a": 1}, {"a": -math.inf}],
        ["none", None, False],
    ],
)
def test_odd_levels_reach_the_model_and_survive_a_store_and_a_table(levels):
    region = stored(Region({"a": levels}))
    values = designs.build("factorial", region)
    assert repr(region.arguments(values)["a"]) == repr(levels)
    text = [str(cell) for cell in region.decode(values)["a"]]
    for table in ({"a": levels}, {"a": text}, region.decode(values)):
        assert region.encode(table).tolist() == values.tolist()
    assert region.encode({"a": levels[0]}).tolist() == [[0]]


class Rule(enum.Enum):
    FIFO = 1
    LIFO = 2


@dataclass
class Plant:
    machines: int


class Bare:
    def __init__(self, size):
        self.size, self.me = size, self


@pytest.mark.parametrize(
    "make",
    [
        lambda n: pd.DataFrame({"monday": [3, n], "tuesday": [5, 6]}),
        lambda n: np.full((2, 2), n),
        lambda n: {"north": np.arange(n), "south": {n, "x"}},
        lambda n: {"mean": n, "sd": 1},
        lambda n: lambda x: x + n,
        Plant,
        Bare,
        Rule,
    ],
)
def test_an_object_is_a_fixed_input_known_by_its_content(make):
    thing = make(1)
    region = Region({"x": (0, 1), "input": thing})
    assert region.names == ["x"]
    assert region.part([0]).arguments([[0.5]])["input"][0] is thing
    assert stored(region) == Region({"x": (0, 1), "input": make(1)})
    assert stored(region) != Region({"x": (0, 1), "input": make(2)})


def test_a_list_in_a_list_is_one_fixed_list():
    assert stored(Region({"weights": [[1, 2, 3]]})).constants == {"weights": [1, 2, 3]}


def test_a_constraint_takes_the_micro_sign_as_it_is_spelt():
    region = Region({"λ": (0, 1), "µ": (0, 1)}, "λ < µ")
    assert region.feasible([[0.2, 0.5], [0.5, 0.2]]).tolist() == [True, False]


def test_a_constraint_names_an_odd_factor_between_backticks():
    region = Region({"wander?": [True, False], "q time": [1, 2]}, "`wander?` and `q time` > 1")
    assert region.arguments(region.sample(4, 0)) == {"wander?": [True], "q time": [2]}


def test_constraints_see_none_infinity_and_objects():
    region = Region(
        {"cap": [None, 5, 10, math.inf], "pair": [(1, 2), (2, 1)]},
        ["cap == None or cap > 7", lambda pair: pair[0] < pair[1]],
    )
    found = region.arguments(np.sort(region.sample(8, 0), axis=0))
    assert found == {"cap": [None, 10, math.inf], "pair": [(1, 2)] * 3}


@pytest.mark.parametrize(
    ("given", "truth", "ends"),
    [
        (stats.norm(5, 2), stats.norm(5, 2), (5 - 2 * 3.719, 5 + 2 * 3.719)),
        ({"distribution": {"name": "expon", "scale": 3}}, stats.expon(scale=3), (0, 27.631)),
        (stats.beta(2, 3), stats.beta(2, 3), (0, 1)),
        ({"low": 0, "distribution": "norm"}, stats.halfnorm(), (0, 3.891)),
    ],
)
def test_a_distribution_needs_no_range(given, truth, ends):
    region = stored(Region({"a": given}))
    assert region.bounds[0] == pytest.approx(ends, abs=1e-3)
    assert stats.kstest(designs.build("lhs", region, 500, rng=0)[:, 0], truth.cdf).statistic < 0.003


NESTED = {
    "load": (0, 1),
    "order": Choice(["size", "age"], when="batch > 3"),
    "batch": Integer(2, 5, when="rule == 'batched'"),
    "rule": ["single", "batched"],
}


def test_a_factorial_varies_a_factor_only_where_it_applies():
    region = stored(Region(NESTED | {"load": 1}))
    found = region.arguments(designs.build("factorial", region))
    expected = [
        (None, None),
        (2, None),
        (3, None),
        (4, "age"),
        (4, "size"),
        (5, "age"),
        (5, "size"),
    ]
    assert sorted(zip(found["batch"], found["order"], strict=True), key=str) == sorted(
        expected, key=str
    )


@pytest.mark.parametrize("design", ["lhs", "maximin", "sobol", "one_at_a_time"])
def test_conditional_factors_are_empty_where_they_do_not_apply(design):
    region = Region(NESTED, "batch != 2")
    values = designs.build(design, region, rng=0)
    table = pd.DataFrame(region.decode(values))
    assert table["batch"].isna().tolist() == (table["rule"] == "single").tolist()
    assert (table["order"] != "").tolist() == (table["batch"] > 3).tolist()
    assert set(table["rule"]) == {"single", "batched"}
    assert 2 not in set(table["batch"])
    assert region.encode(table).tolist() == values.tolist()


def test_points_that_differ_only_in_what_does_not_apply_are_one():
    region = Region(NESTED)
    values = region.encode({"load": 0, "rule": "single", "batch": [2, 5, None]})
    assert len(np.unique(values, axis=0)) == 1
    with pytest.raises(ValueError, match='"batch" is None in row 2'):
        region.encode({"load": 0, "rule": ["single", "batched"], "batch": None})
