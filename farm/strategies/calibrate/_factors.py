"""What the samples say of each factor, beside the prior."""

from typing import Any

import numpy as np
import pandas as pd

from farm._siblings import designs
from farm.common.rows import Floats
from farm.strategies.calibrate._waves import Axes

UNPINNED = 0.75
"""A factor is not pinned down if its interval keeps this share of the prior's width."""
_TIED = 0.7  # the rank correlation from which two factors trade off
_THIN = 8  # samples are in groups if they are so many times denser on both sides of a place
_TAIL = 0.05
# An end presses if the outer `_TAIL` of the samples lies within this share of their width of it,
# and is so many times as dense as the prior is there.
_NEAR, _PILED = 0.1, 2.5


def factor_table(
    region: "designs.Region", points: Floats, before: Floats, best: Floats, confidence: float
) -> pd.DataFrame:
    """A factor that applies to some samples alone is judged by those."""
    rows: dict[str, dict[str, Any]] = {}
    logs, chosen = Axes(region).logs, region.decode(best[None])
    after, prior = region.decode(points), region.decode(before)
    for j, name in enumerate(region.names):
        row = {"best": chosen[name].tolist()[0], "low": np.nan, "high": np.nan}
        rows[name] = row = row | {"width": np.nan, "edge": ""}
        if j in region.categorical:
            size = int(region.bounds[j, 1]) + 1
            shares = [
                np.bincount(each[:, j].astype(int), minlength=size) / len(each)
                for each in (points, before)
            ]
            row["width"] = float(np.minimum(*shares).sum())
            continue
        now, then = (each[name][np.isfinite(each[name])].astype(float) for each in (after, prior))
        if not len(now) or not len(then):
            continue
        tails = [(1 - confidence) / 2, (1 + confidence) / 2]
        ends = np.array([np.quantile(each, tails, method="inverted_cdf") for each in (now, then)])
        row["low"], row["high"] = ends[0]
        even = np.log if logs[j] and min(now.min(), then.min()) > 0 else np.asarray
        widths = np.ptp(even(ends), axis=1)
        row["width"] = widths[0] / widths[1] if widths[1] else 1.0
        # A factor that is not pinned down reaches its ends anyway, as along a ridge.
        if len(np.unique(then)) > 2 and row["width"] < UNPINNED:
            with np.errstate(divide="ignore"):  # a prior may reach down to zero
                row["edge"] = _edge(even(now), even(then), even(region.bounds[j]))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("factor")


def _edge(now: Floats, then: Floats, bounds: Floats) -> str:
    ends = np.quantile(now, [_TAIL, 1 - _TAIL], method="inverted_cdf")
    for side, sign, end, bound in zip(("low", "high"), (1, -1), ends, bounds, strict=True):
        after, before = (np.mean(sign * each <= sign * end) for each in (now, then))
        if abs(end - bound) <= _NEAR * np.ptp(ends) and after > _PILED * before:
            return side
    return ""


def groups(values: Floats, before: Floats) -> list[Floats]:
    """A factor's samples, split wherever they are far thinner than on both sides."""
    shares = np.linspace(_TAIL / 2, 1 - _TAIL / 2, 39)
    ends = np.quantile(values, shares, method="inverted_cdf")
    spans = np.diff(ends)
    # Neighbouring levels are no gap.
    dense = spans.clip(np.diff(np.unique(before)).max(initial=0) / _THIN * 2)
    left, right = np.minimum.accumulate(dense), np.minimum.accumulate(dense[::-1])[::-1]
    thin = np.flatnonzero(spans > _THIN * np.maximum(left, right))
    valleys = np.split(thin, np.flatnonzero(np.diff(thin) > 1) + 1) if len(thin) else []
    cuts = [(ends[each[0]] + ends[each[-1] + 1]) / 2 for each in valleys]
    return np.split(np.sort(values), np.sort(values).searchsorted(cuts))


def trade_offs(
    region: "designs.Region", points: Floats, before: Floats
) -> dict[tuple[str, ...], float]:
    """Pairs with their rank correlation; and larger sets of which no pair shows, with their own.

    What the constraints tie together anyway is left out.
    """
    columns = [j for j in range(region.k) if j not in region.categorical and np.ptp(points[:, j])]
    if len(columns) < 2:
        return {}
    now, then = (
        pd.DataFrame(each[:, columns]).rank().corr().fillna(0).to_numpy()
        for each in (points, before)
    )
    names = [region.names[j] for j in columns]
    tied = np.triu((abs(now) > _TIED) & (abs(now - then) > 1 - _TIED), 1)
    found: dict[tuple[str, ...], float] = {
        (names[a], names[b]): float(now[a, b]) for a, b in np.argwhere(tied)
    }
    sizes, vectors = np.linalg.eigh(now)
    members = np.flatnonzero(abs(vectors[:, 0]) > abs(vectors[:, 0]).max() / 3)
    before_size = vectors[:, 0] @ then @ vectors[:, 0]
    if len(members) > 2 and sizes[0] < (1 - _TIED) / 2 * before_size and not tied[members].any():
        found[tuple(names[j] for j in members)] = float(1 - sizes[0])
    return dict(sorted(found.items(), key=lambda each: -abs(each[1])))
