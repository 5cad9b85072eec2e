"""Which runs count for an output, and how they are summed up."""

import numpy as np
import pandas as pd
import pytest

import farm
from farm import analysis

pytestmark = pytest.mark.filterwarnings("ignore:.*Such values are left out")
RATIOS = {"each": ("total", "count")}


def cycles(no_total, no_count):
    """At each x, the total is x times the count."""
    x, count = np.repeat([1.0, 2.0, 3.0], 4), np.tile([1.0, 2.0, 4.0, 8.0], 3)
    runs = pd.DataFrame({"x": x, "total": x * count, "count": count})
    runs.loc[no_total, "total"] = runs.loc[no_count, "count"] = np.nan
    return runs


@pytest.mark.parametrize("named", ["each", ["total", "count"]])
@pytest.mark.parametrize("gaps", [([0], [11]), ([0, 5], []), ([], [4]), ([1], [1, 2])], ids=str)
def test_a_ratio_pairs_its_parts_by_run(named, gaps):
    result = farm.from_table(cycles(*gaps), named, ["x"], ratios=RATIOS)
    assert result.points["each"].values == pytest.approx([1, 2, 3])
    assert result.points["each_se"].values == pytest.approx([0, 0, 0], abs=1e-12)
    assert analysis.means(result, "each")["n_ok"].sum() == 12 - len({*gaps[0], *gaps[1]})


def test_a_run_counts_for_the_outputs_that_it_gave():
    history = farm.from_table(cycles([0], [11]), "each", ["x"], ratios=RATIOS).history
    left_out = {name: np.flatnonzero(~history.usable(name)).tolist() for name in history.values}
    assert left_out == {"total": [0], "count": [11]}
    assert np.flatnonzero(~history.usable("each")).tolist() == [0, 11]


def test_a_summary_has_a_row_for_every_point():
    table = {"x": [1, 1, 1, 2, 3], "y": [1.0, 2.0, 6.0, 5.0, np.nan]}
    summary = farm.from_table(table, "y").history.summary()
    assert summary.n.tolist() == [3, 1, 0]
    np.testing.assert_allclose(summary.mean, [3, 5, np.nan])
    np.testing.assert_allclose(summary.variance, [7, np.nan, np.nan])
    np.testing.assert_allclose(summary.standard_error, [(7 / 3) ** 0.5, np.nan, np.nan])


def test_a_part_of_a_ledger_keeps_its_runs_and_their_failures():
    ledger = farm.from_table(cycles([0, 11], [11]), "each", ["x"], ratios=RATIOS).ledger
    part = farm.Result(ledger.at_points(np.array([2])))
    assert part.points["x"].values.tolist() == [3]
    assert part.failures["message"].to_dict() == {3: '"total" is empty or not a finite number.'}
    assert len(ledger.runs) == 12
