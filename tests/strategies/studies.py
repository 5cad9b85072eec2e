"""Screenings and selections whose true answers are known, for Monte Carlo checks of error rates."""

import numpy as np

import farm
from tests.strategies.driver import drive

POLICIES = {"s": [20, 20, 20, 20, 40, 40, 40, 60, 60], "S": [40, 60, 80, 100, 60, 80, 100, 80, 100]}
STOCK = {"s": farm.Integer(20, 60), "S": farm.Integer(40, 100)}


def noise(rng, place, skewed):
    """Unit variance. Under common random numbers, places with other numbers share half of it."""
    draws = rng.standard_exponential(17) - 1 if skewed else rng.standard_normal(17)
    return (draws[16] + draws[place % 16]) / np.sqrt(2)


def screening_study(seed, *, size=16, common=True, skewed=False, budget=None, **settings):
    """One factor at each threshold, in opposite halves, with an interaction and unequal variances.

    Returns whether the important one was found; lists that say whether the unimportant one was,
    whether intervals and bounds hold, and whether there was a warning; and the number of runs.
    """
    names = [f"x{j}" for j in range(size)]
    # A large neighbour makes the unimportant factor come to its own test.
    effects = dict.fromkeys(names, 0.0) | {"x0": 5.0, "x1": 1.0, names[-1]: 3.0}

    def model(rng, **x):
        mean = sum(effects[name] * x[name] for name in names) + 8 * (x["x2"] - 0.5) * (
            x["x1"] - 0.5
        )
        on = int(sum(x.values()))
        return mean + (0.7 + x["x0"] + 0.5 * x[names[-1]]) * noise(rng, on + int(x["x0"]), skewed)

    result = drive(
        model,
        dict.fromkeys(names, (0, 1)),
        farm.Bifurcation(1, 3, **settings),
        seed=seed,
        budget=budget,
        common_random_numbers=common,
    )
    found = result.conclusion
    path = found.path
    truth = np.array([sum(effects[name] for name in group) for group in path["factors"]])
    return (
        names[-1] in found.important,
        ["x1" in found.important],
        list((path["low"] <= truth) & (truth <= path["high"])),
        [effects[name] <= found.table["bound"][name] for name in names if effects[name]],
        [found.warning is not None],
        len(result.history.ok),
    )


def selection_study(seed, *, size, common=True, skewed=False, failing=0.0, confidence=0.95, **run):
    """The hardest case: all others trail the best by exactly the indifference. Variances differ.

    Returns whether the best is a contender, whether each interval holds, and the number of runs.
    """
    best = seed % size

    def model(i, rng):
        if rng.random(size)[i] < failing:
            raise RuntimeError("diverged")
        return (i != best) + (1 + i / size) * noise(rng, i, skewed)

    strategy = farm.SelectBest({"i": list(range(size))}, 1.0, confidence)
    factors = {"i": farm.Integer(0, size - 1)}
    result = drive(model, factors, strategy, seed=seed, common_random_numbers=common, **run)
    table = result.conclusion.table
    means = (table.index != best).astype(float)
    gaps = means - means[0]
    covered = [
        *((table["low"] <= means) & (means <= table["high"])),
        *((table["gap_low"] <= gaps) & (gaps <= table["gap_high"])).iloc[1:],
    ]
    return {"i": best} in result.conclusion.contenders, covered, len(result.history.ok)
