"""A search's findings in words."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from farm.common.rows import Floats
from farm.common.text import counted, percent
from farm.core.history import History
from farm.core.limits import worded
from farm.core.wording import named
from farm.strategies.optimize._penalty import unconfirmed
from farm.strategies.optimize._problem import Problem
from farm.strategies.steering.sites import Sites

_SURE = 0.999  # no metamodel deserves more trust than this


def best(problem: Problem, point: Floats, table: pd.DataFrame, chance: float) -> list[str]:
    ((goal, sign),) = problem.signs.items()
    region, level = problem.history.region, percent(problem.question.confidence)

    def estimate(name: str) -> str:
        mean, low, high = (f"{each:.5g}" for each in table.loc[[name]].iloc[0, :3])
        return mean if low == high else f"{mean}, with a {level} interval from {low} to {high}"

    what = f"expected {goal}" if goal in problem.question.measured else f"value of {goal}"
    within = f" with {worded(problem.limits)}" if problem.limits else ""
    text = f"By the metamodel, the {_extreme(sign)} {what}{within} is at {named(region, point)}"
    said = [f"{text}." if goal in region.names else f"{text}: {estimate(goal)}."]
    for name in problem.question.measured:
        said += [f"There the expected {name} is {estimate(name)}."] * (name != goal)
    if problem.limits:
        limits = "limit is" if len(problem.limits) == 1 else "limits are"
        said.append(f"The chance that the {limits} met is {_chance(chance)}.")
    return said


def rival(problem: Problem, point: Floats, sites: Sites) -> list[str]:
    """Where the goal is exact and the points are few, why the better ones will not do."""
    (goal,) = problem.signs
    if goal in problem.question.measured or not problem.limits or sites.size > len(sites.pool):
        return []
    points = np.vstack([point, problem.workable(sites.pool)])
    predictions = problem.predict(points)
    costs = problem.costs(predictions)[:, 0]
    if not len(better := np.flatnonzero(costs < costs[0])):
        return []
    chances = problem.chance(predictions)[better]
    if chances.max() < (risk := 1 - problem.question.confidence):
        return [f"At every better point it is under {percent(risk)}."]
    where = named(sites.region, points[better[chances.argmax()]])
    return [f"At the better point {where} it is {_chance(chances.max())}, so more runs may tell."]


def unmet(problem: Problem, point: Floats, chance: float) -> str:
    return (
        f"No point is known to meet {worded(problem.limits)} with "
        f"{percent(problem.question.confidence)} probability. The nearest is "
        f"{named(problem.history.region, point)}, with a chance of {_chance(chance)}. "
        "Raise the budget or loosen the limits."
    )


def front(problem: Problem, points: Floats) -> list[str]:
    region, predictions = problem.history.region, problem.predict(points)
    *first, last = problem.signs
    goals = f"{', '.join(first)} and {last}"

    def at(row: int) -> str:
        values = (
            f"{k} = {predictions[k][0][row]:.5g}" for k in problem.signs if k not in region.names
        )
        return f"{named(region, points[row])}: {', '.join(values)}".removesuffix(": ")

    if len(points) == 1:
        said = [f"By the metamodel, {goals} do not conflict. The best point is {at(0)}."]
    else:
        said = [f"By the metamodel, {len(points)} points span the trade-off between {goals}."]
        ends = problem.costs(predictions).argmin(axis=0)
        for (name, sign), row in zip(problem.signs.items(), ends, strict=True):
            said.append(f"The {_extreme(sign)} {name} is at {at(row)}.")
    if problem.limits:
        least = _chance(problem.chance(predictions).min())
        said.append(f"The chance of {worded(problem.limits)} is {least} at the least sure of them.")
    return said


def penalties(history: History, runs: NDArray[np.bool_]) -> list[str]:
    if not runs.any():
        return []
    doubt = "No runs were left to confirm that. If it may be a chance disaster, raise the budget."
    return [
        f"{counted(int(runs.sum()), 'run')} gave a value of a goal far beyond all others. That is "
        "taken for a penalty: the metamodel leaves such runs out, and the search keeps away "
        "from them.",
        *[doubt] * bool(unconfirmed(history, runs).any()),
    ]


def _extreme(sign: int) -> str:
    return "lowest" if sign > 0 else "highest"


def _chance(chance: float) -> str:
    """Rounded down, so that it never claims too much."""
    if not 1 - _SURE < chance < _SURE:
        return f"over {percent(_SURE)}" if chance > 0.5 else f"under {percent(1 - _SURE)}"
    return percent(np.floor(1000 * chance) / 1000)
