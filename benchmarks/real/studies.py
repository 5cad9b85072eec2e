"""One study each: a simulator and a seed in, a few figures out."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy.stats import qmc
from sklearn.ensemble import HistGradientBoostingRegressor

import farm
from benchmarks import peers
from benchmarks.real import plain
from benchmarks.real.simulator import Simulator
from benchmarks.sequential import experiment

_SLACK = 0.002  # for the error with which the true Sobol indices are integrated


def run(simulator: Simulator, strategy, budget: int, seed: int) -> farm.Result:
    return experiment(simulator.run, simulator.factors, strategy, budget=budget, seed=seed)


def score(simulator: Simulator, result: farm.Result) -> dict:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = result.predict(simulator.probes, confidence=0.95)
    return {
        "error": simulator.error(found.y.values),
        "coverage": simulator.coverage(found.y_low.values, found.y_high.values),
        "warned": bool(said),
    }


def _table(simulator: Simulator, runs: int, replicates: int, seed: int) -> farm.Result:
    X, y = simulator.study(runs // replicates, replicates, seed)
    frame = pd.DataFrame(X, columns=list(simulator.ranges)).assign(y=y)
    return farm.from_table(frame, "y", simulator.factors)


def hypercube(simulator: Simulator, seed: int, runs: int, replicates: int) -> dict:
    return score(simulator, _table(simulator, runs, replicates, seed))


def sequential(simulator: Simulator, seed: int, runs: int) -> dict:
    return score(simulator, run(simulator, farm.Sequential(), runs, seed))


def _boosting(X, y):
    trees = HistGradientBoostingRegressor(
        learning_rate=0.05,
        max_depth=3,
        min_samples_leaf=10,
        max_iter=500,
        early_stopping=True,
        validation_fraction=0.2,
        n_iter_no_change=30,
        random_state=0,
    )
    return trees.fit(X, y).predict


PEERS = {
    "plain": plain.fit,
    "hetGPy": lambda X, y: peers.fit_peer("hetGPy", X, y, True),
    "boosting": _boosting,
}


def peer(simulator: Simulator, seed: int, runs: int, replicates: int, name: str) -> dict:
    """On the same runs as `hypercube`, with the factors on the unit cube. A failure gives NaN."""
    X, y = simulator.study(runs // replicates, replicates, seed)
    low, high = np.array([(each[0], each[-1]) for each in simulator.ranges.values()]).T
    probes = np.column_stack(list(simulator.probes.values()))
    try:
        predict = PEERS[name]((X - low) / (high - low), y)
        return {"error": simulator.error(predict((probes - low) / (high - low)))}
    except Exception:
        return {"error": np.nan}


def stop(simulator: Simulator, seed: int, accuracy: float, budget: int) -> dict:
    result = run(simulator, farm.Sequential(accuracy=accuracy), budget, seed)
    accurate = result.stopped == "accuracy"
    miss = score(simulator, result)["error"] / accuracy if accurate else np.nan
    return {"miss": miss, "runs": len(result.history.ok)}


def sobol(simulator: Simulator, seed: int, runs: int, replicates: int) -> dict:
    """The share of the first-order and total indices that their 95% intervals hold."""
    table = farm.analysis.sobol(_table(simulator, runs, replicates, seed)).loc[
        list(simulator.ranges)
    ]
    held = [
        (table[f"{kind}_low"] - _SLACK <= true) & (true <= table[f"{kind}_high"] + _SLACK)
        for kind, true in zip(("first", "total"), true_indices(simulator), strict=True)
    ]
    return {"coverage": float(np.mean(held))}


@cache
def true_indices(simulator: Simulator) -> np.ndarray:
    """Of the true surface, by the estimators of Saltelli and of Jansen."""
    k = len(simulator.ranges)
    # The activity network's truth is itself an integral, so with many factors there are fewer.
    size = 4096 if k < 10 else 1024
    a, b = np.hsplit(qmc.Sobol(2 * k, rng=np.random.default_rng(0)).random(size), 2)
    mixed = [np.where(np.arange(k) == j, b, a) for j in range(k)]
    values = np.array([simulator.truth(**simulator.scale(each)) for each in (a, b, *mixed)])
    values -= values[:2].mean()
    change, variance = values[2:] - values[0], values[:2].var()
    return (np.array([change @ values[1] / size, (change**2).mean(axis=1) / 2]) / variance).clip(
        0, 1
    )
