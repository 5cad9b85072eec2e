"""`start_from`: the runs of other stores and of tables."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import farm

pytestmark = pytest.mark.filterwarnings("ignore:Took over", "ignore:The budget of")
LEVELS = {"x": [1, 2]}


def queue(x, days=30, *, rng):
    return {"wait": x * days + rng.normal(), "lost": int(rng.integers(2))}


def run(store, replicates, factors=LEVELS, model=queue, **settings):
    design = farm.Fixed("factorial", replicates=replicates)
    return farm.run(
        model, factors, design, store=store, cluster="serial", progress=False, **settings
    )


def table_of(result):
    return result.runs.to_dataframe()


def test_a_run_counts_once_from_however_many_sources_and_starts(folder, command):
    ours, theirs = run("ours.zarr", 2), run("theirs.zarr", 3)
    run("other.zarr", 1, seed=5)
    command("export", "theirs.zarr", "theirs.xlsx")
    table_of(ours)[["x", "wait", "lost"]].to_csv("bare.csv", index=False, float_format="%.15g")
    sources = ["ours.zarr", theirs, "other.zarr", "theirs.xlsx", "bare.csv"]
    with pytest.warns(UserWarning, match="Took over 2 runs of wait, lost from theirs.zarr. 4 more"):
        run("all.zarr", 5, start_from=sources)
    shutil.rmtree("ours.zarr")
    runs = table_of(run("all.zarr", 5, start_from=sources))
    assert runs["origin"].tolist() == [1] * 4 + [2] * 2 + [3] * 2 + [0] * 2
    assert runs["wait"].is_unique
    assert runs["seed"].is_unique
    assert "2 runs from other.zarr (origin 3)" in command("status", "all.zarr").out
    assert [farm.replay("all.zarr", row, queue)["wait"] for row in range(10)] == list(runs["wait"])


@pytest.mark.parametrize("common", [False, True])
def test_new_runs_never_reuse_a_seed_that_was_taken_over(folder, common):
    whole = table_of(run("whole.zarr", 12, common_random_numbers=common))
    whole[whole["replicate"].isin([1, 7, 8])].to_csv("some.csv", index=False)
    for replicates in (6, 12):
        result = run("s.zarr", replicates, start_from="some.csv", common_random_numbers=common)
    runs = table_of(result)
    assert len(runs) == len(runs.drop_duplicates(["x", "seed"])) == 24


def test_counts_without_seeds_are_matched_within_a_source_but_not_between_sources(folder):
    Path("a.csv").write_text("x,lost\n1,0\n1,0\n1,1\n2,5\n")
    Path("b.csv").write_text("x,lost\n1,0\n1,1\n2,7\n")
    assert run("s.zarr", 1, start_from=["a.csv", "b.csv"]).runs.sizes["run"] == 7
    Path("a.csv").write_text("x,lost\n1,0\n1,0\n1,1\n2,5\n2,6\n")
    shutil.copy("b.csv", "copy.csv")
    runs = run("s.zarr", 1, start_from=["a.csv", "b.csv", "copy.csv"]).runs
    assert runs["lost"].values.tolist() == [0, 0, 1, 5, 0, 1, 7, 6]


def test_runs_taken_over_count_toward_the_budget_and_inform_the_design(folder, command):
    x = np.linspace(0, 0.5, 12)
    last_year = pd.DataFrame({"x": x, "wait": np.where(x == 0, -1, np.sin(6 * x)), "cost": x})
    last_year.to_csv("last-year.csv", index=False)
    Path("model.py").write_text("import math\ndef f(x):\n    return {'wait': math.sin(6 * x)}\n")
    Path("e.toml").write_text(
        'model = "model.py:f"\nbudget = 20\ncluster = "serial"\nfactors.x = {low = 0, high = 1}\n'
        'start_from = [{table = "last-year.csv", missing = -1}]\n'
    )
    assert command("run", "e.toml").status == 0
    result = farm.open("e.zarr")
    assert (result.runs.sizes["run"], len(result.failures), result.outputs) == (20, 0, ["wait"])
    assert np.median(result.runs.x[12:]) > 0.6
    assert result.predict({"x": 0.25}).wait.item() == pytest.approx(np.sin(1.5), abs=0.01)
    assert "cost" in result.runs


def test_series_and_failures_come_along(folder):
    def model(x, rng):
        return {"level": rng.normal(size=3) + 1 / (x - 1)}

    old = run("old.zarr", 2, model=model)
    run("new.zarr", 2, model=model, start_from="old.zarr", retry=True)
    new = farm.open("new.zarr")
    assert new.runs.drop_vars("origin").equals(old.runs)
    assert list(new.failures["message"]) == list(old.failures["message"])


def other(x, rng):
    return {"wait": x}


@pytest.mark.parametrize(
    ("source", "why"),
    [
        (lambda: run("old.zarr", 1, model=other), "of the model other, not queue"),
        (lambda: run("old.zarr", 1, LEVELS | {"days": 60}), '"days" is 60 there, and here 30'),
        (lambda: pd.DataFrame({"x": [1], "days": [60], "wait": [3]}), '"days" is 60 there'),
        (lambda: pd.DataFrame({"z": [1], "wait": [3]}), '"x" is not among its factors'),
        (lambda: pd.DataFrame({"x": [100, 200], "wait": [3, 4]}), "far outside.*units"),
        (lambda: pd.DataFrame({"x": [1], "cost": [3]}), r"outputs \['cost'\]"),
        (lambda: "nowhere.zarr", "no store at nowhere.zarr"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_reason_and_nothing_changes(folder, source, why):
    before = run("s.zarr", 1).runs
    with pytest.raises(farm.InputError, match=f"start_from .*{why}"):
        run("s.zarr", 2, start_from=[run("good.zarr", 1, seed=1), source()])
    assert farm.open("s.zarr").runs.equals(before)


def test_of_a_source_that_fits_in_part_the_rest_is_named(folder):
    run("old.zarr", 1, {"x": [1, 2, 2.1], "days": [30, 60]})
    with pytest.warns(
        UserWarning, match='3 do not fit and are left out: "days" is 60.*1 lie outside'
    ):
        assert run("s.zarr", 1, start_from="old.zarr").runs["x"].values.tolist().count(2.1) == 1


def test_a_model_with_other_outputs_than_a_table_stops_at_its_first_run(folder):
    table = pd.DataFrame({"x": [1], "cost": [3]})
    with pytest.raises(farm.FarmError, match=r"returns \['wait', 'lost'\], but the runs that were"):
        run("s.zarr", 1, start_from=table)
