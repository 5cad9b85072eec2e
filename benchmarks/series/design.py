"""The error of predicted curves from the sequential design, over that from a hypercube."""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np

import farm
from benchmarks.series.accuracy import POINTS, REPLICATES, TESTS, by_point, runs_of
from benchmarks.series.simulations import OWN
from tests.strategies.driver import drive


def ratio(simulation, truth, seeds):
    many = by_point(truth, simulation)[1]
    true, blur = many.mean(axis=1), many.var(axis=1, ddof=1) / many.shape[1]
    points = truth.history.region.decode(truth.history.points)

    def squared(strategy, seed):
        settings = {"budget": POINTS * REPLICATES, "seed": seed}
        result = drive(simulation.model, simulation.factors, strategy, **settings)
        with warnings.catch_warnings(action="ignore"):
            return np.mean((result.predict(points)[simulation.output].values - true) ** 2 - blur)

    designs = farm.Sequential(), farm.Fixed("lhs", POINTS, REPLICATES)
    sequential, fixed = (sum(squared(each, seed) for seed in range(seeds)) for each in designs)
    return np.sqrt(sequential / fixed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    print("| Simulation | Sequential over hypercube |\n|---|---|")
    for name, simulation in OWN.items():
        with tempfile.TemporaryDirectory() as folder:
            truth = runs_of(name, simulation, Path(folder), TESTS, simulation.replicates, 2000)
            print(f"| {name} | {ratio(simulation, truth, seeds):.2f} |", flush=True)


if __name__ == "__main__":
    main()
