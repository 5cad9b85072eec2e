import subprocess
import sys

import numpy as np
import pytest

import farm
from farm.strategies.paired import anytime_half_width
from tests.strategies.driver import drive
from tests.strategies.studies import outputs_study, screening_study

SCREEN = farm.Bifurcation(unimportant=1, important=4)


def unit(size):
    return {f"x{j}": (0, 1) for j in range(size)}


def linear(effects, sd=0.0):
    def model(rng, **x):
        spread = sd * (1 + x["x0"])
        own = rng.standard_normal(64)[int(sum(x.values())) % 64]
        return sum(size * x[f"x{j}"] for j, size in effects.items()) + spread * own

    return model


@pytest.mark.parametrize("size", [10, 10.123])
def test_finds_8_of_200_in_100_runs_despite_interactions(size):
    main = linear(dict.fromkeys(range(0, 200, 25), size))

    def model(rng, **x):
        return main(rng, **x) + 32 * (x["x1"] - 0.5) * (x["x199"] - 0.5)

    result = drive(model, unit(200), SCREEN)
    found = result.conclusion
    assert set(found.important) == {f"x{j}" for j in range(0, 200, 25)}
    assert result.stopped == "complete" and result.runs.sizes["run"] <= 100
    assert found.table["effect"][found.important].to_numpy() == pytest.approx(size)


@pytest.mark.filterwarnings("ignore:The runs contradict")
def test_without_mirror_runs_points_halve_and_interactions_get_in():
    def model(**x):
        return 10 * x["x3"] + 2 * (2 * x["x3"] - 1) * (2 * x["x0"] - 1)

    plain = drive(model, unit(16), farm.Bifurcation(1, 9, mirror=False))
    mirrored = drive(model, unit(16), farm.Bifurcation(1, 9))
    # Six points find x3. The interaction makes x0's group look negative, which costs a seventh.
    assert (plain.points.sizes["point"], mirrored.points.sizes["point"]) == (7, 10)
    assert [each.conclusion.table["effect"]["x3"] for each in (plain, mirrored)] == [14, 10]


def test_signs_and_every_kind_of_factor():
    def model(cost, staff, fast, rule, route, site, idle, fixed):
        return (
            -6 * cost + staff + 7 * fast + 8 * (rule == "edd") - 9 * (route == "coast") + fixed
        ) + 0.1 * (site == "b")

    factors = {
        "cost": farm.Continuous(0, 1, sign=-1),
        "staff": farm.Integer(1, 6),
        "fast": [False, True],
        "rule": ["fifo", "edd"],
        "route": ["inland", "coast", "air"],
        "site": ["a", "b", "c"],
        "idle": [1, 2, 3],
        "fixed": 2,
    }
    found = drive(model, factors, SCREEN).conclusion
    assert found.important == ["route", "rule", "fast", "cost", "staff"]
    assert found.table["effect"][:5].to_numpy() == pytest.approx([-9, 8, 7, -6, 5])
    assert found.warning is None and "route = coast" in list(found.path["group"])


def test_stopped_early_it_has_the_largest_and_bounds_on_the_rest():
    effects = {5: 6.5, 20: 9.5, 50: 40.5}
    result = drive(linear(effects), unit(64), SCREEN, budget=23)
    found = result.conclusion
    assert found.important == ["x50"] and "So far" in found.summary
    assert list(found.table["verdict"][["x5", "x20"]]) == ["open", "open"]
    assert all(
        size <= found.table["bound"][f"x{j}"] <= 16 or j == 50 for j, size in effects.items()
    )
    assert "not settled" in repr(found)
    rest = drive(linear(effects), unit(64), SCREEN, after=result).conclusion
    assert rest.important == ["x50", "x20", "x5"]
    assert (rest.path["parent"] < rest.path.index).all()


def test_open_groups_run_side_by_side():
    result = drive(linear({1: 5.123, 6: 9.123}), unit(8), SCREEN, budget=7)
    history = result.history
    assert not len(history.pending.point)
    planner = SCREEN.planner(history)
    assert [len(planner.ask(history, wanted)) for wanted in (1, 8)] == [1, 2]


