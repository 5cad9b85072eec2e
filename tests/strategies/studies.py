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


def outputs_study(seed, *, size=12, common=False, outputs=("cost", "wait")):
    """Two outputs in different units. Two neighbours would cancel in one of them but for `signs`.

    Returns for each output whether the factors at `important` were found, and whether the one at
    `unimportant` was; and the number of runs.
    """
    names = [f"x{j}" for j in range(size)]

    def model(rng, **x):
        place = int(sum(x.values()) + x["x0"])
        cost = 5 * x["x0"] + x["x1"] + 3 * x[names[-1]] + noise(rng, place, False)
        wait = 3 * x["x4"] - 3 * x["x5"] + 5 * x["x0"] + x["x1"] + 1.5 * noise(rng, place, False)
        return {"cost": cost, "wait": wait / 10}

    scale = {name: {"cost": 1, "wait": 0.1}[name] for name in outputs}
    signs = {"wait": {"x5": -1}} if "wait" in outputs else None
    strategy = farm.Bifurcation(scale, {k: 3 * each for k, each in scale.items()}, signs=signs)
    factors = dict.fromkeys(names, (0, 1))
    result = drive(model, factors, strategy, seed=seed, common_random_numbers=common)
    parts = result.conclusion.by_output or {outputs[0]: result.conclusion}
    wanted = {"cost": [names[-1]], "wait": ["x4", "x5"]}
    found = [name in each.important for k, each in parts.items() for name in wanted[k]]
    return found, ["x1" in each.important for each in parts.values()], len(result.history.ok)


def limited_study(seed, *, size=6, common=False, yes_or_no=False, none=False, **run):
    """The hardest case under a limit: the best clears it by just the margin.

    It leads by just the indifference, and half of the others are far cheaper but barely break it.
    Returns whether the right ones are left, and the number of runs.
    """
    best, limit, margin = seed % size, *((0.3, 0.15) if yes_or_no else (2.0, 0.7))
    breaks = [none or (i - best) % 2 == 1 for i in range(size)]

    def model(i, rng):
        cost = (-3 if breaks[i] else i != best) + (1 + i / size) * noise(rng, i, False)
        late = limit + (0.001 if breaks[i] else -margin * (1 if i == best else 1.8))
        late = float(rng.random(size)[i] < late) if yes_or_no else late + noise(rng, i, False)
        return {"cost": cost, "late": late}

    scenarios, limits = {"i": list(range(size))}, {"late": (None, limit)}
    strategy = farm.SelectBest(scenarios, 1.0, limits=limits, margin=margin)
    factors = {"i": farm.Integer(0, size - 1)}
    result = drive(model, factors, strategy, seed=seed, common_random_numbers=common, **run)
    left = result.conclusion.contenders
    return not left if none else {"i": best} in left, len(result.history.ok)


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
