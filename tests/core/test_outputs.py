import math

import pytest

import farm
from farm import Output

QUIET = {"store": "s.zarr", "cluster": "serial", "progress": False}


def line(x):
    return {"wait": x, "cost": -x}


def run(**more):
    return farm.run(line, {"x": (1, 2)}, farm.Fixed("lhs", 4), **QUIET, **more)


def test_a_declaration_is_stored_and_may_change(folder):
    first = Output(unit="min", low=0, high=math.inf)
    run(outputs={"wait": first})
    history = farm.open("s.zarr").history
    assert (history.declared("wait"), history.declared("cost")) == (first, Output())
    run(outputs={"wait": {"unit": "h"}})
    assert farm.open("s.zarr").history.declared("wait") == Output(unit="h")


def test_a_declaration_of_no_output_stops_at_the_first_run(folder):
    with pytest.raises(farm.InputError, match='Did you mean "wait"'):
        run(outputs={"weit": Output(low=0)})
    assert farm.open("s.zarr").runs.status.values.tolist() == ["ok"]


def test_a_bound_that_a_run_contradicts_is_not_used():
    table, outputs = {"x": [1, 2, 3], "y": [1, -2, 3]}, {"y": Output(low=0, high=9)}
    with pytest.warns(UserWarning, match="low = 0, but 1 of its values .* such as -2"):
        result = farm.from_table(table, "y", outputs=outputs)
    assert result.history.declared("y") == Output(high=9)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"low": 2, "high": 1}, "not below"),
        ({"low": "0"}, "a number"),
        ({"high": math.nan}, "a number"),
        ({"units": "m"}, 'Did you mean "unit"'),
        (3, "farm.Output"),
        (len, "result.derive"),
    ],
)
def test_a_bad_declaration_is_refused(folder, given, words):
    with pytest.raises(farm.InputError, match=f'output "wait".*{words}'):
        run(outputs={"wait": given})
