"""The default design among very many points, and with very many under way."""

import numpy as np

import farm
from farm.strategies.steering.imse import planner
from farm.strategies.steering.sites import cells
from tests.strategies.driver import drive

FACTORS = {"a": (0, 1), "b": (0, 1)}


def steep(a, b):
    return np.sin(40 * a**4) + b


def test_past_1500_points_runs_still_go_where_the_noise_is():
    def model(a, b, rng):
        return np.sin(6 * a) * np.cos(5 * b) + rng.normal(0, 0.02 + a**3)

    first = drive(model, FACTORS, farm.Fixed("lhs", 1600))
    history = drive(model, FACTORS, farm.Sequential(), budget=1900, after=first).history
    later = history.points[history.finished.point[1600:], 0]
    # Filling the space would put half there, give or take 0.03.
    assert np.mean(later > 0.5) > 0.7


def test_choosing_cell_by_cell_beats_filling_the_space(monkeypatch):
    monkeypatch.setattr(planner, "_MANY", 50)
    at = dict(zip(FACTORS, np.random.default_rng(0).random((2, 2000)), strict=True))

    def error():
        first = drive(steep, FACTORS, farm.Fixed("lhs", 60))
        settings = {"budget": 130, "after": first, "workers": 40}
        return np.std(
            drive(steep, FACTORS, farm.Sequential(), **settings).predict(at).y - steep(**at)
        )

    steered = error()
    monkeypatch.setattr(planner, "_MOST_STEERED", 50)
    assert steered < 0.7 * error()


def test_cells_hold_each_point_once_and_keep_neighbours_together():
    at = np.random.default_rng(0).random((1000, 2))
    groups = cells(at, 70)
    assert sorted(np.concatenate(groups)) == list(range(1000))
    assert all(35 <= len(rows) <= 70 and np.ptp(at[rows], axis=0).max() < 0.5 for rows in groups)
