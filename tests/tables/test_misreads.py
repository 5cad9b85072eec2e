"""What a table could be taken for, and is not: counters, copies, codes, gaps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import farm


@pytest.fixture
def runs():
    load = np.tile(np.linspace(0.1, 0.9, 5), 4)
    return pd.DataFrame({"load": load, "wait": load + np.random.default_rng(0).uniform(0, 0.1, 20)})


@pytest.mark.parametrize("name", ["[run number]", "RunId", "Trial Number", "ID", "sim_no", "#"])
def test_a_counter_is_no_factor(runs, name):
    with pytest.warns(UserWarning, match="numbers of the runs"):
        assert list(farm.from_table(runs.assign(**{name: range(1, 21)}), "wait").factors) == [
            "load"
        ]


def test_a_counter_of_another_name_is_pointed_out_and_a_namesake_is_a_factor(runs):
    with pytest.warns(UserWarning, match='"Lauf" is taken as a factor, though it counts up'):
        farm.from_table(runs.assign(Lauf=range(1, 21)), "wait")
    assert "index" in farm.from_table(runs.assign(index=[1.3, 1.5] * 10), "wait").factors


@pytest.mark.parametrize("label", ["seed", "run", "replicate", None])
def test_a_run_that_is_there_twice_counts_once(runs, label):
    runs = (
        runs.assign(**{label: np.arange(20) // (5 if label == "replicate" else 1)})
        if label
        else runs
    )
    rounded = runs[:12].assign(wait=[float(f"{each:.15g}") for each in runs["wait"][:12]])
    with pytest.warns(UserWarning, match="12 runs, the first in row 21, only repeat"):
        joined = farm.from_table(pd.concat([runs, rounded]), "wait")
    assert joined.points.equals(farm.from_table(runs, "wait").points)


@pytest.mark.parametrize("labels", [{}, {"seed": 42}, {"replicate": [1, 2, 3] * 2}])
def test_counts_that_agree_by_chance_all_count(labels):
    table = pd.DataFrame({"x": 1, "deaths": [0, 1, 2, 0, 1, 0], **labels})
    assert farm.from_table(table, "deaths", ["x"]).runs.sizes["run"] == 6


@pytest.mark.parametrize("form", [lambda count: count / 997, np.log])
def test_long_numbers_that_come_of_counts_all_count(form):
    counts = np.random.default_rng(0).poisson(300, 40)
    table = {"x": np.arange(40) % 4, "y": form(counts)}
    assert len(set(zip(table["x"], counts, strict=True))) < 40
    assert farm.from_table(table, "y").runs.sizes["run"] == 40


@pytest.mark.parametrize(
    ("code", "shown"), [(-1, "-1"), (-999, "-999"), (9999, "9999"), (1e30, "1e.30")]
)
def test_a_code_for_a_failed_run_is_pointed_out_and_can_be_declared(runs, code, shown):
    whole = runs.drop(index=[2, 9, 11])
    runs.loc[[2, 9, 11], "wait"] = code
    with pytest.warns(UserWarning, match=f'"wait" is {shown} in 3 rows.*missing={shown}'):
        farm.from_table(runs, "wait")
    with pytest.warns(UserWarning, match="in 3 of 20 rows: 3, 10, 12"):
        result = farm.from_table(runs, "wait", missing=code)
    assert list(result.failures.index) == [2, 9, 11]
    assert result.points["wait"].values == pytest.approx(whole.groupby("load")["wait"].mean())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values",
    [
        [-1, 0, 1, 2] * 5,
        [-1, 1] * 10,
        [0] * 12 + list(range(1, 9)),
        [-1, -1, *np.linspace(-2, 2, 18)],
    ],
)
def test_ordinary_values_are_not_taken_for_codes(runs, values):
    assert not len(farm.from_table(runs.assign(wait=values), "wait").failures)


def test_the_command_takes_codes_and_words_for_missing(runs, command):
    runs.astype(object).replace({runs.wait[0]: "CRASH", runs.wait[1]: -1}).to_csv(
        "runs.csv", index=False
    )
    ended = command(
        "fit", "runs.csv", "--output", "wait", "--missing", "CRASH", "--missing=-1", "--json"
    )
    assert '"failed": 2' in ended.out


def test_a_run_that_lacks_one_output_counts_for_the_others(runs):
    runs["first"] = runs["wait"].where(runs.index % 2 == 0)
    with pytest.warns(UserWarning, match='"first" is empty or not a finite number in 10 of 20'):
        result = farm.from_table(runs, ["wait", "first"])
    assert not len(result.failures)
    assert (result.points["n_ok"].sum(), result.points["first_n"].sum()) == (20, 10)


def test_a_factor_may_be_empty_under_a_level_of_another_but_not_by_a_slip(folder):
    text = "use batch?,size,wait\nfalse,,1\nfalse,,4\ntrue,3,9\ntrue,5,25\n"
    Path("runs.csv").write_text(text)
    with pytest.warns(UserWarning, match="taken to apply only where"):
        result = farm.from_table("runs.csv", "wait")
    assert result.factors["size"] == farm.Integer(3, 5, when="`use batch?` in [True]")
    assert result.points["wait"].values.tolist() == [2.5, 9, 25]
    assert farm.from_table("runs.csv", "wait", result.factors).points.equals(result.points)
    Path("runs.csv").write_text(f"{text}true,,7\n")
    with pytest.raises(farm.InputError, match='row 2, column "size": the cell is empty'):
        farm.from_table("runs.csv", "wait")


def test_suggestions_keep_to_an_equation(folder, command):
    blends = pd.DataFrame(np.random.default_rng(0).dirichlet([1, 1, 1], 12), columns=list("abc"))
    blends.assign(y=blends.a + 4 * blends.b * blends.c).to_csv("runs.csv", index=False)
    shares = "".join(f"{name} = {{ low = 0, high = 1 }}\n" for name in "abc")
    Path("e.toml").write_text(f'constraints = ["a + b + c == 1"]\n[factors]\n{shares}')
    command(
        "fit",
        "runs.csv",
        "--output",
        "y",
        "--experiment",
        "e.toml",
        "--suggest",
        8,
        "-o",
        "next.csv",
    )
    assert pd.read_csv("next.csv").sum(axis=1).tolist() == pytest.approx([1] * 8)


@pytest.mark.parametrize("replicates", [2, 8])
def test_a_value_that_a_model_gives_whenever_nothing_goes_wrong_counts_every_time(replicates):
    rng = np.random.default_rng(0)
    x = rng.random(30).repeat(replicates)
    y = np.exp(x) - rng.exponential(size=len(x)) * (rng.random(len(x)) < 0.3)
    assert farm.from_table({"x": x, "y": y}, "y").runs.sizes["run"] == len(x)
