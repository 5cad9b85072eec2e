"""How many runs pyABC needs to come as near to a brute-force posterior."""

import logging
import tempfile

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

import designs
from benchmarks.calibration.simulators import OUTBREAK, SIR, Task, outbreak
from benchmarks.calibration.studies import calibrated, drawn, reference

POPULATION, MOST_RUNS = 100, 10_000
_DRAWS = 1000


def toll(beta, recovery, rng, size=None):
    """Three numbers of an outbreak, few enough for rejection to be near exact."""
    cases = np.array(outbreak(beta, recovery, rng, size)["cases"])
    return {"early": cases[:20].sum(axis=0), "peak": cases.max(axis=0), "all": cases.sum(axis=0)}


TOLL = Task(toll, OUTBREAK.factors)


def case(task, number):
    """An observation, and draws from its posterior."""
    if task is SIR:
        observed, draws = reference(number + 1)
        return observed, draws[:_DRAWS]
    # Outbreaks that took off; one that died out leaves the prior much as it was.
    seen = (drawn(task, seed)[1] for seed in range(100))
    observed = [each for each in seen if each["all"] > 100][number]
    rng, region = np.random.default_rng(number), designs.Region(task.factors)
    points = region.scale(rng.random((500_000, region.k)))
    runs = toll(*points.T, rng, len(points))
    distance = sum((np.sqrt(runs[name]) - np.sqrt(observed[name])) ** 2 for name in observed)
    return observed, points[np.argsort(distance)[:400]]


def energy(truth, draws, weights=None):
    """The energy distance, on axes along which the truth has unit variance.

    It is without the bias of finite samples, so that a small population is at no disadvantage.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(truth.T))).T
    a, b = truth @ whiten, draws @ whiten
    w = np.full(len(b), 1 / len(b)) if weights is None else weights / weights.sum()
    within = cdist(a, a).sum() / (len(a) * (len(a) - 1)) + w @ cdist(b, b) @ w / (1 - w @ w)
    return float(2 * cdist(a, b).mean(axis=0) @ w - within)


def by_pyabc(task, observed, truth, seed):
    """The runs so far and the distance, after each generation."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(seed)
    rng, names = np.random.default_rng(seed), list(task.factors)

    def roots(outputs):
        return {"y": np.sqrt(np.hstack(list(outputs.values())).astype(float))}

    def prior(factor):
        factor = stats.uniform(factor[0], np.ptp(factor)) if isinstance(factor, tuple) else factor
        return pyabc.RV(factor.dist.name, *factor.args, **factor.kwds)

    abc = pyabc.ABCSMC(
        lambda point: roots(task.model(**point, rng=rng)),
        pyabc.Distribution(**{name: prior(each) for name, each in task.factors.items()}),
        pyabc.PNormDistance(p=2),
        population_size=POPULATION,
        sampler=pyabc.SingleCoreSampler(),
    )
    with tempfile.TemporaryDirectory() as folder:
        abc.new(f"sqlite:///{folder}/abc.db", roots(observed))
        history = abc.run(max_total_nr_simulations=MOST_RUNS)
        runs = history.get_all_populations()["samples"].cumsum().tolist()[1:]
        found = (history.get_distribution(t=t) for t in range(len(runs)))
        distances = [energy(truth, points[names].to_numpy(), weights) for points, weights in found]
    return list(zip(runs, distances, strict=True))


def beside_pyabc(task, number, runs):
    observed, truth = case(task, number)
    samples = calibrated(task, observed, number, runs, _DRAWS).conclusion.samples
    ours = energy(truth, samples.to_numpy())
    course = by_pyabc(task, observed, truth, number)
    # If pyABC never gets as near, its runs so far are a lower bound.
    needed, reached = next((each for each in course if each[1] <= ours), course[-1])
    return {"ours": ours, "theirs": reached, "runs": needed}
