"""Van Beers and Kleijnen, "Customized sequential designs…", Tables 2 and 4: the M/M/1 queue."""

from functools import cache, partial

import numpy as np

import farm
import simulators
from benchmarks.papers.common import LOADS, hyperbola, ordinary, predict, spread, table
from benchmarks.sequential import experiment

# Error rate, precision, resamples and points.
SCENARIOS = [
    (0.01, 0.05, 50, 10),
    (0.01, 0.05, 100, 50),
    (0.01, 0.15, 50, 50),
    (0.05, 0.05, 50, 50),
    (0.01, 0.15, 100, 10),
    (0.05, 0.05, 100, 10),
    (0.05, 0.15, 50, 10),
    (0.05, 0.15, 100, 50),
]
# The paper's five macro-replications of each scenario.
MEAN_SEQUENTIAL = [
    (0.015026, 0.028725, 0.005305, 0.15052, 0.11056),
    (0.010669, 0.027213, 0.010518, 0.17480, 0.12000),
    (0.011028, 0.027209, 0.010513, 0.17480, 0.11951),
    (0.010669, 0.028481, 0.010518, 0.17636, 0.11762),
    (0.014915, 0.029568, 0.005417, 0.15051, 0.11044),
    (0.015026, 0.028725, 0.005305, 0.15052, 0.11056),
    (0.014645, 0.028676, 0.004749, 0.12363, 0.10993),
    (0.011019, 0.027314, 0.010347, 0.17486, 0.12167),
]
MEAN_HYPERCUBE = [
    (0.045243, 0.036466, 0.024428, 0.15382, 0.126451),
    (0.003626, 0.026059, 0.008152, 0.17114, 0.12551),
    (0.003649, 0.025891, 0.007919, 0.17000, 0.12209),
    (0.003626, 0.026059, 0.008152, 0.17114, 0.12551),
    (0.041051, 0.035814, 0.023546, 0.15164, 0.124033),
    (0.045243, 0.036466, 0.024428, 0.15382, 0.126451),
    (0.037169, 0.033886, 0.018249, 0.12648, 0.112403),
    (0.002993, 0.024671, 0.007233, 0.14924, 0.10047),
]
# Its largest errors depend on the number of points alone, but for two cells off in the 3rd digit.
MAX_SEQUENTIAL = {
    10: (0.068502, 0.52477, 0.024872, 0.22247, 1.0878),
    50: (0.047377, 0.52477, 0.1374, 0.22247, 1.2755),
}
MAX_HYPERCUBE = {
    10: (0.57114, 0.34262, 0.1845, 0.2689, 1.80351),
    50: (0.023245, 0.52006, 0.11484, 0.27878, 1.183),
}


def cycles(load: float, rng: np.random.Generator) -> dict[str, float]:
    """Four or five cycles: the paper's hold 4.5 times the customers that theory gives to one."""
    return simulators.mm1_cycles(load, rng, cycles=int(rng.integers(4, 6)))


run = partial(experiment, cycles, {"load": (0.1, 0.9)}, ratios={"wait": ("waits", "customers")})


@cache
def by_default(runs: int, seed: int) -> np.ndarray:
    result = run(farm.Sequential(), budget=runs, seed=seed)
    return result.predict({"load": LOADS})["wait"].values


def errors(rate: float, precision: float, resamples: int, points: int, seed: int) -> np.ndarray:
    """The corrected mean and the largest squared error (rows) of the three designs (columns)."""
    rule = {"replicates": 10, "precision": precision, "confidence": 1 - rate, "points": points}
    customised = run(farm.Sequential("bootstrap", resamples=resamples, **rule), seed=seed)
    hypercube = run(farm.Fixed("lhs", **rule), common_random_numbers=True, seed=seed)
    runs = customised.runs.sizes["run"]
    where = {"load": LOADS}
    predictions = [
        predict(ordinary(), customised, "wait", where),
        predict(ordinary(), hypercube, "wait", where),
        by_default(runs, seed),
    ]
    squares = (np.array(predictions) - hyperbola(LOADS)) ** 2
    correction = [1, hypercube.runs.sizes["run"] / runs, 1]
    return np.array([squares.mean(axis=1) * correction, squares.max(axis=1)])


def report(replications: int, large: int, scenarios: list[int]) -> None:
    means, maxima = [], []
    for i, scenario in enumerate(SCENARIOS):
        points = scenario[-1]
        seeds = range(replications if points == 10 else large)
        if i + 1 not in scenarios or not seeds:
            continue
        ours = np.stack([errors(*scenario, seed) for seed in seeds], axis=-1)
        label = [i + 1, ", ".join(map(str, scenario)), len(seeds)]
        theirs = (
            (MEAN_SEQUENTIAL[i], MEAN_HYPERCUBE[i]),
            (MAX_SEQUENTIAL[points], MAX_HYPERCUBE[points]),
        )
        for rows, paper, own in zip((means, maxima), theirs, ours, strict=True):
            cells = paper[0], own[0], paper[1], own[1], own[2]
            rows.append([*label, *(spread(cell, ".2g") for cell in cells)])
    header = ["Scenario", "α, δ, B, n", "Repeats"]
    header += ["Bootstrap: paper", "ours", "Hypercube: paper", "ours"]
    table("M/M/1, Table 2: corrected mean squared error", [*header, "Our default"], means)
    table("M/M/1, Table 4: largest squared error", [*header, "Our default"], maxima)
