"""What must hold for every strategy. A new strategy joins by a line in `CASES`."""

import json
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import designs
import farm
from farm import strategies
from farm.core.strategy import Stop
from farm.store.reader import read_ledger
from tests.strategies.driver import drive

PLAIN = {"a": (0.0, 1.0), "b": (10.0, 20.0)}
MIXED = {"a": (0.0, 1.0), "b": farm.Integer(10, 20), "kind": ["p", "q"], "offset": 2.0}


def exact(a, b, kind="p", offset=0.0):
    return 5 + np.sin(3 * a) + b / 10 + (kind == "q") + offset


def noisy(a, b, rng, kind="p", offset=0.0):
    return exact(a, b, kind, offset) + 0.3 * rng.standard_normal()


def paired(a, b, rng, kind="p", offset=0.0):
    return {"y": noisy(a, b, rng, kind, offset), "z": noisy(a, -b, rng, kind, offset)}


@dataclass(frozen=True, eq=False)
class Case:
    """`model` takes the factors of `PLAIN` and of `factors`.

    A strategy is `reproducible` if it promises the same runs for any order of arrival.
    """

    name: str
    strategy: object
    model: object = noisy
    budget: int = 24
    reproducible: bool = False
    factors: object = None
    constraints: tuple = ("a + b / 10 < 2.7",)


def bootstrap(**settings):
    return farm.Sequential(
        "bootstrap", pilot=5, replicates=3, precision=0.06, resamples=4, **settings
    )


CASES = [
    Case("fixed", farm.Fixed("lhs", points=8, replicates=3), reproducible=True),
    Case(
        "fixed-precision",
        farm.Fixed("lhs", points=4, replicates=3, precision=0.06, max_replicates=12),
        budget=60,
        reproducible=True,
    ),
    Case("imse", farm.Sequential(), budget=14),
    Case("imse-lag", farm.Sequential(lag=3), budget=14, reproducible=True),
    Case("imse-deterministic", farm.Sequential(lag=2), exact, budget=11, reproducible=True),
    Case("threshold-lag", farm.Threshold({"y": (7.5, None)}, lag=2), budget=9, reproducible=True),
    Case("bootstrap", bootstrap(), budget=40),
    Case("bootstrap-lag", bootstrap(lag=2), budget=40, reproducible=True),
    Case("jackknife", farm.Sequential("jackknife"), exact, budget=14),
    Case("jackknife-lag", farm.Sequential("jackknife", lag=3), exact, 14, reproducible=True),
    Case("variance", farm.Sequential("variance"), exact, budget=14),
    Case("variance-lag", farm.Sequential("variance", lag=2), exact, 14, reproducible=True),
    Case("bifurcation", farm.Bifurcation(0.2, 0.8), budget=80, constraints=()),
    Case("bifurcation-deterministic", farm.Bifurcation(0.2, 0.8), exact, 12, constraints=()),
    Case("select-best", farm.SelectBest("lhs", 0.1, points=4, replicates=4), budget=40),
    Case(
        "select-best-limits",
        farm.SelectBest("lhs", 0.1, points=4, replicates=4, limits={"y": (7.3, None)}),
        budget=40,
    ),
    Case(
        "bifurcation-outputs",
        farm.Bifurcation(0.2, 0.8, output=["y", "z"], signs={"z": {"b": -1}}),
        paired,
        budget=80,
        constraints=(),
    ),
    Case("calibrate", farm.Calibrate({"y": 7.5}, samples=100), budget=20),
    Case("optimize", farm.Optimize(), budget=11),
    Case("optimize-front", farm.Optimize("max", ["y", "b"], limits={"y": (None, 9)}), budget=11),
]
every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)


def run(case, model=None, **settings):
    settings = {"budget": case.budget, "constraints": case.constraints, **settings}
    return drive(model or case.model, case.factors or MIXED, case.strategy, **settings)


@cache
def in_order(case):
    return run(case)


@cache
def in_disorder(case):
    """Several workers, results in random order, and a planner that is thrown away often."""
    return run(case, workers=4, arrival=1, restart_every=3)


def by_run(result):
    """Each run's point and outputs, under its point's number and its replicate."""
    history = result.history
    point, replicate, _ = history.finished
    rows = np.column_stack([history.points[point], *history.values.values()])
    return dict(zip(zip(point, replicate, strict=True), rows.tolist(), strict=True))


def check_limits(case, result, budget):
    history = result.history
    runs = len(history.finished.point)
    assert runs == budget or (0 < runs < budget and result.stopped in ("complete", "accuracy"))
    assert len(by_run(result)) == runs, "a run was repeated"
    region = designs.Region(case.factors or MIXED, case.constraints)
    # Encoding refuses a value that its factor does not take.
    assert region.feasible(region.encode(region.decode(history.points))).all()


@every_case
def test_keeps_to_the_budget_and_the_region(case):
    check_limits(case, in_order(case), case.budget)


@every_case
@pytest.mark.parametrize("budget", [1, 2, 5])
def test_copes_with_a_tiny_budget(case, budget):
    result = run(case, budget=budget, workers=2)
    check_limits(case, result, budget)
    assert result.conclusion.summary


@every_case
def test_copes_with_any_order_of_arrival_and_restarts(case):
    check_limits(case, in_disorder(case), case.budget)
    if case.reproducible:
        assert by_run(in_disorder(case)) == by_run(in_order(case))


@every_case
def test_copes_with_failed_runs(case):
    calls = iter(range(10**6))

    def fragile(rng, **factors):
        if next(calls) % 7 == 0 or factors["a"] > 0.85:
            raise RuntimeError("diverged")
        return case.model(**factors, **({} if case.model is exact else {"rng": rng}))

    result = run(case, fragile, workers=3, arrival=2)
    check_limits(case, result, case.budget)
    assert 0 < len(result.failures) < result.runs.sizes["run"]
    assert result.conclusion.summary


@every_case
def test_copes_with_nothing_but_failed_runs(case):
    def broken(**factors):
        raise RuntimeError("no licence")

    result = run(case, broken, workers=2)
    check_limits(case, result, case.budget)
    assert result.conclusion.summary


@every_case
def test_settings_and_notes_survive_as_json(case):
    strategy = case.strategy.resolve(designs.Region(case.factors or MIXED))
    settings = json.loads(json.dumps(strategy.settings()))
    assert strategies.from_settings(settings, Path()).settings() == strategy.settings()
    notes = list(in_order(case).history.notes)
    assert json.loads(json.dumps(notes, allow_nan=False)) == notes


@every_case
def test_rebuilds_itself_from_the_store(case, tmp_path):
    """The store's history gives the answer that the history in memory does."""
    store, first = tmp_path / "store.zarr", case.budget - 3
    settings = {"store": store, "constraints": case.constraints, "progress": False}
    factors = case.factors or MIXED
    live = farm.run(case.model, factors, case.strategy, budget=first, cluster="serial", **settings)
    answers = []
    for ledger in (live.ledger, read_ledger(store)):
        history = replace(ledger.history(), budget=case.budget)
        answer = case.strategy.resolve(history.region).planner(history).ask(history, 1)
        answers.append(
            answer
            if isinstance(answer, Stop)
            else [(c.points.tolist(), np.asarray(c.replicates).tolist(), c.note) for c in answer]
        )
    assert answers[0] == answers[1]
    resumed = farm.run(
        case.model, factors, case.strategy, budget=case.budget, cluster="serial", **settings
    )
    check_limits(case, resumed, case.budget)
    assert by_run(live).items() <= by_run(resumed).items()
