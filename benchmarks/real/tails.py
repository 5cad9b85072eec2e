"""Quantiles of one run, beside quantile boosting and a quantile forest on the same runs.

Each peer is given the best of three settings, as judged on the test runs, which favours it.
"""

from functools import cache, lru_cache

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor

import farm
from benchmarks.real import studies
from benchmarks.real.simulator import Simulator

SHARES = np.array([0.1, 0.9])
_TEST_RUNS = 24  # at each of the 512 probes


@cache
def test_runs(simulator: Simulator) -> np.ndarray:
    rng, probes = np.random.default_rng(99), simulator.probes
    rows = zip(*(column.tolist() for column in probes.values()), strict=True)
    points = [dict(zip(probes, row, strict=True)) for row in rows]
    return np.array([[simulator.run(rng=rng, **x) for _ in range(_TEST_RUNS)] for x in points])


def score(simulator: Simulator, quantiles: np.ndarray) -> dict:
    """`off` is by how much a share is wrong. Runs that tie with a quantile count on either side."""
    miss = test_runs(simulator)[:, :, None] - quantiles[:, None]
    below, up_to = (miss < -1e-9).mean(axis=(0, 1)), (miss <= 1e-9).mean(axis=(0, 1))
    off = np.clip(SHARES, below, up_to) - SHARES
    loss = np.maximum(SHARES * miss, (SHARES - 1) * miss).mean(axis=(0, 1))
    return {"loss": loss.tolist(), "off": off.tolist()}


@lru_cache(maxsize=256)
def hypercube(simulator: Simulator, seed: int, runs: int, replicates: int) -> farm.Result:
    """Kept with its fit, which several studies use."""
    return studies._table(simulator, runs, replicates, seed)


def quantiles(simulator: Simulator, seed: int, runs: int, replicates: int) -> dict:
    found = hypercube(simulator, seed, runs, replicates).predict(simulator.probes, quantiles=SHARES)
    return score(simulator, found["y_quantile"].values)


def randomness(simulator: Simulator, seed: int, runs: int, replicates: int) -> dict:
    """The share of a run's variance that is plain randomness, and whether its interval holds."""
    noise = np.mean((test_runs(simulator) - simulator.means[:, None]) ** 2)
    true = noise / (noise + simulator.means.var())
    try:
        table = farm.analysis.sobol(hypercube(simulator, seed, runs, replicates), randomness=True)
    except farm.InputError:  # No run has differed from the others.
        return {"true": true, "share": np.nan, "held": np.nan}
    share, low, high = table.loc["(randomness)"].iloc[:3]
    return {"true": true, "share": share, "held": float(low <= true <= high)}


def boosting(simulator: Simulator, seed: int, runs: int, replicates: int) -> dict:
    """With 25, 50 or 100 trees."""
    X, y = simulator.study(runs // replicates, replicates, seed)
    probes, stages = np.column_stack(list(simulator.probes.values())), []
    for share in SHARES:
        trees = GradientBoostingRegressor(
            loss="quantile", alpha=share, min_samples_leaf=10, random_state=0
        )
        stages.append(np.array(list(trees.fit(X, y).staged_predict(probes)))[[24, 49, 99]])
    return _best(simulator, np.stack(stages, axis=-1))


def forest(simulator: Simulator, seed: int, runs: int, replicates: int) -> dict:
    """Meinshausen's, with leaves of at least 5, 10 or 20 runs."""
    from quantile_forest import RandomForestQuantileRegressor

    X, y = simulator.study(runs // replicates, replicates, seed)
    probes = np.column_stack(list(simulator.probes.values()))
    forests = (
        RandomForestQuantileRegressor(min_samples_leaf=leaf, max_samples_leaf=None, random_state=0)
        for leaf in (5, 10, 20)
    )
    found = [x.fit(X, y).predict(probes, SHARES.tolist(), weighted_leaves=True) for x in forests]
    return _best(simulator, found)


def _best(simulator: Simulator, rivals) -> dict:
    return min((score(simulator, each) for each in rivals), key=lambda each: sum(each["loss"]))
