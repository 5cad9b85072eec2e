"""Problems of least expected output. Those in capitals run SimOpt's own code (`simoptlib`)."""

from functools import cache

import numpy as np
from scipy import integrate, optimize, special, stats

from benchmarks.real import unseen
from benchmarks.real.optima import OPTIMA
from benchmarks.real.simulator import Simulator, by_name


def simopt(name: str):
    """One of SimOpt's problems as a model of a cost, with its streams seeded from `rng`."""

    def run(rng, **x):
        from mrg32k3a.mrg32k3a import MRG32k3a

        problem, point = _problem(name), tuple(x.values())
        seeds = rng.integers(1, 2**31, (problem.model.n_rngs, 6)).tolist()
        streams = [MRG32k3a(tuple(each)) for each in seeds]
        problem.model.factors.update(problem.vector_to_factor_dict(point))
        problem.model.before_replicate(streams)
        problem.before_replicate(streams)
        return -problem.minmax[0] * float(problem.replicate(point).objectives[0].value())

    run.__name__ = name
    return run


@cache
def _problem(name: str):
    from simopt.directory import problem_directory

    return problem_directory[name]()


def solved(run, truth, ranges: dict) -> Simulator:
    """With the least of a `truth` that is smooth, has one valley and takes single values."""
    found = optimize.minimize(
        lambda x: truth(**dict(zip(ranges, x, strict=True))),
        np.mean(list(ranges.values()), axis=1),
        method="Nelder-Mead",
        bounds=list(ranges.values()),
        options={"xatol": 1e-5, "fatol": 1e-9, "maxfev": 5000},
    )
    return Simulator(run, truth, ranges, found.fun)


def news_truth(order):
    """Bought at 5, sold at 9 and salvaged at 1, under Burr demand."""
    return 4 * order - 8 * integrate.quad(lambda d: (1 + d * d) ** -20, 0, order)[0]


_Y2 = stats.gamma.ppf((np.arange(20_000) + 0.5) / 20_000, 5)


def likelihood_truth(first, second):
    """y2 is gamma of shape 5, and y1 gamma of shape 2 y2."""
    terms = (first * _Y2 - 1) * special.digamma(2 * _Y2) - special.gammaln(first * _Y2)
    return 15 - terms.mean() - (second - 1) * special.digamma(5) + special.gammaln(second)


@cache
def _customers():
    return np.random.default_rng(1).exponential(1, (2, 250, 20_000))


def queue_truth(rate):
    """By Lindley's recursion, on 20,000 paths of 250 customers of whom the last 200 count."""
    stay, total = 0.0, 0.0
    for number, (gap, work) in enumerate(zip(*_customers(), strict=True)):
        stay = np.maximum(stay - gap / 1.5, 0) + work / rate
        total += (number >= 50) * stay.mean()
    return total / 200 + 0.1 * rate**2


_assortment = simopt("DYNAMNEWS-1")


def assortment_truth(**x):
    return np.mean([_assortment(np.random.default_rng(seed), **x) for seed in range(200)])


def shop(order, price, rng):
    return -unseen.shop(order, price, rng)


# Six M/M/1 stations in series: the mean time of 10 customers through them, and the cost of speed.
_PRICES = np.array([0.3, 0.5, 0.8, 1.2, 2.0, 3.0])


def tandem(rng, **x):
    rates = np.array(list(x.values()))
    return float(rng.gamma(10, 0.1 / (rates - 1)).sum() + _PRICES @ rates)


def tandem_truth(**x):
    rates = np.array(list(x.values()))
    return (1 / (rates - 1)).sum() + _PRICES @ rates


def seen() -> dict[str, Simulator]:
    """Those that were in view when the defaults were chosen."""
    shapes = {"first": (0.1, 10.0), "second": (0.1, 10.0)}
    return OPTIMA | by_name(
        solved(simopt("CNTNEWS-1"), news_truth, {"order": (0.0, 1.0)}),
        solved(simopt("PARAMESTI-1"), likelihood_truth, shapes),
    )


def held_out() -> dict[str, Simulator]:
    """Those that had no part in it. Tuning on them would spoil their use."""
    counter = {"order": (20.0, 200.0), "price": (4.0, 13.0)}
    return by_name(
        solved(simopt("MM1-1"), queue_truth, {"rate": (1.6, 6.0)}),
        # Any remnant sells as a whole item, so 30 sales at 9 can come from just over 20 items at 5.
        Simulator(_assortment, assortment_truth, {f"x{j}": (0.0, 10.0) for j in range(10)}, -170),
        solved(shop, lambda **x: -unseen.shop_truth(**x), counter),
        solved(tandem, tandem_truth, {f"m{j}": (1.1, 5.0) for j in range(6)}),
    )
