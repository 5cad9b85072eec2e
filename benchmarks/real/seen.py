"""Simulators that were in view when Kriging's defaults were chosen, with their true means."""

import heapq
from functools import cache

import numpy as np
from scipy import stats
from scipy.stats import qmc

from benchmarks.real.simulator import Simulator, by_name, columns

# Short M/M/c run: the mean wait of the first customers, from empty. Skewed, often zero.
CUSTOMERS = 40


def mmc(load, servers, service, rng):
    arrivals = np.cumsum(rng.exponential(service / (load * servers), CUSTOMERS)).tolist()
    free, total = [0.0] * int(servers), 0.0
    for arrival, work in zip(arrivals, rng.exponential(service, CUSTOMERS).tolist(), strict=True):
        start = max(arrival, free[0])
        heapq.heapreplace(free, start + work)
        total += start - arrival
    return total / CUSTOMERS


def mmc_truth(load, servers, service):
    """By the Markov chain of the number that an arrival finds."""
    load, servers, service = columns(load, servers, service)
    n = np.arange(CUSTOMERS + 1)[:, None]
    arrives = load * servers / (load * servers + np.minimum(n, servers))
    wait = np.maximum(n - servers + 1, 0) * service / servers
    found, total = np.zeros(arrives.shape), 0.0
    found[0] = 1
    for _ in range(CUSTOMERS):
        total = total + (found * wait).sum(axis=0)
        after, passing = np.roll(found, 1, axis=0), 0.0
        for j in range(CUSTOMERS, -1, -1):
            passing = passing + after[j]
            found[j] = passing * arrives[j]
            passing = passing - found[j]
    return total / CUSTOMERS


# Markov SIR epidemic from one case: the share infected. Bimodal.
PEOPLE = 200


def sir(r0, immune, rng):
    susceptible, infected, cases = round(PEOPLE * (1 - immune)) - 1, 1, 1
    for u in rng.random(2 * PEOPLE).tolist():
        force = r0 * susceptible / PEOPLE
        if u * (force + 1) < force:
            susceptible, infected, cases = susceptible - 1, infected + 1, cases + 1
        elif not (infected := infected - 1):
            break
    return cases / PEOPLE


