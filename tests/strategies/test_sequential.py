"""The default sequential design, and the settings that all criteria share."""

import subprocess
import sys

import numpy as np
import pytest

import designs
import farm
import simulators
from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.strategies.steering.reduction import Reduction
from tests.strategies.driver import drive

LINE = {"x": (0.0, 1.0)}


def wave(x, rng):
    return np.sin(5 * x) + 0.1 * rng.standard_normal()


def test_importing_it_loads_no_heavy_library():
    code = "import farm, sys; farm.Sequential(); print({'scipy', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"criterion": "jacknife"}, 'Did you mean "jackknife"'),
        ({"precision": 0.1}, 'precision does not apply to the criterion "imse"'),
        ({"points": 10}, 'points does not apply to the criterion "imse"'),
        ({"criterion": "variance", "resamples": 9}, 'set criterion to "bootstrap"'),
        ({"criterion": "bootstrap", "replicates": 1}, "replicates = 1 is too few"),
        ({"criterion": "bootstrap", "max_replicates": 5}, "above max_replicates = 5"),
        ({"criterion": "jackknife", "pilot": 9, "points": 5}, "above points = 5"),
        ({"lag": 0}, "lag = 0"),
        ({"accuracy": -1}, "accuracy = -1"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(farm.InputError, match=message):
        farm.Sequential(**settings)


def test_only_its_own_stop_lifts_the_need_for_a_limit():
    assert farm.Sequential().needs_limit
    assert farm.Sequential("bootstrap").needs_limit
    assert not farm.Sequential(accuracy=0.1).needs_limit
    assert not farm.Sequential("jackknife", points=9).needs_limit


def test_an_unknown_output_is_refused():
    with pytest.raises(farm.InputError, match='no output "z"'):
        drive(wave, LINE, farm.Sequential(output="z"), budget=20)


def test_gains_equal_the_fall_in_variance_that_kriging_finds():
    rng = np.random.default_rng(0)
    X = rng.random((12, 2)).repeat(3, axis=0)
    y = np.sin(4 * X[:, 0]) * X[:, 1] + 0.1 * rng.standard_normal(len(X))
    plain = {"kernel": "matern52", "trend": "constant", "output_transform": "none"}
    model = farm.Kriging(**plain, noise_model="constant", estimation="reml", bounds=[(0, 1)] * 2)
    references, candidates = rng.random((50, 2)), np.vstack([rng.random((2, 2)), X[:1]])
    reduction = Reduction(model.fit(X, y), references, np.full(50, 1 / 50), candidates)
    first = np.mean(model.predict(references, return_std=True)[1] ** 2)
    for candidate, runs in [(0, 2), (2, 5), (1, 1), (0, 1)]:
        before = np.mean(model.predict(references, return_std=True)[1] ** 2)
        X, y = np.vstack([X, candidates[[candidate] * runs]]), np.append(y, np.zeros(runs))
        after = np.mean(model.update(X, y).predict(references, return_std=True)[1] ** 2)
        assert reduction.gains(runs)[candidate] == pytest.approx((before - after) / first, rel=1e-3)
        reduction = reduction.after(candidate, runs)


def test_runs_go_where_the_noise_is_and_beat_a_latin_hypercube():
    def model(x, rng):
        return 3 * x**2 + (0.02 + x**6) * rng.standard_normal()

    def variance(result):
        return (result.predict({"x": np.linspace(0, 1, 41)})["y_sd"] ** 2).mean()

    ours = drive(model, LINE, farm.Sequential(), budget=120)
    assert (ours.runs["x"] > 0.6).mean() > 0.55
    assert ours.points["n_ok"].max() > 5
    assert variance(ours) < variance(drive(model, LINE, farm.Fixed("lhs", 15, 8)))


def test_a_deterministic_model_gets_one_repeat():
    factors = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
    result = drive(lambda a, b: np.exp(a - b), factors, farm.Sequential(), budget=20, workers=3)
    assert result.points.sizes["point"] == 19


def test_noise_in_part_of_the_region_is_noticed():
    def model(x, rng):
        return np.sin(3 * x) + max(x - 0.7, 0) * 3 * rng.standard_normal()

    result = drive(model, LINE, farm.Sequential(), budget=50)
    assert not result.metamodel().deterministic_
    assert result.points["y_se"].max() > 0


def test_the_named_output_is_served_and_by_default_all_are():
    def model(x, rng):
        left, right = rng.standard_normal(2) * [1.02 - x, 0.02 + x] * [1 - x, x]
        return {"left": 1000 * (x + left), "right": x + right}

    def mean_place(output):
        return drive(model, LINE, farm.Sequential(output=output), budget=40).runs["x"].mean()

    left, both, right = map(mean_place, ["left", None, "right"])
    assert left + 0.05 < both < right - 0.05


def test_a_used_up_region_stops_a_deterministic_model():
    factors = {"n": farm.Integer(1, 4), "kind": ["p", "q", "r"]}
    result = drive(lambda n, kind: n / 7 + ord(kind) / 3.1, factors, farm.Sequential(), budget=99)
    assert (result.stopped, result.points.sizes["point"]) == ("complete", 12)
    assert result.runs.sizes["run"] == 12 + 4  # so many repeats all agree by a chance of 1%


def test_a_used_up_region_gets_replicates_where_they_help():
    def model(kind, rng):
        return ord(kind) + (3.0 if kind == "q" else 0.3) * rng.standard_normal()

    result = drive(model, {"kind": ["p", "q", "r"]}, farm.Sequential(), budget=90)
    counts = result.points.set_index(point="kind")["n_ok"]
    assert counts.sum() == 90
    assert counts.sel(point="q") > 45


def test_rare_events_do_not_pass_for_a_deterministic_model():
    result = drive(lambda rng: float(rng.random() < 0.2), {}, farm.Sequential(), budget=60)
    assert (result.stopped, result.runs.sizes["run"]) == ("budget", 60)


def test_with_nothing_to_vary_it_replicates_to_the_accuracy():
    result = drive(lambda rng: rng.normal(10, 2), {}, farm.Sequential(accuracy=0.01))
    assert result.stopped == "accuracy"
    assert result.runs.sizes["run"] == pytest.approx((2 / 0.1) ** 2, rel=0.25)
    assert drive(lambda: np.pi, {}, farm.Sequential(), budget=50).runs.sizes["run"] == 1 + 4


def test_it_steers_away_from_failures():
    def model(a, b, rng):
        if a > 0.6:
            raise RuntimeError("unstable")
        return np.sin(4 * a) + b + 0.2 * rng.standard_normal()

    result = drive(model, {"a": (0.0, 1.0), "b": (0.0, 1.0)}, farm.Sequential(), budget=70)
    assert (result.runs["status"][20:] != "ok").mean() < 0.2


def test_an_output_is_not_sought_where_it_is_not_a_number():
    def model(x, rng):
        return {"whole": x + 0.01 * rng.normal(), "part": wave(x, rng) if x < 0.5 else np.nan}

    result = drive(model, LINE, farm.Sequential(), budget=40)
    assert (result.runs["x"][15:] < 0.5).mean() > 0.7


def test_it_stops_at_an_accuracy_that_it_really_has_and_stays_stopped():
    strategy, x = farm.Sequential(accuracy=0.04), np.linspace(0, 1, 200)
    result = drive(wave, LINE, strategy)
    runs = result.runs.sizes["run"]
    miss = result.predict({"x": x})["y"].values - np.sin(5 * x)
    assert result.stopped == "accuracy"
    assert 0.01 < np.sqrt(np.mean(miss**2)) / np.sin(5 * x).std() < 0.07
    assert "target is an error of 4%" in result.conclusion.summary
    assert drive(wave, LINE, strategy, after=result).runs.sizes["run"] == runs


def test_a_constant_output_soon_stops_but_is_never_called_accurate():
    result = drive(lambda x: 3.7, LINE, farm.Sequential(accuracy=0.01), budget=100)
    assert result.stopped == "complete"
    assert result.runs.sizes["run"] < 20


def test_another_strategys_runs_take_the_place_of_the_pilot():
    first = drive(wave, LINE, farm.Fixed("lhs", 12, 2))
    result = drive(wave, LINE, farm.Sequential(lag=2), budget=28, after=first)
    assert "error" in result.history.notes[0]
    assert result.runs.sizes["run"] == 28


def test_workers_are_fed_while_the_pilot_is_out():
    strategy = farm.Sequential()
    experiment = Experiment(designs.Region(LINE), strategy.settings())
    ledger = Ledger(experiment)
    ledger.begin(experiment)
    planner = strategy.planner(ledger.history())
    for _ in range(4):
        assert sum(len(ledger.add(choice)) for choice in planner.ask(ledger.history(), 4)) >= 4
    assert np.diff(np.sort(ledger.history().points[:, 0])).min() > 0.01


def test_a_choice_knows_of_pending_runs():
    result = drive(lambda x: np.sin(9 * x), LINE, farm.Sequential(), budget=16, workers=6)
    assert np.diff(np.sort(result.points["x"])).min() > 0.01


def test_a_lagged_choice_ignores_later_results():
    def design(last):
        def model(x, rng):
            run = wave(x, rng)
            calls.append(x)
            return run + (50 if len(calls) == last else 0)

        calls = []
        return drive(model, LINE, farm.Sequential(lag=3), budget=16).runs["x"].values

    # Each of these choices is one run, so run 10 is first seen by the choice of run 13.
    plain, disturbed = design(None), design(10)
    assert (plain[:12] == disturbed[:12]).all()
    assert plain[12] != disturbed[12]


def test_a_ratio_gets_enough_cycles_at_each_point():
    ratios = {"wait": ("waits", "customers")}
    result = drive(
        simulators.mm1_cycles, {"load": (0.1, 0.6)}, farm.Sequential(), budget=4000, ratios=ratios
    )
    assert np.median(result.points["n_ok"]) >= 100
    assert result.predict({"load": [0.5]})["wait"].item() == pytest.approx(1, rel=0.25)


def test_common_random_numbers_get_replicates_as_well_as_points():
    result = drive(wave, LINE, farm.Sequential(), budget=150, common_random_numbers=True)
    assert np.median(result.points["n_ok"]) >= 5


def test_many_factors():
    factors = {f"x{i}": (0.0, 1.0) for i in range(45)}
    result = drive(lambda **x: x["x0"] + 2 * x["x7"], factors, farm.Sequential(), budget=54)
    centre = dict.fromkeys(factors, 0.5)
    assert "error" in result.history.notes[-1]
    assert result.predict(centre)["y"].item() == pytest.approx(1.5, abs=0.05)


def test_a_large_budget_takes_few_choices_and_few_points():
    result = drive(wave, LINE, farm.Sequential(), budget=20_000)
    assert result.runs.sizes["run"] == 20_000
    assert len(result.history.notes) < 150
    assert result.points.sizes["point"] < 300
