"""One study of each kind."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier

import designs
import farm
from tests.strategies.driver import drive

WORKERS = 4


def calibrated(task, observed, seed, runs, samples=1000):
    """Several runs are under way at a time, and end in any order."""
    strategy = farm.Calibrate(observed, samples=samples)
    settings = {"budget": runs, "seed": seed, "workers": WORKERS, "arrival": seed}
    return drive(task.model, task.factors, strategy, **settings)


def drawn(task, seed):
    """Factors from the prior, and one run at them."""
    rng, region = np.random.default_rng([seed, 77]), designs.Region(task.factors)
    columns = region.arguments(region.scale(rng.random((1, region.k))))
    truth = {name: column[0] for name, column in columns.items()}
    return truth, task.observe(truth, rng)


def judged(found, truth):
    """A study that gives no answer has missed."""
    if not found.fits:
        return {"held": [False] * len(truth), "width": [1.0] * len(truth), "fits": False}
    held = (found.table["low"] <= pd.Series(truth)) & (pd.Series(truth) <= found.table["high"])
    return {"held": held.tolist(), "width": found.table["width"].tolist(), "fits": True}


def coverage(task, seed, runs):
    truth, observed = drawn(task, seed)
    start = time.process_time()
    found = calibrated(task, observed, seed, runs).conclusion
    return judged(found, truth) | {"seconds": time.process_time() - start}


def reference(number):
    """One of sbibm's observations, and draws from its true posterior."""
    folder = Path(os.environ["SIMFARM_REFERENCE_DATA"])
    observed, draws = (
        pd.read_csv(folder / f"sir_{each}.csv", index_col="observation").loc[number]
        for each in ("observations", "posteriors")
    )
    return {"ill": observed.tolist()}, draws.to_numpy()


def c2st(truth, draws):
    """sbibm's score: how well a classifier tells two samples apart. 0.5 is not at all."""
    both = (np.vstack([truth, draws]) - truth.mean(axis=0)) / truth.std(axis=0)
    layers = (10 * truth.shape[1],) * 2
    classifier = MLPClassifier(layers, max_iter=10000, random_state=1)
    labels = np.repeat([0, 1], [len(truth), len(draws)])
    return cross_val_score(
        classifier, both, labels, cv=KFold(5, shuffle=True, random_state=1)
    ).mean()


def scored(task, seed, runs):
    observed, truth = reference(seed + 1)
    found = calibrated(task, observed, seed, runs, len(truth)).conclusion
    return {"score": c2st(truth, found.samples.to_numpy()) if found.fits else 1.0}
