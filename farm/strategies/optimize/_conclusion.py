"""The best point by the metamodels, with intervals."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from farm.common.rows import Floats, distinct_rows
from farm.common.text import counted, percent
from farm.core.fitting import kriging_for
from farm.core.history import History
from farm.core.strategy import Conclusion
from farm.core.wording import by_factors, failures, named, plain
from farm.stats.student import half_width
from farm.strategies.optimize._penalty import as_failures, penalised
from farm.strategies.optimize._problem import FittedProblem, fitted_points, past_leaders, served
from farm.strategies.steering.evidence import Evidence
from farm.strategies.steering.sites import Sites

if TYPE_CHECKING:
    from farm.strategies.optimize._strategy import Optimize
_RUNNERS_UP = 10
_RIVALS = 128
_DRAWS = 4000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Conclusion):
    """`table` has a row for the goal's output and for each limited one, at the best point."""

    points: pd.DataFrame | None = None
    """The goal's output at the best point, and then at the best of those that were run."""


def conclude(strategy: "Optimize", history: History) -> Optimum:
    remarks = failures(history, strategy.output)
    if history.values:
        output = history.output(strategy.output)
        penalties = penalised(history, output, 1 if strategy.goal == "min" else -1)
        remarks += _about_penalties(history, output, penalties)
        history = as_failures(history, penalties)
    region, fitted = history.region, fitted_points(strategy, history)
    sites = Sites(history)
    if fitted < min(region.k + 2, sites.size):
        early = f"There is no best point yet: runs have succeeded at {counted(fitted, 'point')}."
        return Optimum(" ".join([early, *remarks]))
    metamodels = {
        name: kriging_for(history, name).fit(
            *history.training_set(name), history.standard_errors(name)
        )
        for name in served(strategy, history)
    }
    problem = FittedProblem(
        strategy, Evidence(history, history.output(strategy.output)), metamodels
    )
    if not len(problem.visited):
        return Optimum("There is no best point yet: no run within the constraints has succeeded.")
    problem.widening = _widening(problem)
    ranked = _ranked(problem, sites)
    chances = problem.chance(ranked)[0]
    table = _at_best(problem, ranked[:1])
    met = chances[0] >= strategy.confidence
    sentences = [_finding(problem, table, ranked[0], chances[0])]
    # Once every point has been run, it does not matter how well an unseen one is predicted.
    unseen = np.count_nonzero(problem.evidence.usable) < history.region.size
    for name, metamodel in metamodels.items() if unseen else ():
        if warning := metamodel.validate().warning:
            sentences.append(f"Warning about {name}: {warning}")
    points = _intervals(problem, problem.output, ranked).assign(
        chance=chances, n_ok=np.append(problem.evidence.usable, 0)[history.find(ranked)]
    )
    return Optimum(
        " ".join(sentences + remarks),
        best=plain(region, ranked[0]) if met else None,
        table=table,
        points=points.set_axis(by_factors(region, ranked)),
    )


def _about_penalties(history: History, output: str, penalties: NDArray[np.bool_]) -> list[str]:
    if not penalties.any():
        return []
    typical = np.median(history.values[output][penalties])
    return [
        f"{counted(int(penalties.sum()), 'run')} gave a value of {output} far beyond all others "
        f"(about {typical:.3g}). That is taken for a penalty: the metamodel leaves such runs out, "
        "and the search keeps away from them."
    ]


