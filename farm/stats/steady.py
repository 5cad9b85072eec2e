"""The steady state of a series: where its warm-up ends, and whether it ends at all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farm.common.rows import Floats

# MSER-5 (White, Cobb and Spratt, 2000) averages five steps at a time.
_GROUP = 5
BATCHES = 10
"""Of one long run. Few and long ones are the least correlated (Schmeiser, 1982)."""
# A drift between the last two quarters counts if it is this share of the whole series' range,
# and with replicates if chance would give it this rarely.
_DRIFT, _CHANCE = 0.02, 0.002


class WarmUp(NamedTuple):
    steps: int
    """How many to drop."""
    settled: bool


def warm_up(replicates: Sequence[Floats]) -> WarmUp:
    """From the replicates' mean. Run by run, the rule would cut off each run's high spells."""
    length = int(np.median([len(each) for each in replicates]))
    total, count = np.zeros(length), np.zeros(length)
    for each in replicates:
        given = ~np.isnan(each[:length])
        total[: len(given)] += np.where(given, each[:length], 0)
        count[: len(given)] += given
    steps = np.flatnonzero(count)
    mean = total[steps] / count[steps]
    group = _GROUP if len(mean) >= 4 * _GROUP else 1
    if len(mean) < 4:
        return WarmUp(0, False)
    groups = mean[: len(mean) // group * group].reshape(-1, group).mean(axis=1)
    # The squared standard error of the mean of what is left, as if the groups were independent.
    rest, left = groups[::-1] - groups[-1], np.arange(1, len(groups) + 1)
    error = ((np.cumsum(rest**2) - np.cumsum(rest) ** 2 / left) / left**2)[::-1]
    half = len(groups) // 2
    cut = int(np.argmin(error[: half + 1]))
    # The last few groups agree by chance.
    late = error[: max(len(groups) * 9 // 10, half + 2)].argmin() > half
    return WarmUp(int(steps[cut * group]), not _drifts(mean, replicates, length, bool(late)))


def batch_means(values: Floats) -> Floats:
    values = values[~np.isnan(values)]
    if len(values) < BATCHES:
        return np.full(BATCHES, np.nan)
    return np.array([batch.mean() for batch in np.array_split(values, BATCHES)])


def _drifts(mean: Floats, replicates: Sequence[Floats], length: int, late: bool) -> bool:
    """`late` says that the rule would rather drop more than half."""
    from scipy.special import stdtrit

    quarters = np.array([part.mean() for part in np.array_split(mean, 4)])
    outline = [part.mean() for part in np.array_split(mean, min(len(mean), 20))]
    if abs(quarters[3] - quarters[2]) <= _DRIFT * np.ptp(outline):
        return False
    whole = [each[:length] for each in replicates if len(each) >= length]
    whole = [each[~np.isnan(each)] for each in whole if (~np.isnan(each)).sum() >= 4]
    drifts = np.array([np.diff([q.mean() for q in np.array_split(x, 4)[2:]])[0] for x in whole])
    if len(drifts) > 2:
        error = drifts.std(ddof=1) / np.sqrt(len(drifts))
        if abs(drifts.mean()) > stdtrit(len(drifts) - 1, 1 - _CHANCE / 2) * error:
            return True
    return late and abs(np.sign(np.diff(quarters)).sum()) == 3
