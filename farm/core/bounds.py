"""The values that an experiment's outputs can take, and intervals of means that respect them."""

import numpy as np
from scipy.special import betaincinv

from farm.common.rows import Floats
from farm.core.conditions import means
from farm.core.history import History
from farm.metamodels.support import Support
from farm.stats.student import half_width


def stated_bounds(history: History, output: str) -> tuple[float | None, float | None]:
    """Those that the user has declared, or that follow from a ratio's parts; else None.

    A ratio's own values are linearised, and so may lie where no ratio of sums can.
    """
    declared = history.declared(output)
    low, high = declared.low, declared.high
    if output in history.ratios:
        top, bottom = (part.value for part in history.ratio_parts(output))
        if low is None and (top >= 0).all() and (bottom >= 0).all():
            low = 0.0
            high = 1.0 if high is None and (top <= bottom).all() else high
    return low, high


def support_of(history: History, output: str) -> Support:
    """As far as the runs show without a metamodel."""
    y = history.observations(output).value
    random = bool((history.summary(output).variance > 0).any())
    found = Support.of(y, random=random) if len(y) else Support()
    return found.declared(*stated_bounds(history, output))


def mean_intervals(history: History, output: str, alpha: float) -> tuple[Floats, Floats]:
    """The ends of an interval for each point's mean, from its own runs; NaN for most single runs.

    It is Student's, or Clopper and Pearson's if runs give 0 or 1. Where a random output's runs
    all agree, it allows for as many unseen runs as theirs would, like those at other points.
    """
    summary, y = history.summary(output), history.observations(output).value
    n, mean, variance = summary
    if (n > 1).any() and np.isin(y, (0, 1)).all():
        ones = np.nan_to_num(mean) * n
        low = np.where(ones > 0, betaincinv(ones, n - ones + 1, alpha / 2), 0.0)
        return low, np.where(ones < n, betaincinv(ones + 1, n - ones, 1 - alpha / 2), 1.0)
    half = half_width(*means(history, output)[1:], alpha)
    low, high = mean - half, mean + half
    if (variance > 0).any():
        unseen = (variance == 0) * (1 - (alpha / 2) ** (1 / np.maximum(n, 1)))
        low, high = low - unseen * _excess(-y, -mean), high + unseen * _excess(y, mean)
    support = support_of(history, output)
    return support.clip(low), support.clip(high)


def _excess(runs: Floats, levels: Floats) -> Floats:
    """By how much the runs above each level exceed it on average; 0 if none does."""
    runs = np.sort(runs)
    above = len(runs) - np.searchsorted(runs, levels, side="right")
    totals = np.append(0.0, np.cumsum(runs[::-1]))[above]
    return np.asarray((totals - above * levels) / np.maximum(above, 1))
