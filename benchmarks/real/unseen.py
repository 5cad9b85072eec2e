"""Simulators that had no part in choosing any default. Tuning on them would spoil their use."""

import numpy as np
from scipy import stats

from benchmarks.real.simulator import Simulator, by_name, columns


# A season's profit of a shop that orders once, under gamma demand. Skewed to the left.
def shop(order, price, rng):
    return price * min(order, rng.gamma(4, (170 - 12 * price) / 4)) - 3 * order


def shop_truth(order, price):
    scale = (170 - 12 * price) / 4
    below = 4 * scale * stats.gamma.cdf(order, 5, scale=scale)
    return price * (below + order * stats.gamma.sf(order, 4, scale=scale)) - 3 * order


# The percentage of 30 days on which enough staff turn up. Piled up at 100.
def roster(staff, absence, work, rng):
    covered = rng.binomial(staff, 1 - absence, 30) >= rng.poisson(work, 30)
    return 100 * float(covered.mean())


def roster_truth(staff, absence, work):
    present = np.arange(31)[:, None]
    chances = stats.binom.pmf(present, staff, 1 - absence)
    return 100 * (chances * stats.poisson.cdf(present, work)).sum(axis=0)


# A gene's share among 50 after 60 generations of Wright and Fisher's model. Piled up at both ends.
GENES = 50


def _passed_on(count, advantage):
    return count * (1 + advantage) / (GENES + count * advantage)


def drift(advantage, carriers, rng):
    for _ in range(60):
        carriers = rng.binomial(GENES, min(_passed_on(carriers, advantage), 1.0))
    return carriers / GENES


def drift_truth(advantage, carriers):
    """By the Markov chain."""
    count, shares = np.arange(GENES + 1), []
    for gain, first in zip(*columns(advantage, carriers), strict=True):
        step = stats.binom.pmf(count, GENES, _passed_on(count, gain).clip(0, 1)[:, None])
        shares.append(np.linalg.matrix_power(step, 60)[first] @ count / GENES)
    return np.array(shares)


# The cases in the first five generations of an outbreak with superspreaders. Counts, heavy-tailed.
def outbreak(reproduction, imported, tracing, rng):
    cases, total = rng.poisson(imported), 0
    for _ in range(5):
        total += cases
        cases = rng.poisson(rng.gamma(0.5 * cases, 2 * reproduction * (1 - tracing)))
    return float(total)


def outbreak_truth(reproduction, imported, tracing):
    return imported * sum((reproduction * (1 - tracing)) ** g for g in range(5))


# The payoff of a call option, along a daily path of the price. Mostly zero.
def option(strike, volatility, years, rate, rng):
    steps = rng.normal(
        (rate - volatility**2 / 2) * years / 250, volatility * (years / 250) ** 0.5, 250
    )
    return max(100 * float(np.exp(steps.sum())) - strike, 0.0)


def option_truth(strike, volatility, years, rate):
    """By the formula of Black and Scholes, undiscounted."""
    forward, spread = 100 * np.exp(rate * years), volatility * np.sqrt(years)
    z = np.log(forward / strike) / spread
    return forward * stats.norm.cdf(z + spread / 2) - strike * stats.norm.cdf(z - spread / 2)


# Whether a buffer overflows before it empties. Yes or no.
def overflow(load, size, start, rng):
    while 0 < start < size:
        start += 1 if rng.random() < load / (1 + load) else -1
    return float(start == size)


def overflow_truth(load, size, start):
    """By the formula of the gambler's ruin."""
    return np.expm1(-start * np.log(load)) / np.expm1(-size * np.log(load))


UNSEEN = by_name(
    Simulator(shop, shop_truth, {"order": (20.0, 140.0), "price": (4.0, 10.0)}),
    Simulator(
        roster, roster_truth, {"staff": range(16, 27), "absence": (0.02, 0.2), "work": (8.0, 14.0)}
    ),
    Simulator(drift, drift_truth, {"advantage": (-0.05, 0.1), "carriers": range(2, 31)}),
    Simulator(
        outbreak,
        outbreak_truth,
        {"reproduction": (0.8, 2.0), "imported": (1.0, 5.0), "tracing": (0.0, 0.5)},
    ),
    Simulator(
        option,
        option_truth,
        {
            "strike": (90.0, 150.0),
            "volatility": (0.1, 0.4),
            "years": (0.25, 2.0),
            "rate": (0, 0.06),
        },
    ),
    Simulator(
        overflow, overflow_truth, {"load": (0.6, 1.3), "size": range(8, 17), "start": range(1, 6)}
    ),
)
