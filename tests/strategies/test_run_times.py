"""Under a deadline, a run's gain is weighed by its predicted time."""

from dataclasses import replace

import numpy as np
import pytest

import farm
from farm.strategies.steering.evidence import Evidence
from tests.strategies.driver import drive

FACTORS = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
PROBES = np.array([[0.5, 0.1], [0.5, 0.9]])


def model(a, b, rng):
    return np.sin(3 * a) + 0.1 * b + 0.3 * rng.standard_normal()


def tenfold(a, b):
    return 10**b


def timed(clock, **changes):
    result = drive(model, FACTORS, farm.Fixed("lhs", points=40), clock=clock)
    return Evidence(replace(result.history, **{"time_left": 100.0} | changes), None)


@pytest.mark.parametrize(
    ("clock", "ratio"), [(tenfold, 10**0.8), (lambda a, b: 10 if b > 0.6 else 1, 10)]
)
def test_predicts_trends_and_jumps_in_spite_of_a_slow_first_run(clock, ratio):
    loading = iter([200])
    quick, slow = timed(lambda **x: clock(**x) + next(loading, 0)).cost(PROBES)
    assert slow / quick == pytest.approx(ratio, rel=0.3)


def test_counts_only_if_time_will_run_out_and_times_really_differ():
    rng = np.random.default_rng(0)
    assert timed(tenfold, budget=1000).timed
    for evidence in (
        timed(tenfold, time_left=np.inf),
        timed(tenfold, budget=50),
        Evidence(timed(tenfold).history.as_of(0), None),
        timed(lambda a, b: rng.lognormal()),
        timed(lambda a, b: 1 + 0.2 * b),
        timed(lambda a, b: 1e-5 * 10**b),
    ):
        assert evidence.cost(PROBES).tolist() == [1, 1]


def test_a_sequential_design_gets_more_runs_out_of_its_time():
    heeding = drive(model, FACTORS, farm.Sequential(), clock=tenfold, deadline=200).history
    blind = drive(model, FACTORS, farm.Sequential(lag=1), clock=tenfold, deadline=200).history
    assert len(heeding.ok) > 1.25 * len(blind.ok)


def test_a_calibration_leans_to_the_quick_end_of_a_factor_that_does_not_matter():
    def level(a, b, rng):
        return a + rng.normal(0, 0.1)

    timing = {"clock": lambda a, b: 100**b, "deadline": 1800}
    result = drive(level, FACTORS, farm.Calibrate({"y": 0.5}), **timing)
    assert result.runs.b[-50:].mean() < 0.4


def test_the_pilot_leaves_time_to_steer_among_many_factors():
    def first(rng, **x):
        return x["x0"] + rng.normal(0, 0.1)

    factors = {f"x{i}": (0, 1) for i in range(12)}  # Their whole pilot has 72 points.
    history = drive(first, factors, farm.Sequential(), clock=lambda **x: 1, deadline=28).history
    assert any("fit" in note for note in history.notes)


def test_the_coordinator_tells_a_strategy_the_times(tmp_path):
    seen = []

    class Watching(farm.Strategy):
        kind = "watching"

        def planner(self, history):
            return self

        def ask(self, history, wanted):
            seen.append(history)
            return [farm.Proposal(PROBES)]

    where = {"store": tmp_path / "s.zarr", "cluster": "serial", "progress": False}
    result = farm.run(model, FACTORS, Watching(), budget=4, deadline=600, **where)
    assert 500 < seen[1].time_left < seen[0].time_left < 600
    assert seen[1].seconds.tolist() == result.runs.seconds.values[:2].tolist()
