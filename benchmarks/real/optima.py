"""Simulators whose least expected output is known."""

from functools import cache

import numpy as np

from benchmarks.real.seen import ARC_NAMES, san, san_truth, sir, sir_truth
from benchmarks.real.simulator import Simulator, by_name, columns


def vaccinate(immune, distancing, rng):
    return 10 * sir(3.5 * (1 - distancing), immune, rng) + 2.5 * immune**2 + 3 * distancing**2


def vaccinate_truth(immune, distancing):
    return 10 * sir_truth(3.5 * (1 - distancing), immune) + 2.5 * immune**2 + 3 * distancing**2


def crash(rng, **x):
    """SimOpt's SAN-1: the completion time plus the cost of speeding up each arc."""
    return san(rng, **x) + sum(1 / x[name] for name in ARC_NAMES)


def crash_truth(**x):
    return san_truth(**x) + sum(1 / np.asarray(x[name]) for name in ARC_NAMES)


def _restock(s, gap, demands, leads):
    """The cost per day of each column of 120 demands and lead times, after 20 days' warm-up."""
    paths = np.arange(demands.shape[1])
    due = np.zeros((121, len(paths)))
    stock, position, cost = np.full(len(paths), s), np.full(len(paths), s), 0.0
    for day, demand in enumerate(demands):
        stock = stock + due[day] - demand
        position = position - demand
        order = (position < s) * (s + gap - position)
        position = position + order
        due[np.minimum(day + 1 + leads[day], 120), paths] += order
        if day >= 20:
            short = np.clip(-stock, 0, demand)
            cost = cost + 36 * (order > 0) + 2 * order + np.maximum(stock, 0) + 4 * short
    return cost / 100


def restock(s, gap, rng):
    """The (s, S) inventory of SimOpt's SSCONT-1, with S = s + gap."""
    due, stock, position, cost = [0.0] * 121, s, s, 0.0
    days = zip(rng.exponential(100, 120).tolist(), rng.poisson(6, 120).tolist(), strict=True)
    for day, (demand, lead) in enumerate(days):
        stock, position = stock + due[day] - demand, position - demand
        order = (position < s) * (s + gap - position)
        position += order
        due[min(day + 1 + lead, 120)] += order
        if day >= 20:
            cost += 36 * (order > 0) + 2 * order + max(stock, 0) + 4 * min(max(-stock, 0), demand)
    return cost / 100


@cache
def _days():
    rng = np.random.default_rng(1)
    return rng.exponential(100, (120, 8000)), rng.poisson(6, (120, 8000))


def restock_truth(s, gap):
    """By 8,000 runs on common random numbers: good to about 0.1%, and differences to better."""
    return np.array([_restock(*x, *_days()).mean() for x in zip(*columns(s, gap), strict=True)])


OPTIMA = by_name(
    Simulator(restock, restock_truth, {"s": (0.0, 1500.0), "gap": (10.0, 1500.0)}, 516.63),
    Simulator(vaccinate, vaccinate_truth, {"immune": (0.0, 0.9), "distancing": (0.0, 0.9)}, 1.386),
    Simulator(crash, crash_truth, dict.fromkeys(ARC_NAMES, (0.1, 5.0)), 18.051),
)
