"""The last refinement of a search, on more points than the others."""

import numpy as np

import farm
from farm.metamodels.kriging import _search
from farm.metamodels.kriging._climbing import Candidate, Climber
from farm.metamodels.kriging._process import ROUGHNESS, per_factor


def test_a_refinement_that_predicts_far_worse_is_undone(monkeypatch):
    # It takes some two thousand points to send the real climb astray, so this one is pushed.
    for name, value in {"_SCOUTS": 30, "_FINALS": 30, "_POLISH": 80, "_INTRICATE": 0}.items():
        monkeypatch.setattr(_search, name, value)
    climb, pushed = Climber.climb, []

    def astray(climber, process, *steps):
        if len(climber.sample) != 80:
            return climb(climber, process, *steps)
        pushed.append(process.at(process.vector.copy()))
        per_factor(pushed[-1].vector)[ROUGHNESS] = 6
        return Candidate(pushed[-1], 0.0)

    monkeypatch.setattr(Climber, "climb", astray)
    X, at = np.random.default_rng(0).random((2, 120, 2))
    metamodel = farm.Kriging.ordinary("matern52").fit(X, np.sin(6 * X.prod(axis=1)))
    assert pushed
    assert np.std(metamodel.predict(at) - np.sin(6 * at.prod(axis=1))) < 0.03
