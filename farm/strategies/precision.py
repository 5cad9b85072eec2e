"""Replicating a point until its confidence interval is narrow enough."""

import numpy as np

from farm.common.rows import Ints
from farm.core.history import History


def more_replicates(
    history: History, output: str | None, *, precision: float, confidence: float, cap: int
) -> Ints:
    """How many replicates each point should get next for a half-width of `precision` × its mean.

    A point gets none while it has runs pending, so its final number does not depend on the order
    of arrival. Each step covers a quarter of the estimated shortfall and at most doubles the
    point, so that replicates come one at a time near the target.
    """
    from farm.stats.student import half_width

    if not history.names:
        return np.zeros(len(history.points), dtype=np.int64)
    summary = history.summary(output)
    n = summary.n
    half = half_width(summary.standard_error, n - 1, 1 - confidence)
    with np.errstate(invalid="ignore", divide="ignore"):
        # One run, or nothing but zeros, gives NaN: no relative precision is known yet.
        excess = np.nan_to_num(half / (precision * abs(summary.mean)), nan=1e3, posinf=1e3)
    step = np.clip(np.ceil(n * (np.minimum(excess, 1e3) ** 2 - 1) / 4), 0, n).astype(np.int64)
    step[history.count(history.pending.point) > 0] = 0
    return np.asarray(np.minimum(step, np.maximum(cap - history.asked, 0)))
