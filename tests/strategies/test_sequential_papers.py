"""The papers' procedures, against their steps worked out independently."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import designs
import farm
import simulators
from farm.strategies.sequential import _criteria
from farm.strategies.sequential._geometry import between
from tests.strategies.driver import drive

LOAD = {"load": (0.1, 0.9)}
SQUARE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
WAIT = {"wait": ("waits", "customers")}


def hyperbola(load):
    return load / (1 - load)


def jackknife_by_hand(x, y, at):
    def predict(kept):
        model = farm.Kriging.ordinary("matern32", estimation="ml")
        return model.fit(x[kept, None], y[kept]).predict(at[:, None])

    n, every = len(x) - 2, np.arange(len(x))
    pseudo = np.array([n * predict(every) - (n - 1) * predict(every != i) for i in every[1:-1]])
    return ((pseudo - pseudo.mean(axis=0)) ** 2).sum(axis=0) / (n * (n - 1))


def test_the_jackknife_design_follows_the_survey_step_by_step():
    x = np.linspace(0.1, 0.9, 4)
    for _ in range(5):
        halfway = (x[1:] + x[:-1]) / 2
        x = np.sort(np.append(x, halfway[jackknife_by_hand(x, hyperbola(x), halfway).argmax()]))
    result = drive(hyperbola, LOAD, farm.Sequential("jackknife", points=9))
    assert result.stopped == "complete"
    assert np.sort(result.runs["load"]) == pytest.approx(x)
    assert (x > 0.6).sum() >= 6
    halfway = (x[1:] + x[:-1]) / 2
    expected = jackknife_by_hand(x, hyperbola(x), halfway)
    found = _criteria.jackknife(result.history, "y", halfway[:, None])
    assert found == pytest.approx(expected, abs=0.02 * expected.max())


def test_the_jackknife_design_leaves_no_gap_behind():
    result = drive(
        lambda x: np.sin(7 * x), {"x": (0.0, 1.0)}, farm.Sequential("jackknife", points=16)
    )
    assert np.diff(np.sort(result.runs["x"])).max() < 0.17


def test_the_variance_design_spreads_evenly():
    result = drive(hyperbola, LOAD, farm.Sequential("variance", points=13))
    assert np.sort(result.runs["load"]) == pytest.approx(np.linspace(0.1, 0.9, 13), abs=0.02)


def test_the_pilot_is_maximin_and_has_the_vertices():
    def pilot(size):
        strategy = farm.Sequential("jackknife", pilot=size, points=size)
        return drive(lambda a, b: a * b, SQUARE, strategy).history.points

    assert {(0, 0), (0, 1), (1, 0), (1, 1)} < set(map(tuple, pilot(8)))
    # The best known distances in the unit square, from the packing of circles.
    for size, best in [(5, 0.5**0.5), (8, 0.5176), (9, 0.5), (16, 1 / 3)]:
        assert pdist(pilot(size)).min() > 0.95 * best


def test_candidates_lie_between_neighbours():
    rng = np.random.default_rng(0)
    x = np.sort(rng.random(40) ** 4)
    line = between(designs.Region({"x": (0.0, 1.0)}), rng.permutation(x)[:, None], rng)
    assert np.sort(line[:, 0]) == pytest.approx((x[1:] + x[:-1]) / 2)
    square = between(designs.Region(SQUARE), np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]]), rng)
    assert set(map(tuple, square)) == {(0, 0.5), (0.5, 0), (1, 0.5), (0.5, 1), (0.5, 0.5)}


def test_the_bootstrap_design_replicates_cycles_to_the_precision():
    strategy = farm.Sequential(
        "bootstrap", points=7, precision=0.5, max_replicates=300, resamples=9
    )
    result = drive(simulators.mm1_cycles, LOAD, strategy, ratios=WAIT)
    loads = result.points["load"].values
    assert result.stopped == "complete"
    assert np.sort(loads[:5]) == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9])
    assert round(loads[5], 9) in (0.2, 0.4, 0.6, 0.8)
    runs = result.runs.to_dataframe()
    assert (runs.groupby("replicate")["seed"].nunique() == 1).all()
    counts = set()
    for _, cycles in runs.groupby("point"):
        m, wait = len(cycles), cycles["waits"].sum() / cycles["customers"].sum()
        sigma = (cycles["waits"] - wait * cycles["customers"]).std()
        half_width = stats.t.ppf(0.975, m - 1) * sigma / (cycles["customers"].mean() * m**0.5)
        assert m == 300 or (10 <= m < 300 and half_width <= 0.5 * wait)
        counts.add(m)
    assert len(counts) > 1


def test_the_bootstrap_variance_at_a_point_is_that_of_its_ratio():
    def model(x, rng):
        length = rng.exponential() + 0.2
        return {"waits": length * (2 + x) + 0.1 * rng.standard_normal(), "customers": length}

    history = drive(model, {"x": [0, 1, 2]}, farm.Fixed("factorial", None, 60), ratios=WAIT).history
    variance = _criteria.bootstrap(history, "wait", history.points, 150, np.random.default_rng(0))
    # Sums drawn apart from their lengths would vary some thousand times as much.
    assert variance == pytest.approx(history.summary("wait").standard_error ** 2, rel=0.35)


def test_the_bootstrap_design_goes_where_the_noise_is():
    strategy = farm.Sequential("bootstrap", points=8, resamples=20, max_replicates=10)
    result = drive(
        lambda load, rng: np.sin(4 * load) + load**3 * rng.normal(0, 0.1), LOAD, strategy
    )
    assert result.points["load"][5:].mean() > 0.55


@pytest.mark.parametrize("criterion", ["bootstrap", "jackknife", "variance"])
@pytest.mark.parametrize("factors", [{}, {"n": farm.Integer(1, 7)}])
def test_a_used_up_region_ends_the_design(criterion, factors):
    result = drive(lambda n=1: n**0.5, factors, farm.Sequential(criterion), budget=500, workers=2)
    assert (result.stopped, result.points.sizes["point"]) == ("complete", 7 if factors else 1)


def test_another_strategys_points_serve_but_the_vertices_are_added():
    first = drive(hyperbola, LOAD, farm.Fixed("lhs", 6))
    result = drive(hyperbola, LOAD, farm.Sequential("jackknife", points=10), after=first)
    assert set(result.runs["load"].values[6:8]) == {0.1, 0.9}
    assert result.runs.sizes["run"] == 10


def test_it_stops_at_an_accuracy():
    result = drive(hyperbola, LOAD, farm.Sequential("variance", accuracy=0.01))
    loads = np.linspace(0.1, 0.9, 101)
    miss = result.predict({"load": loads})["y"].values - hyperbola(loads)
    assert result.stopped == "accuracy"
    assert np.sqrt(np.mean(miss**2)) < 0.01 * hyperbola(loads).std()


def test_many_factors_need_no_full_factorial():
    factors = {f"x{i}": (0.0, 1.0) for i in range(40)}
    strategy = farm.Sequential("jackknife", pilot=12, points=14)
    assert drive(lambda **x: sum(x.values()), factors, strategy).runs.sizes["run"] == 14
