"""How fitted processes are weighed against each other, and how far their errors are trusted."""

import numpy as np
from scipy.special import ndtri, stdtrit

from farm.common.rows import Floats
from farm.metamodels.kriging._climbing import Candidate, ranked
from farm.metamodels.kriging._ensemble import Learnt
from farm.metamodels.kriging._stage import Stage

# Posterior odds are raised to this power, because each process was tuned to these very points.
_TEMPERING_EXACT, _TEMPERING_NOISY = 0.6, 0.5
# Each member slows every prediction, so there are no more, and none with less of the best's weight.
_MEMBERS, _LEAST_WEIGHT = 4, 0.08
# The likelihood is too sure of where an edge lies between the points, and without noise, of any
# form. So the best process of another trend keeps at least this weight.
_HEDGE_EDGE, _HEDGE_EXACT = 0.2, 0.02
_HEDGE_ROUGH = 0.4  # the least weight of `Stage.rough_kernel`, over the sum of the weights before

# Taking the hyperparameters as known understates the error. The variance grows by this many points
# for each factor over the points that there are, up to the most.
_POINTS_PER_FACTOR, _MOST_EXCESS = 18, 2.6
# Noisy runs pin the hyperparameters no better however many they are, since they resolve ever finer
# detail.
_LEAST_EXCESS_NOISY = 1.5
_FEWEST_FREEDOM = 3  # below which Student's law has no variance
_TAIL = 0.975


def average(candidates: list[Candidate], stage: Stage, searched: list[int], pooled: bool) -> Learnt:
    found = ranked(candidates)
    weights = _weights(found, stage)
    order = np.argsort(-weights, kind="stable")
    return Learnt(
        [found[i].process for i in order],
        (weights[order] / weights.sum()).tolist(),
        stage.noise,
        *_allowances(found[0], stage),
        searched,
        pooled,
    )


def _weights(found: list[Candidate], stage: Stage) -> Floats:
    lead, exact = found[0], stage.sample.exact
    # Under heavy tails a few runs decide the likelihood, so it says less still.
    tempering = _TEMPERING_EXACT if exact else _TEMPERING_NOISY / np.sqrt(stage.noise.kurtosis)
    weights = np.exp(-tempering * np.array([each.cost - lead.cost for each in found]))
    weights[weights < _LEAST_WEIGHT] = 0.0
    weights[_MEMBERS:] = 0.0
    other = np.flatnonzero([each.process.trend != lead.process.trend for each in found])[:1]
    hedge = _HEDGE_EDGE if lead.process.trend == "edge" else _HEDGE_EXACT * exact
    weights[other] = np.maximum(weights[other], hedge)
    rough = np.flatnonzero([each.process.kernel == stage.rough_kernel for each in found])[:1]
    weights[rough] = np.maximum(weights[rough], _HEDGE_ROUGH * weights.sum())
    return np.asarray(weights)


def _allowances(lead: Candidate, stage: Stage) -> tuple[float, float]:
    """`Learnt.inflation` and `Learnt.widening`."""
    points, runs = stage.data.size
    if stage.problem.settings.estimation != "bayes":
        return 1.0, 1.0
    excess = min(_POINTS_PER_FACTOR * (lead.process.factors + 1) / points, _MOST_EXCESS)
    if stage.noise.kind == "none":
        # The rough kernel is cautious by itself where it interpolates.
        return 1 + (excess / 2 if lead.process.kernel == "matern32" else excess), 1.0
    freedom = max((runs - stage.freedom) / stage.noise.kurtosis, _FEWEST_FREEDOM)
    student = float(stdtrit(freedom, _TAIL) / ndtri(_TAIL)) ** 2
    return 1 + max(excess, _LEAST_EXCESS_NOISY), student
