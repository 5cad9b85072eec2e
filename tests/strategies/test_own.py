"""A strategy that a user has written is checked, concluded, drawn and stored as ours are."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

import farm
from farm import Proposal, Stop

FACTORS = {"x": (0, 1), "n": farm.Integer(1, 5), "mode": ["p", "q"], "size": [2, 8]}
GOOD = [[0.5, 2, 1, 8]]
MINE = """
from dataclasses import dataclass
import farm

@dataclass(frozen=True)
class Sweep(farm.Strategy):
    kind = "sweep"
    steps: int = 3

    def planner(self, history):
        return self

    def ask(self, history, wanted):
        if len(history.notes) == self.steps:
            return farm.Stop("complete", "Swept.")
        return [farm.Proposal({"x": len(history.notes) / self.steps})]

    def conclude(self, history):
        return farm.Conclusion(f"Swept {len(history.points)} values.")
"""


def model(x, n=1, mode="p", size=2):
    return x + n + size


def run(strategy, factors=FACTORS, **settings):
    settings = {"store": "s.zarr", "cluster": "serial", "progress": False, **settings}
    return farm.run(model, factors, strategy, **settings)


def answering(answer, **members):
    """A strategy that gives this answer once."""

    def ask(self, history, wanted):
        return Stop("complete", "Done.") if history.notes else answer

    members = {"kind": "once", "planner": lambda self, history: self, "ask": ask, **members}
    return type("Once", (farm.Strategy,), members)()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([Proposal([[1.5, 2, 1, 8]])], '"x" is 1.5 in row 1, outside its range'),
        ([Proposal([*GOOD, [np.nan, 2, 1, 8]])], '"x" is nan in row 2'),
        ([Proposal([[0.5, 2.5, 1, 8]])], '"n" is 2.5 .* whole number'),
        ([Proposal([[0.5, 2, 2, 8]])], '"mode" is 2 .* from 0 to 1'),
        ([Proposal([[0.5, 2, -1, 8]])], '"mode" is -1'),
        ([Proposal([[0.5, 2, 1, 5]])], '"size" is 5.* not one of its levels'),
        ([Proposal(GOOD), Proposal([[0.9, 5, 1, 8]])], "x = 0.9, n = 5.* breaks a constraint"),
        ([Proposal(GOOD[0])], r"shape \(4,\)"),
        ([Proposal([[0.5, 2, "q", 8]])], "Give numbers, or a table"),
        ([Proposal({"x": 0.5, "n": 2, "mode": "r", "size": 8})], '"mode" is .*r'),
        ([Proposal(GOOD, -1)], "replicates is -1"),
        ([Proposal(GOOD, 1.5)], "replicates is 1.5"),
        ([Proposal(GOOD, np.inf)], "replicates is inf"),
        ([Proposal(GOOD, [1, 2])], "one for each point"),
        ([Proposal(GOOD, note={"when": object()})], "the note is"),
        ([Proposal(GOOD, note="text")], "the note is"),
        ([Proposal(GOOD, note={"error": "none"})], "use another key"),
        (Proposal(GOOD), "Return a list of Proposals"),
        (None, "Return a list of Proposals"),
        (Stop("bored", "Enough."), '"complete" or "accuracy"'),
    ],
)
def test_a_bad_answer_is_refused_before_any_of_it_is_stored(folder, answer, message):
    with pytest.raises(farm.InputError, match=f"The once strategy's answer .*{message}"):
        run(answering(answer), constraints="x + n < 5.5")
    stored = farm.open("s.zarr")
    assert (stored.stopped, len(stored.history.points), stored.history.planned) == ("failed", 0, 0)


def test_a_strategy_that_waits_for_nothing_is_told_so(folder):
    with pytest.raises(farm.FarmError, match="none is pending"):
        run(answering([]))


def test_points_may_be_a_table_and_notes_come_back_as_json(folder):
    table = pd.DataFrame({"x": [0.25, 1.0], "n": 3, "mode": ["q", "p"], "size": 8})
    result = run(answering([Proposal(table, [2, 1], {"seen": (np.int64(1), np.arange(2))})]))
    assert result.runs["mode"].values.tolist() == ["q", "p", "q"]
    assert result.history.notes == farm.open("s.zarr").history.notes == [{"seen": [1, [0, 1]]}]


def test_a_strategy_that_no_store_could_describe_is_refused(folder):
    @dataclass(frozen=True)
    class Loose(farm.Strategy):
        kind: ClassVar[str] = "loose"
        rule: Any = None

        def planner(self, history):
            return None

    @dataclass(frozen=True)
    class Arrayed(Loose):
        grid: np.ndarray = None

    with pytest.raises(farm.InputError, match="grid is declared as"):
        Arrayed()
    for strategy, message in [
        (answering([], kind=None), "has no kind"),
        (answering([], kind="fixed"), "one of simfarm's own"),
        (Loose(rule=len), 'setting "rule" .* cannot be stored'),
        (Loose(), "a method ask"),
    ]:
        with pytest.raises(farm.InputError, match=message):
            run(strategy)
    assert not (folder / "s.zarr").exists()


def test_without_a_conclusion_of_its_own_the_runs_are_counted(folder):
    result = run(answering([Proposal(GOOD, 3)]))
    assert result.conclusion.summary == "3 runs succeeded, at 1 point."
    result.report("page.html")
    assert "3 runs at 1 point" in (folder / "page.html").read_text()


def test_its_conclusion_and_figures_are_in_the_report(folder):
    def conclude(self, history):
        table = pd.DataFrame({"runs <b>": [len(history.ok)]})
        return farm.Conclusion("All is <well>.", table=table)

    def figures(self, history):
        return [go.Figure(go.Bar(y=[4321.5]), {"title": {"text": "My <bars>"}})]

    run(answering([Proposal(GOOD, 3)], conclude=conclude, figures=figures))
    farm.open("s.zarr").report("page.html")
    page = (folder / "page.html").read_text()
    for shown in ("All is &lt;well&gt;.", "<th>runs &lt;b&gt;</th>", "My &lt;bars&gt;", "4321.5"):
        assert shown in page
    assert page.index("All is &lt;well") < page.index("What was run")


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"conclude": lambda self, history: "Fine."}, "Return a farm.Conclusion"),
        ({"figures": lambda self, history: go.Figure()}, "Return a list of plotly figures"),
        ({"figures": lambda self, history: ["timelin"]}, 'Did you mean "timeline"'),
    ],
)
def test_a_bad_conclusion_or_figure_is_named(folder, members, message):
    with pytest.raises(farm.InputError, match=message):
        run(answering([Proposal(GOOD)], **members)).report("page.html")


def test_a_file_names_its_class_and_the_store_opens_without_it(folder, command, start):
    (folder / "mine.py").write_text(MINE + "open('imported', 'w').close()")
    (folder / "line.py").write_text("def model(x): return 2 * x")
    (folder / "s.toml").write_text(
        'model = "line.py:model"\ncluster = "serial"\nfactors.x = {low = 0, high = 1}\n'
        'strategy = {kind = "mine.py:Sweep", steps = 4}'
    )
    ended = command("run", "s.toml")
    assert ended.status == 0, ended.err
    assert "Swept 4 values." in ended.out

    (folder / "imported").unlink()
    report, resume = (start("-m", "farm", name, "s.zarr") for name in ("report", "resume"))
    assert report.wait() == 0, report.err
    assert "has not been imported, so its own conclusion" in (folder / "s.html").read_text()
    assert resume.wait() == 2
    assert "run the script or experiment file again" in resume.err
    assert not (folder / "imported").exists()


def test_a_store_opens_after_its_class_has_changed(folder):
    @dataclass(frozen=True)
    class Before(type(answering([Proposal(GOOD)]))):
        old: int = 1

    run(Before())
    assert "does not take the stored settings" in farm.open("s.zarr").conclusion.summary


def test_the_first_names_of_the_protocol_still_import():
    from farm.strategies import base

    assert (base.Choice, base.Stop, base.Strategy) == (Proposal, Stop, farm.Strategy)
