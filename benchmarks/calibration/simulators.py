"""Simulators to calibrate. All their randomness is in the process; none is added afterwards."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import stats
from scipy.integrate import odeint

import farm


@dataclass(frozen=True)
class Task:
    model: object
    factors: dict
    steps: dict = field(default_factory=dict)
    """The steps at which a series is observed, unless it is at all of them."""

    @property
    def name(self):
        return self.model.__name__

    def observe(self, point, rng):
        found = self.model(**point, rng=rng)
        return found | {k: {i: found[k][i] for i in at} for k, at in self.steps.items()}


def sir(beta, gamma, rng):
    """sbibm's task: the equations for a million people, sampled every 17th day."""

    def slope(state, _):
        new = beta * state[0] * state[1] / 1e6
        return -new, new - gamma * state[1]

    ill = odeint(slope, (1e6 - 1, 1.0), np.arange(0, 154, 17))[:, 1]
    return {"ill": rng.binomial(1000, (ill / 1e6).clip(0, 1))}


def outbreak(beta, recovery, rng, size=None):
    """Daily cases among 1,000 people from two first ones. A third of the outbreaks die out."""
    well, ill, cases = 998, 2, []
    for _ in range(60):
        new = rng.binomial(well, -np.expm1(-beta * ill / 1000), size)
        well, ill = well - new, ill + new - rng.binomial(ill, recovery, size)
        cases.append(new)
    return {"cases": cases}


def ward(arrivals, swing, service, patience, balking, beds, rng):
    """Two days of a queue with a daily rhythm, whose customers may turn away or give up."""
    present = served = left = 0
    queue = []
    for step in range(96):
        waiting = max(present - beds, 0)
        rate = arrivals * (1 + swing * math.sin(step * math.pi / 24)) / 2
        come = rng.poisson(rate * math.exp(-balking * waiting))
        done = rng.binomial(present - waiting, 1 - math.exp(-0.5 / service))
        gone = rng.binomial(waiting, 1 - math.exp(-0.5 / patience))
        present, served, left = present + come - done - gone, served + done, left + gone
        queue.append(present)
    return {"present": queue[1::2], "served": served, "left": left}


def predators(birth, hunting, death, rng):
    """Prey and predators, whose cycles drift out of step by chance. Either may die out."""
    prey, hunters, counts = 120, 40, []
    for _ in range(120):
        eaten = rng.binomial(prey, 1 - math.exp(-hunting * hunters / 4))
        born = rng.poisson(birth * prey * max(1 - prey / 1500, 0) / 4)
        died = rng.binomial(hunters, 1 - math.exp(-death / 4))
        prey, hunters = prey + born - eaten, hunters + rng.binomial(eaten, 0.4) - died
        counts.append((prey, hunters))
    return dict(zip(("prey", "hunters"), np.array(counts[3::4]).T, strict=True))


def bursts(on, off, making, decay, rng):
    """A gene that switches on and off, and the count of its product, which is skewed and spiky."""
    active, count, counts = False, 0, []
    for _ in range(240):
        active = rng.random() > off if active else rng.random() < on
        count += rng.poisson(making * active) - rng.binomial(count, decay)
        counts.append(count)
    return {"count": counts[3::4]}


def launch(adverts, mouth, market, churn, price, rng):
    """Weekly sales of a product that spreads by word of mouth, with weeks of good and bad luck."""
    users, tried, sales = 0, 0, []
    for _ in range(40):
        pull = (adverts + mouth * users / market) * rng.gamma(10, 0.1)
        new = rng.binomial(max(int(market) - tried, 0), -math.expm1(-pull))
        users, tried = users + new - rng.binomial(users, churn), tried + new
        sales.append(new * price)
    return {"sales": sales, "users": users}


SIR = Task(sir, {"beta": stats.lognorm(0.5, scale=0.4), "gamma": stats.lognorm(0.2, scale=0.125)})
OUTBREAK = Task(outbreak, {"beta": (0.15, 0.7), "recovery": (0.08, 0.3)})
WARD = Task(
    ward,
    {
        "arrivals": (6.0, 20.0),
        "swing": (0.0, 0.9),
        "service": (0.7, 2.5),
        "patience": farm.Continuous(0.5, 8.0, log=True),
        "balking": (0.0, 0.1),
        "beds": farm.Integer(6, 16),
    },
)
PREDATORS = Task(
    predators,
    {"birth": (0.4, 1.2), "hunting": farm.Continuous(0.004, 0.02, log=True), "death": (0.2, 0.8)},
    {"hunters": range(2, 30, 3)},
)
SEEN = [OUTBREAK, WARD, PREDATORS]
UNSEEN = [
    Task(
        bursts,
        {
            "on": (0.03, 0.3),
            "off": (0.05, 0.5),
            "making": farm.Continuous(2.0, 30.0, log=True),
            "decay": (0.05, 0.4),
        },
    ),
    Task(
        launch,
        {
            "adverts": farm.Continuous(0.001, 0.03, log=True),
            "mouth": stats.gamma(6, scale=0.06),
            "market": (2000.0, 10000.0),
            "churn": (0.01, 0.1),
            "price": stats.norm(20, 2),
        },
        {"sales": range(30)},
    ),
]