@pytest.mark.parametrize("sd", [0.0, 0.3])
def test_warns_of_a_wrong_sign_and_names_the_factor(sd):
    model = linear({1: 20, 6: -8}, sd)
    result = drive(model, unit(8), SCREEN)
    with pytest.warns(UserWarning, match="contradict the sign of x6"):
        found = result.conclusion
    assert found.important == ["x1", "x6"] and "Warning" in found.summary
    righted = unit(8) | {"x6": farm.Continuous(0, 1, sign=-1)}
    assert drive(model, righted, SCREEN, after=result).conclusion.warning is None


@pytest.mark.parametrize("common", [True, False])
def test_verdicts_do_not_depend_on_arrival_or_restarts(common):
    # Independent streams go by the point's number, so there only the verdicts are the same.
    model, run = linear({2: 6, 7: 5}, 0.7), {"common_random_numbers": common}
    calm = drive(model, unit(8), SCREEN, **run).conclusion
    wild = drive(model, unit(8), SCREEN, workers=6, arrival=1, restart_every=7, **run).conclusion
    assert set(calm.important) == set(wild.important) == {"x2", "x7"}
    assert calm.path.equals(wild.path) or not common


def test_more_noise_gets_more_replicates():
    runs = [drive(linear({2: 6}, sd), unit(4), SCREEN).runs.sizes["run"] for sd in (0.1, 4)]
    assert runs[0] == 30 and runs[1] > 100


@pytest.mark.filterwarnings("ignore:The runs contradict")
def test_error_rates_hold_at_the_two_thresholds():
    found, false, covered, bounded, warned, _ = zip(
        *(screening_study(seed, size=4, common=False) for seed in range(40)), strict=True
    )
    assert np.mean(found) >= 0.95 and np.mean(false) <= 0.05 and np.mean(warned) <= 0.05
    assert np.concatenate(covered).mean() >= 0.95 and np.concatenate(bounded).mean() >= 0.95


def test_an_interval_holds_at_every_number_of_replicates_at_once():
    values = np.random.default_rng(0).standard_normal((4000, 300))
    n = np.arange(1, 301)
    mean = values.cumsum(axis=1) / n
    variance = np.maximum((values**2).cumsum(axis=1) / n - mean**2, 0)
    assert 0.04 < (abs(mean) > anytime_half_width(n, variance, 0.1)).any(axis=1).mean() <= 0.1


def test_rare_events_do_not_pass_for_a_deterministic_model():
    def model(rng, a, b):
        return float(rng.random() < 0.02 + 0.25 * b)

    strategy, factors = farm.Bifurcation(0.02, 0.2), {"a": (0, 1), "b": (0, 1)}
    found = [drive(model, factors, strategy, seed=seed).conclusion.important for seed in range(8)]
    assert found == [["b"]] * 8


@pytest.mark.parametrize("sd", [0.0, 0.3])
def test_splits_elsewhere_if_a_point_always_fails(sd):
    def model(rng, **x):
        if x["x3"] and not x["x4"]:
            raise RuntimeError("diverged")
        return linear({1: 8.25, 7: 6.25}, sd)(rng, **x)

    found = drive(model, unit(8), SCREEN).conclusion
    assert found.important == ["x1", "x7"] and "failed" in found.summary


def test_claims_nothing_if_an_end_always_fails():
    def model(**x):
        if all(x.values()):
            raise RuntimeError("diverged")
        return 10 * x["x1"]

    result = drive(model, unit(4), SCREEN)
    assert result.stopped == "complete" and result.conclusion.important == []
    assert set(result.conclusion.table["verdict"]) == {"failed"}


def test_goes_on_from_another_strategy():
    model = linear({2: 6}, 0.5)
    earlier = drive(model, unit(4), farm.Fixed("factorial", replicates=3), budget=20)
    assert SCREEN.conclude(earlier.history).important == []
    assert drive(model, unit(4), SCREEN, after=earlier).conclusion.important == ["x2"]


def test_bad_input():
    with pytest.raises(farm.InputError, match="below important"):
        farm.Bifurcation(3, 2)
    with pytest.raises(farm.InputError, match="no variance"):
        farm.Bifurcation(1, 2, replicates=1)
    with pytest.raises(farm.InputError, match="x0, x1 high, but that breaks a constraint"):
        drive(linear({}), unit(2), SCREEN, constraints=["x0 + x1 < 1.5"])
    with pytest.raises(farm.InputError, match="No factor varies"):
        drive(linear({}), {"x0": 1}, SCREEN)