def _widening(problem: FittedProblem) -> dict[str, float]:
    """By how much the standard errors at a chosen point are too small.

    Among near equals, the one that looks best tends to be flattered. So draw errors from the
    posterior, choose as if they were in the predictions, and measure the chosen point's. Student's
    quantile and the misses on left-out points then allow for error in the fit itself.
    """
    rng = np.random.default_rng([problem.history.seed, 4])
    rivals = problem.ranked(problem.visited)[:_RIVALS]
    drawn, scores = {}, {}
    for name, metamodel in problem.metamodels.items():
        covariance = metamodel.covariance(rivals)
        values, vectors = np.linalg.eigh(covariance)
        errors = rng.standard_normal((_DRAWS, len(rivals))) @ (vectors * values.clip(0) ** 0.5).T
        mean, sd = problem.predict(name, rivals)
        drawn[name] = mean + errors, sd
        scores[name] = abs(errors) / np.where(sd > 0, errors.std(axis=0) + 1e-300, np.inf)
    chosen = problem.order(drawn)[:, 0]
    tail = (1 + problem.confidence) / 2
    freedom = max(int(problem.evidence.usable.sum()) - problem.history.region.k - 1, 1)
    student = half_width(1.0, freedom, 1 - problem.confidence)
    widening = {}
    for name in problem.metamodels:
        quantile = np.quantile(scores[name][np.arange(_DRAWS), chosen], problem.confidence)
        fit = student / ndtri(tail) * _misfit(problem, name, rivals)
        widening[name] = float(max(quantile / ndtri(tail), 1.0) * fit)
    return widening


def _misfit(problem: FittedProblem, output: str, rivals: Floats) -> float:
    """How much more the better rivals miss when left out than they should, and at least 1."""
    history, check = problem.history, problem.metamodels[output].validate()
    better = history.find(rivals[: max(len(rivals) // 2, _RUNNERS_UP)])
    misses = check.standardised[np.isin(history.observations(output).point[check.rows], better)]
    misses = misses[np.isfinite(misses)]
    return float(np.sqrt(max(float(misses @ misses) / max(len(misses), 1), 1.0)))


def _ranked(problem: FittedProblem, sites: Sites) -> Floats:
    history = problem.history
    visited = problem.ranked(problem.visited)[:_RUNNERS_UP]
    starts = np.vstack([visited, problem.workable(past_leaders(history))])
    if "constraint_functions" in history.region.to_json():
        # A reader lacks such constraints, so only points known to meet them will do.
        best = problem.ranked(starts)[:1]
    else:
        starts = distinct_rows(np.vstack([starts, problem.workable(sites.pool[:4096])]))[0]
        best = problem.leaders(sites, starts, 14, np.random.default_rng([history.seed, 3]))[:1]
    return distinct_rows(np.vstack([best, visited]))[0]


def _intervals(problem: FittedProblem, output: str, points: Floats) -> pd.DataFrame:
    mean, sd = problem.predict(output, points)
    low, high = problem.metamodels[output].support_.interval(mean, sd, problem.confidence)
    return pd.DataFrame({"mean": mean, "low": low, "high": high})


def _at_best(problem: FittedProblem, best: Floats) -> pd.DataFrame:
    table = pd.concat([_intervals(problem, name, best) for name in problem.metamodels])
    table = table.set_axis(pd.Index(list(problem.metamodels), name="output"))
    if problem.limits:
        table = table.assign(limit_low=-np.inf, limit_high=np.inf, chance=1.0)
    for limit in problem.limits:
        chance = limit.chance(*problem.predict(limit.output, best))[0]
        table.loc[limit.output, ["limit_low", "limit_high", "chance"]] = [
            limit.low,
            limit.high,
            chance,
        ]
    return table


def _finding(problem: FittedProblem, table: pd.DataFrame, best: Floats, chance: float) -> str:
    where, level = named(problem.history.region, best), percent(problem.confidence)
    if chance < problem.confidence:
        return (
            f"No point is known to meet the limits with {level} probability. The nearest is "
            f"{where}, with {100 * chance:.0f}%. Raise the budget or loosen the limits."
        )
    mean, low, high = table.iloc[0][["mean", "low", "high"]]
    extreme = "lowest" if problem.sign > 0 else "highest"
    within = " within the limits" if problem.limits else ""
    return (
        f"By the metamodel, the {extreme} expected {problem.output}{within} is at {where}: "
        f"{mean:.5g}, with a {level} interval from {low:.5g} to {high:.5g}."
    )
