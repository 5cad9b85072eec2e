"""Small experiments of every kind, each made once."""

from functools import cache

import numpy as np
import pandas as pd

import farm
from tests.strategies.driver import drive

SCRIPT = "</script><script>window.broken=1</script>"
IMAGE = "<img src=x onerror='window.broken=1'>"
LINK = '<a href="#x">a</a><b>%{x}$'


def lhs(model, factors, points, replicates=1, **settings):
    return drive(model, factors, farm.Fixed("lhs", points, replicates), **settings)


def wait(load, rng):
    return {"wait": load / (1 - load) * (1 + 0.05 * rng.normal())}


def plant(speed, staff, mode, rng):
    return 2 * np.log10(speed) * staff + {"manual": 0, "auto": 3}[mode] + 0.1 * rng.normal()


@cache
def one_factor():
    return drive(
        wait, {"load": farm.Continuous(0.1, 0.9, unit="share")}, farm.Sequential(), budget=30
    )


@cache
def two_factors():
    def model(a, b, rng):
        return {"cost": (a - 0.3) ** 2 + b + 0.05 * a * rng.normal()}

    return lhs(model, {"a": (0, 1), "b": (0, 1)}, 20, 2, constraints="a + b < 1.4")


@cache
def three_factors():
    factors = {
        "speed": farm.Continuous(1, 100, log=True, unit="m/s"),
        "staff": farm.Integer(1, 5),
        "mode": ["manual", "auto"],
    }
    return lhs(plant, factors, 30, 2, constraints="speed < 50 or staff < 5")


@cache
def grouped():
    factors = {"speed": farm.Continuous(1, 100, log=True), "staff": 2, "mode": ["manual", "auto"]}
    return lhs(plant, factors, 20, 4)


@cache
def categories():
    def model(policy, shift, rng):
        return (
            {"fifo": 5, "lifo": 7, "random": 7.05}[policy] + (shift == "night") + rng.normal(0, 0.3)
        )

    factors = {"policy": ["fifo", "lifo", "random"], "shift": ["day", "night"]}
    return drive(model, factors, farm.Fixed("factorial", replicates=8))


@cache
def two_levels():
    def model(a, b, c, d, e, rng):
        return 10 * a - 4 * c + rng.normal(0, 0.2)

    return drive(model, {name: [0, 1] for name in "abcde"}, farm.Fixed("factorial", replicates=2))


@cache
def only_noise():
    return lhs(lambda a, b, c, rng: rng.normal(), dict.fromkeys("abc", (0, 1)), 16, 3)


@cache
def some_failed():
    def model(load, rng):
        if load > 0.8:
            raise RuntimeError("The queue overflowed.")
        return wait(load, rng)

    return drive(
        model, {"load": (0, 1)}, farm.Fixed(np.linspace(0.05, 0.95, 10)[:, None], replicates=2)
    )


@cache
def all_failed():
    def model(a, b):
        raise RuntimeError("No licence.")

    return lhs(model, {"a": (0, 1), "b": (0, 1)}, 5)


@cache
def no_factor():
    return drive(wait, {"load": 0.5}, farm.Sequential(), budget=40)


@cache
def one_run():
    return lhs(wait, {"load": (0.1, 0.9)}, 5, budget=1)


@cache
def constant():
    return lhs(lambda a, b: 7.0, {"a": (0, 1), "b": (0, 1)}, 15)


@cache
def screening():
    def model(rng, **x):
        return 9 * x["x3"] + 5 * x["x40"] + rng.normal(0, 0.1)

    factors = {f"x{i}": (0, 1) for i in range(64)}
    return drive(model, factors, farm.Bifurcation(unimportant=1, important=2))


@cache
def selection():
    def model(size, rng):
        return (size - 3) ** 2 + rng.normal(0, 0.3)

    strategy = farm.SelectBest("factorial", indifference=0.2)
    return drive(model, {"size": [1, 2, 3, 4, 6]}, strategy, common_random_numbers=False)


@cache
def optimum():
    def model(a, b, rng):
        return (a - 0.3) ** 2 + (b - 0.6) ** 2 + rng.normal(0, 0.01)

    return drive(model, {"a": (0, 1), "b": (0, 1)}, farm.Optimize(), budget=16)


@cache
def crossed():
    """The mean is 10 + gain, and its spread over the wind is least where the gain is 1."""
    grid = pd.MultiIndex.from_product(
        [np.arange(5.0), np.linspace(-1, 1, 5)], names=["gain", "wind"]
    )
    table = grid.to_frame(index=False).eval("y = 10 + gain + 3 * (gain - 1) * wind")
    factors = {"gain": (0, 4), "wind": farm.Continuous(-1, 1, role="noise")}
    return farm.from_table(table, "y", factors)


@cache
def hostile():
    """A table may have any names, where a store refuses some."""
    rng = np.random.default_rng(0)
    level, (x, z, load) = np.tile([0, 1, 2], 8), rng.random((3, 24))
    table = {SCRIPT: x, LINK: z, IMAGE: np.array([SCRIPT, IMAGE, LINK])[level], "load": 0.9 * load}
    outputs = {
        f"<i>{SCRIPT}": (level + 1) * load + 2 * x + z,
        f"<u>{IMAGE}": np.tile([0.0, 1, 1, 0], 6),
    }
    factors = {
        SCRIPT: farm.Continuous(0, 1, unit=IMAGE),
        LINK: (0, 1),
        IMAGE: [SCRIPT, IMAGE, LINK],
        "load": (0, 1),
    }
    result = farm.from_table(table | outputs, list(outputs), factors, constraints="load < 0.9")
    result.ledger.runs["status"][0] = 1
    result.ledger.failures.append({"run": 0, "message": f"{SCRIPT}{IMAGE}\u202e\udc80"})
    return result
