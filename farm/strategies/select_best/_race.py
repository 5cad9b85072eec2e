"""Kim and Nelson's procedure, replayed over the replicates that every contender has."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Floats, Ints
from farm.strategies.paired import HOPELESS, UNPAIRED, Replicates, least_variance, whole
from farm.strategies.select_best._feasibility import Feasibility

_CELLS = 2**16  # pairs times replicates in one step


@dataclass(frozen=True)
class RaceRules:
    indifference: float
    confidence: float
    first_stage: int
    sign: int
    """1 if less is better, else −1."""

    def reach(self, scenarios: int) -> float:
        """The sum of differences that would eliminate at the outset, per unit of variance."""
        freedom = self.first_stage - 1
        eta = ((2 * (1 - self.confidence) / (scenarios - 1)) ** (-2 / freedom) - 1) / 2
        return float(max(eta, 0.0) * freedom / self.indifference)


@dataclass(frozen=True)
class Standing:
    """Scenarios go by their place in the design."""

    contenders: Ints
    failed: NDArray[np.bool_]
    judged: Ints
    """The replicates on which each scenario has been judged."""
    infeasible: NDArray[np.bool_]
    """The scenarios that were dropped for missing a limit."""
    horizon: int
    """The replicate by which the contenders should be told apart; 0 once the race is over."""


def race(replicates: Replicates, points: Ints, rules: RaceRules, limits: Feasibility) -> Standing:
    """Where the scenarios at `points` stand. Only one that has met the limits can beat another."""
    failed = np.zeros(len(points), dtype=bool)
    # A scenario that is given up must not take others with it, so start again without it.
    while isinstance(outcome := _replay(replicates, points, rules, limits, failed), np.ndarray):
        failed[outcome] = True
    return outcome


def _replay(
    replicates: Replicates,
    points: Ints,
    rules: RaceRules,
    limits: Feasibility,
    failed: NDArray[np.bool_],
) -> Standing | Ints:
    """The standing, or scenarios to give up.

    Each pair is compared on the replicates that succeeded for both, which keeps common random
    numbers in step.
    """
    alive, judged = np.flatnonzero(~failed), np.zeros(len(points), dtype=np.int64)
    first, slope = rules.first_stage, rules.indifference / 2
    infeasible = np.zeros(len(points), dtype=bool)
    if not len(alive):
        return Standing(alive, failed, judged, infeasible, 0)
    reach = rules.reach(len(points))
    counts = whole(replicates.values(points[alive], first))
    floor = least_variance(rules.indifference) if counts else 0.0
    # For each pair: the differences' number and sum, and their first stage's sum and squares.
    sums = np.zeros((4, len(alive), len(alive)))
    done, left = 0, 2.0 * first

    def is_over(left: Ints, counts: Floats, done: int) -> bool:
        return len(left) < 2 and bool(((counts >= first) & (limits.passes[left] <= done)).all())

    while not is_over(alive, sums[0].diagonal(), done):
        step = max(_CELLS // len(alive) ** 2, 1)
        stop = min(int(replicates.finished[points[alive]].min()), done + step)
        if stop == done:
            break
        values = rules.sign * replicates.values(points[alive], stop, done).T
        gaps = values[:, :, None] - values[:, None, :]
        paired = np.isfinite(gaps)
        gaps[~paired] = 0.0
        n, total = sums[0] + paired.cumsum(axis=0), sums[1] + gaps.cumsum(axis=0)
        early = gaps * (n <= first)
        sums = np.array(
            [n[-1], total[-1], sums[2] + early.sum(axis=0), sums[3] + (early**2).sum(axis=0)]
        )
        variance = np.maximum((sums[3] - sums[2] ** 2 / first) / (first - 1), floor)
        allowance = np.maximum(reach * variance - slope * n, 0.0)
        tied = (total == 0) & (allowance == 0) & np.tri(len(alive), k=-1, dtype=bool)
        now = np.arange(done + 1, stop + 1)[:, None]
        passed, barred = limits.passes[alive] <= now, limits.fails[alive] <= now
        beaten = (n >= first) & ((total > allowance) | tied) & passed[:, None, :]
        patience = np.where(np.eye(len(alive)), HOPELESS, UNPAIRED)
        starved = patience * (n + 1) <= now[:, None]

        keep = np.ones(len(alive), dtype=bool)
        judged[alive] = stop
        for t in np.flatnonzero((beaten | starved).any(axis=(1, 2)) | barred.any(axis=1)):
            among = keep[:, None] & keep
            if is_over(alive[keep], n[t].diagonal()[keep], done + int(t) + 1):
                break
            if (lost := starved[t] & among).any():
                if lost.diagonal().any():
                    return np.asarray(alive[lost.diagonal()])
                return alive[[np.where(lost.any(axis=1), n[t].diagonal(), np.inf).argmin()]]
            out = (beaten[t] & among).any(axis=1)
            if (out == keep).all():  # failed runs can make the comparisons circular
                out[np.where(keep, total[t] @ keep, np.inf).argmin()] = False
            infeasible[alive[barred[t] & keep]] = True
            out |= barred[t] & keep
            keep &= ~out
            judged[alive[out]] = done + t + 1
        ahead = np.where(n[-1] < first, 2 * first - n[-1], allowance[-1] / slope)
        left = float(ahead[keep][:, keep].max(initial=0))
        # Nothing tells how long a limit will take to settle.
        left = max(left, stop * bool((limits.passes[alive[keep]] > stop).any()))
        alive, sums, done = alive[keep], sums[:, keep][:, :, keep], stop
    if is_over(alive, sums[0].diagonal(), done):
        if (rivals := np.delete(judged, alive)).any():
            judged[alive] = np.maximum(rivals.max(), limits.passes[alive])
        return Standing(alive, failed, judged, infeasible, 0)
    return Standing(alive, failed, judged, infeasible, done + int(min(left, 2**30)) + 1)