def sir_truth(r0, immune):
    """By the jump chain, whose state after t events is the number of infections."""
    r0, immune = columns(r0, immune)
    new = np.arange(PEOPLE + 1)[:, None]
    force = r0 * np.maximum(np.round(PEOPLE * (1 - immune)) - 1 - new, 0) / PEOPLE
    up, alive, total = force / (force + 1), np.zeros(force.shape), 0.0
    alive[0] = 1
    for t in range(1, 2 * PEOPLE):
        moved = alive * up
        alive -= moved
        alive[1:] += moved[:-1]
        if t % 2:  # (t - 1) / 2 infections and one more recovery leave nobody infected
            total = total + alive[t // 2] * (t // 2 + 1)
            alive[t // 2] = 0
    return total / PEOPLE


# SimOpt's activity network: the longest path over 13 exponential arcs.
ARCS = [(1, 2), (1, 3), (2, 3), (2, 4), (2, 6), (3, 6), (4, 5), (4, 7),
        (5, 6), (5, 8), (6, 9), (7, 8), (8, 9)]  # fmt: skip
ARC_NAMES = [f"a{j}" for j in range(13)]


def _longest(lengths):
    done = dict.fromkeys(range(1, 10), 0.0)
    for (a, b), length in zip(ARCS, lengths, strict=True):
        done[b] = np.maximum(done[b], done[a] + length)
    return done[9]


@cache
def _exponentials():
    return np.ascontiguousarray(-np.log1p(-qmc.Sobol(13, seed=1).random(2**14)).T)


def san(rng, **x):
    return float(_longest(rng.exponential([x[name] for name in ARC_NAMES])))


def san_truth(**x):
    """By 16,384 Sobol points: good to about 0.05%."""
    rows = np.column_stack(columns(*(x[name] for name in ARC_NAMES)))
    return np.array([_longest(row[:, None] * _exponentials()).mean() for row in rows])


# M/M/1/K in its steady state: the share of 500 arrivals that are lost. Mostly exactly zero.
def loss(load, room, rng):
    weights = np.cumsum(load ** np.arange(room + 1))
    n, lost = int(np.searchsorted(weights, rng.random() * weights[-1])), 0
    for served in (rng.geometric(load / (1 + load), 500) - 1).tolist():
        lost += n == room
        n = max(min(n + 1, room) - served, 0)
    return lost / 500


def loss_truth(load, room):
    return (1 - load) * load**room / (1 - load ** (room + 1))


# Whether a 3-out-of-5 system fails in a mission: yes or no, with a chance of 1e-4 to 0.1.
def rare(hazard, mission, rng):
    return float((rng.exponential(1 / hazard, 5) < mission).sum() >= 3)


def rare_truth(hazard, mission):
    return stats.binom.sf(2, 5, -np.expm1(-hazard * mission))


# Lost sales of one period under negative binomial demand. Zero-inflated counts.
def stockout(demand, stock, spread, rng):
    return float(max(rng.negative_binomial(demand / (spread - 1), 1 / spread) - stock, 0))


def stockout_truth(demand, stock, spread):
    d = np.arange(250)[:, None]
    chances = stats.nbinom.pmf(d, demand / (spread - 1), 1 / spread)
    return (chances * np.maximum(d - stock, 0)).sum(axis=0)


# A batch's makespan. One run in fifty has a breakdown, some 30 standard deviations long.
def breakdown(batch, speed, rng):
    return 20 / batch + rng.gamma(100, batch / speed / 100) + 15.0 * (rng.random() < 0.02)


def breakdown_truth(batch, speed):
    return 20 / batch + batch / speed + 0.3


# Time through 20 M/M/1 stations in series, the mean of 5 customers. Three stations are slow.
STATIONS = {f"m{j}": (1.2, 3.0) if j in (3, 11, 16) else (15.0, 25.0) for j in range(20)}


def line(rng, **x):
    return float(rng.gamma(5, 0.2 / (np.array([x[name] for name in STATIONS]) - 1)).sum())


def line_truth(**x):
    return sum(1 / (np.asarray(x[name]) - 1) for name in STATIONS)


# The share of 60 calls answered within 20 s, in the steady state of M/M/c. Piled up at 1.
def service(calls, agents, rng):
    load = calls / agents
    weights = stats.poisson.pmf(np.arange(agents + 1), calls)
    weights[-1] /= 1 - load
    present = rng.choice(agents + 1, p=weights / weights.sum())
    present += (present == agents) * (rng.geometric(1 - load) - 1)
    arrivals = np.concatenate([np.zeros(present + 1), rng.exponential(1 / calls, 59).cumsum()])
    free, prompt = [0.0] * agents, []
    for arrival, work in zip(arrivals, rng.exponential(1, len(arrivals)), strict=True):
        start = max(arrival, free[0])
        heapq.heapreplace(free, start + work)
        prompt.append(start - arrival <= 1 / 9)  # a call takes three minutes
    return float(np.mean(prompt[present:]))


def service_truth(calls, agents):
    """By Erlang's C formula."""
    busy = stats.poisson.pmf(agents, calls) / (1 - calls / agents)
    waits = busy / (busy + stats.poisson.cdf(agents - 1, calls))
    return 1 - waits * np.exp(-(agents - calls) / 9)


# The copies of a protein that drives its own gene, after 400 steps. Two stable states.
COPIES = 40


def _chances(copies, feedback, basal):
    made = basal + feedback * copies**4 / (14**4 + copies**4)
    return np.where(copies < COPIES, made, 0) / 2, copies / COPIES / 2


def switch(feedback, basal, rng):
    up, down = (each.tolist() for each in _chances(np.arange(COPIES + 1.0), feedback, basal))
    copies = 12
    for u in rng.random(400).tolist():
        copies += (u < up[copies]) - (u > 1 - down[copies])
    return float(copies)


def switch_truth(feedback, basal):
    """By the Markov chain."""
    copies = np.arange(COPIES + 1.0)[:, None]
    up, down = _chances(copies, *columns(feedback, basal))
    state = (copies == 12) * np.ones(up.shape)
    for _ in range(400):
        moved = np.roll(state * up, 1, axis=0) + np.roll(state * down, -1, axis=0)
        state = state * (1 - up - down) + moved
    return (copies * state).sum(axis=0)


# A year's claims on an insurer, each log-normal, above a deductible. Zeros and a heavy tail.
def claims(rate, deductible, spread, rng):
    sizes = rng.lognormal(0, spread, rng.poisson(rate))
    return float(np.maximum(sizes - deductible, 0).sum())


def claims_truth(rate, deductible, spread):
    z = np.log(deductible) / spread
    return rate * (
        np.exp(spread**2 / 2) * stats.norm.sf(z - spread) - deductible * stats.norm.sf(z)
    )


# A day's output of a plant, less its stops, which have exponential lengths. Skewed to the left.
def plant(speed, upkeep, crew, rng):
    stops = rng.exponential(1.5 / crew, rng.poisson(speed**2 / (1 + 4 * upkeep)))
    return speed * (24 - 2 * upkeep - float(stops.sum()))


def plant_truth(speed, upkeep, crew):
    return speed * (24 - 2 * upkeep - 1.5 / crew * speed**2 / (1 + 4 * upkeep))


SEEN = by_name(
    Simulator(mmc, mmc_truth, {"load": (0.3, 0.95), "servers": range(1, 5), "service": (0.5, 2.0)}),
    Simulator(sir, sir_truth, {"r0": (0.5, 3.5), "immune": (0.0, 0.6)}),
    Simulator(san, san_truth, dict.fromkeys(ARC_NAMES, (0.5, 5.0))),
    Simulator(loss, loss_truth, {"load": (0.5, 0.8), "room": range(8, 21)}),
    Simulator(rare, rare_truth, {"hazard": (0.02, 0.14), "mission": (1.0, 2.0)}),
    Simulator(
        stockout,
        stockout_truth,
        {"demand": (5.0, 15.0), "stock": range(12, 26), "spread": (1.5, 4.0)},
    ),
    Simulator(breakdown, breakdown_truth, {"batch": (2.0, 10.0), "speed": (1.0, 2.0)}),
    Simulator(line, line_truth, STATIONS),
    Simulator(service, service_truth, {"calls": (4.0, 9.0), "agents": range(10, 16)}),
    Simulator(switch, switch_truth, {"feedback": (0.3, 0.85), "basal": (0.02, 0.15)}),
    Simulator(
        claims, claims_truth, {"rate": (1.0, 6.0), "deductible": (1.0, 5.0), "spread": (0.5, 1.1)}
    ),
    Simulator(plant, plant_truth, {"speed": (1.5, 2.5), "upkeep": (0.0, 1.5), "crew": (1.0, 3.0)}),
)
