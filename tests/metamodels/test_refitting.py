"""Updates with held hyperparameters, warm starts, and the move to nearest neighbours."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from benchmarks.surfaces import SURFACES, probes
from farm.errors import InputError
from farm.metamodels.kriging import Kriging, _climbing, _conditioning


@pytest.fixture
def steps(monkeypatch):
    """A list that grows by one with each evaluation of the likelihood."""
    calls, deviance = [], _climbing.deviance
    monkeypatch.setattr(_climbing, "deviance", lambda *args: calls.append(1) or deviance(*args))
    return calls


@pytest.mark.parametrize("name", ["branin", "camel", "failure"])
def test_parameters_rebuild_a_fit_to_the_last_bit(name, steps):
    X, y = SURFACES[name].study(0, 30)
    cut, at = len(y) * 5 // 6, probes(2)[:30]
    first, second = (Kriging(bounds=[(0, 1)] * 2, warm_start=True) for _ in range(2))
    stored = json.loads(json.dumps(first.fit(X[:cut], y[:cut]).parameters_, allow_nan=False))
    cold = len(steps)
    first.update(X, y)
    second.update(X, y, stored)
    assert len(steps) == cold
    assert second.parameters_ == stored
    assert np.array_equal(first.predict(at, True), second.predict(at, True))
    assert np.array_equal(first.covariance(at), second.covariance(at))
    assert np.array_equal(first.noise(at), second.noise(at))

    first.fit(X, y)
    assert len(steps) - cold < cold / 3
    assert np.array_equal(first.predict(at), second.fit(X, y).predict(at))
    assert np.array_equal(first.predict(at), pickle.loads(pickle.dumps(first)).predict(at))
    errors = [SURFACES[name].error(m.predict(probes(2))) for m in (first, Kriging().fit(X, y))]
    assert errors[0] < 1.5 * errors[1] + 0.02


@pytest.mark.parametrize("noise_model", ["auto", "none"])
def test_update_survives_a_negative_mean_under_a_logarithm(noise_model):
    X, y = SURFACES["queue"].study(0)
    model = Kriging(output_transform="log", noise_model=noise_model).fit(X, y)
    before = model.predict([[0.0]])[0]
    model.update(np.vstack([X, [[0.0]]]), np.append(y, -0.05))
    assert np.isfinite(model.predict(probes(1), return_std=True)).all()
    assert model.predict([[0.0]])[0] < before


def test_update_searches_again_when_the_parameters_cannot_describe_the_runs():
    frame = pd.DataFrame({"x": [0.0, 0.3, 0.6, 1.0], "z": 1.0, "rule": ["a", "b", "a", "b"]})
    y = [1.0, 2.0, 2.5, 4.0]
    stored = Kriging().fit(frame, y).parameters_
    for row in ({"rule": "c"}, {"z": 2.0}):
        more = pd.concat([frame, frame[:1].assign(**row)])
        assert Kriging().update(more, [*y, 9.0], stored).predict(more[4:])[0] > 5
    assert not Kriging().update(pd.concat([frame, frame[:1]]), [*y, 1.2], stored).deterministic_
    assert Kriging().fit(frame, [1.0] * 4).update(frame, y).predict(frame).std() > 0.5


def test_foreign_parameters_are_refused():
    X, y = [[0.0], [1.0]], [0.0, 1.0]
    with pytest.raises(InputError, match="other settings"):
        Kriging().update(X, y, Kriging.ordinary().fit(X, y).parameters_)
    with pytest.raises(InputError, match="not the parameters_"):
        Kriging().update(X, y, {})


@pytest.mark.parametrize("name", ["kink", "bottleneck"])
def test_nearest_neighbours_agree_with_the_exact_posterior(name, monkeypatch):
    surface = SURFACES[name]
    X, y = surface.study(0, 700)
    at, cut = probes(surface.k)[:200], len(y) // 10
    model = Kriging(kernel="matern32", trend="additive", bounds=[(0, 1)] * surface.k)
    mean, std = model.fit(X[:cut], y[:cut]).update(X, y).predict(at, return_std=True)
    eimse = model.validate().eimse

    monkeypatch.setattr(_conditioning, "EXACT_POINTS", 100)
    monkeypatch.setattr("farm.metamodels.kriging._vecchia._LANDMARKS", 80)
    near_mean, near_std = model.update(X, y).predict(at, return_std=True)
    assert 0 < np.sqrt(np.mean(((near_mean - mean) / std) ** 2)) < 0.35
    assert near_std == pytest.approx(std, rel=0.35)
    assert model.validate().eimse == pytest.approx(eimse, rel=0.25)
    covariance = model.covariance(at)
    assert covariance.diagonal() == pytest.approx(near_std**2)
    assert np.linalg.eigvalsh(covariance)[0] > -1e-9 * covariance.max()