def test_making_the_strategies_loads_no_scikit_learn():
    code = (
        "import sys, farm; farm.Bifurcation(1, 2), farm.SelectBest('lhs', 1), farm.Optimize();"
        "sys.exit('sklearn' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.filterwarnings("ignore:The runs contradict")
@pytest.mark.parametrize("noise", [0, 1])
def test_a_small_effect_the_wrong_way_is_followed_to_the_two_large_ones_behind_it(noise):
    def model(rng, **x):
        return 5 * x["x3"] - 6 * x["x9"] + noise * rng.normal()

    factors = {f"x{i}": (0, 1) for i in range(12)}
    conclusion = drive(model, factors, farm.Bifurcation(1, 3)).conclusion
    assert sorted(conclusion.important) == ["x3", "x9"]
    assert "the sign of x9." in conclusion.warning


def two_outputs(**x):
    """In `wait`, x2 and x3 cancel unless their signs are told apart."""
    return {"cost": 9 * x["x0"] + 6 * x["x2"], "wait": 0.5 * x["x2"] - 0.5 * x["x3"] + x["x6"]}


@pytest.mark.parametrize("mirror", [True, False])
def test_several_outputs_have_their_own_thresholds_and_signs(mirror):
    strategy = farm.Bifurcation(
        {"cost": 1, "wait": 0.1},
        {"cost": 3, "wait": 0.3},
        signs={"wait": {"x3": -1}},
        mirror=mirror,
    )
    result = drive(two_outputs, {f"x{j}": (0, 1) for j in range(8)}, strategy)
    found = result.conclusion
    effects = found.table.query("verdict == 'important'")["effect"]
    assert effects["cost"].to_dict() == {"x0": 9, "x2": 6}
    assert effects["wait"].to_dict() == {"x6": 1, "x2": 0.5, "x3": -0.5}
    assert sorted(found.important) == ["x0", "x2", "x3", "x6"] and found.warning is None
    assert sorted(farm.report.effects(result, "wait").data[0].x) == [-0.5, 0.5, 1]
    assert farm.report.screening(result, "wait").layout.xaxis.ticktext == ("x2", "x6", "x3")


def test_an_output_that_mirrors_another_costs_no_run(tmp_path):
    def model(**x):
        return {"cost": 9.1 * x["x0"] + 6.3 * x["x5"], "profit": -9.1 * x["x0"] - 6.3 * x["x5"]}

    factors = {f"x{j}": (0, 1) for j in range(8)}
    both = farm.Bifurcation(1, 3, output=["cost", "profit"], signs={"profit": -1})
    result, alone = drive(model, factors, both), drive(model, factors, farm.Bifurcation(1, 3))
    assert result.runs.sizes == alone.runs.sizes
    assert result.conclusion.by_output["profit"].table["effect"]["x0"] == pytest.approx(-9.1)
    result.report(tmp_path / "page.html")
    assert "How the screening of profit went" in (tmp_path / "page.html").read_text()


def test_two_random_outputs_share_their_runs():
    found, false, runs = outputs_study(0)
    apart = sum(outputs_study(0, outputs=[name])[2] for name in ("cost", "wait"))
    assert all(found) and not any(false) and runs < apart


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"important": {"a": 3}, "output": ["a", "b"]}, "Give it for each"),
        ({"important": {"a": 3, "b": 0.5}}, "below important = 0.5"),
        ({"important": {"a": 3}, "signs": {"b": -1}}, "no output to screen"),
        ({"important": {"a": 3}, "signs": {"a": {"x": 2}}}, "Give 1 or -1"),
        ({"important": {"a": 3}, "signs": {"a": {"z": -1}}}, "which is no factor"),
    ],
)
def test_bad_settings_for_several_outputs_are_refused(settings, message):
    with pytest.raises(farm.InputError, match=message):
        drive(lambda x: {"a": x}, {"x": (0, 1)}, farm.Bifurcation(1, **settings))
