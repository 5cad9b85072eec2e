"""How fitted processes are weighed against each other."""

from dataclasses import dataclass

import numpy as np

from farm.metamodels._ensemble import Learnt
from farm.metamodels._noise import Noise
from farm.metamodels._priors import Settings
from farm.metamodels._process import Process


@dataclass(frozen=True)
class Fit:
    process: Process
    cost: float  # minus the log posterior


def ranked(fits: list[Fit]) -> list[Fit]:
    return sorted(fits, key=lambda fit: fit.cost)


def average(
    fits: list[Fit], noise: Noise, settings: Settings, points: int, searched: int
) -> Learnt:
    """Weigh fits by their posterior, tempered because each was tuned to these very points."""
    fits = ranked(fits)
    lead, exact = fits[0].process, noise.kind == "none"
    weights = np.exp(-0.6 * np.array([fit.cost - fits[0].cost for fit in fits]))
    weights[weights < 0.08] = 0.0  # each member slows every prediction
    weights[4:] = 0.0

    # The likelihood is too sure of where an edge lies between the points, and without noise, of
    # any form. The best fit of another trend hedges that.
    other = np.flatnonzero([fit.process.trend != lead.trend for fit in fits])[:1]
    hedge = 0.2 if lead.trend == "edge" else 0.02 * exact
    weights[other] = np.maximum(weights[other], hedge)

    # Taking the hyperparameters as known understates the error, the more so the fewer points
    # there are to each. The rough kernel is cautious by itself where it interpolates.
    excess = min(18 * (lead.factors + 1) / points, 2.6) * (settings.estimation == "bayes")
    if exact and lead.kernel == "matern32":
        excess /= 2
    order = np.argsort(-weights, kind="stable")
    processes = [fits[i].process for i in order]
    return Learnt(processes, (weights[order] / weights.sum()).tolist(), noise, 1 + excess, searched)
