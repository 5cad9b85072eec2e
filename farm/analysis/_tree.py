"""A regression tree, as data and as rules."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

from farm.analysis._data import Data, Source, setting_of
from farm.common.answer import Answer, figure
from farm.common.rows import Floats
from farm.common.settings import Count, checked
from farm.common.text import counted

_MOST_LEAVES, _FOLDS = 10, 5
_CELLS = 2**21  # of the table that a tree is grown on


@dataclass(frozen=True, repr=False, eq=False)
class Tree:
    """A regression tree. It prints as nested conditions.

    Attributes:
        nodes: a row per node, each before its children: its `parent` (−1 for the root), `depth`,
            the `factor` and `condition` that lead to it, whether it is a `leaf`, its `points` and
            `runs`, and the `mean` and `sd` of its points' means, with the mean's `se`.
        rules: a row per leaf, from the least mean up, with all its conditions as a `rule`.
        r_squared: the share of the variance that the tree explains.
        q_squared: the same for what it has not seen, by cross-validation.
    """

    nodes: pd.DataFrame
    rules: Answer
    r_squared: float
    q_squared: float

    def __repr__(self) -> str:
        nodes = self.nodes.to_dict("records")
        heads = ["    " * node["depth"] + node["condition"] for node in nodes]
        width = max(map(len, heads))
        lines = [
            f"{head:{width}}  {figure(node['mean']):>9} ± {node['se']:<8.2g} "
            f"{counted(node['points'], 'point'):>14}{'  leaf' if node['leaf'] else ''}"
            for head, node in zip(heads, nodes, strict=True)
        ]
        return "\n".join([self.rules.attrs["title"], *lines, *self.rules.attrs["notes"]])


def tree(result: Source, output: str | None = None, *, leaves: int | None = None) -> Tree:
    """Split the points, again and again, where that best tells high outputs from low ones.

    Every point counts alike, whatever its replicates. Without `leaves`, cross-validation chooses
    up to ten: the fewest within a standard error of the best (Breiman et al., 1984).
    """
    data = Data(result, output)
    data.need_factors()
    most = _MOST_LEAVES if leaves is None else checked("leaves", leaves, Count)
    sample, axes = data.sample, _axes(data)
    # Few points cannot be spared for validation, but their runs can.
    by_run = len(sample.count) < 32 and sample.pure_freedom > 0
    point = sample.point if by_run else np.arange(len(sample.count))
    y = sample.value if by_run else sample.mean
    weight = 1 / sample.count[point] if by_run else np.ones(len(y))
    rows = np.random.default_rng(0).permutation(len(y))[: max(_CELLS // len(axes), 10_000)]
    # Ranks survive the single precision in which the tree is grown.
    columns = [_column(data.points[point[rows]], axis) for axis in axes]
    X = np.column_stack([np.unique(each, return_inverse=True)[1] for each in columns])
    y, weight = (y[rows] - sample.mean.mean()) / (np.ptp(y) or 1.0), weight[rows]

    errors = _held_out(X, y, weight, most)
    size = most
    if leaves is None:
        excess = errors - errors[errors.sum(axis=1).argmin()]
        size = 1 + int(np.argmax(excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(len(y))))
    nodes = _nodes(data, _grow(X, y, weight, most).tree_, size, axes, X, columns)
    ends = nodes[nodes["leaf"]]
    between = float(ends["points"] @ (ends["mean"] - sample.mean.mean()) ** 2)
    total = float(sample.mean.var()) * len(sample.mean)
    within = float((sample.scatter / sample.count).sum()) if by_run else 0.0
    r_squared = between / (total + within) if total else 0.0
    q_squared = 1 - float(errors[size - 1].sum() / (weight @ y**2)) if y.any() else 0.0
    notes = [
        f"It explains {r_squared:.0%} of the variance, and {max(q_squared, 0):.0%} under "
        "cross-validation.",
        "The standard errors take no account of the search for splits.",
    ]
    rules = data.answer(
        ends[["rule", "points", "runs", "mean", "se", "sd"]].sort_values("mean"),
        f"Regression tree of {data.output}: mean ± standard error",
        notes,
    )
    return Tree(nodes.drop(columns="rule"), rules, r_squared, q_squared)


Axis = tuple[int, Any]
"""A factor's column, and for a categorical factor the levels that lie on the high side."""


def _axes(data: Data) -> list[Axis]:
    axes: list[Axis] = []
    for j in range(data.region.k):
        if j not in data.region.categorical:
            axes.append((j, None))
            continue
        # The best split of all points parts the levels in the order of their means.
        means = pd.Series(data.sample.mean).groupby(data.points[:, j]).mean()
        levels = means.sort_values().index.to_numpy()
        cuts = np.unique(np.linspace(1, len(levels) - 1, 20).astype(int))
        axes += [(j, levels[cut:]) for cut in cuts]
        axes += [(j, [level]) for level in levels[1:-1][:20]]
    return axes


def _column(points: Floats, axis: Axis) -> Floats:
    j, levels = axis
    return points[:, j] if levels is None else np.isin(points[:, j], levels).astype(float)


def _grow(X: Any, y: Floats, weight: Floats, leaves: int) -> Any:
    """Grown best first, so that its first 2n − 1 nodes are the tree of n leaves."""
    smallest = int(np.clip(len(y) // 16, 1, 5))
    grown = DecisionTreeRegressor(
        max_leaf_nodes=max(leaves, 2), min_samples_leaf=smallest, random_state=0
    )
    return grown.fit(X, y, sample_weight=weight)


def _held_out(X: Any, y: Floats, weight: Floats, most: int) -> Floats:
    """Each row's squared error under trees of 1 to `most` leaves that have not seen it."""
    errors = np.empty((most, len(y)))
    for fold in range(min(_FOLDS, len(y))):
        out = np.arange(len(y)) % _FOLDS == fold
        grown = _grow(X[~out], y[~out], weight[~out], most)
        paths = grown.decision_path(X[out])
        for size in range(most):
            reached = np.where(paths.indices <= 2 * size, paths.indices, 0)
            node = np.maximum.reduceat(reached, paths.indptr[:-1])
            errors[size, out] = weight[out] * (y[out] - grown.tree_.value[node, 0, 0]) ** 2
    return errors


def _nodes(
    data: Data, grown: Any, size: int, axes: list[Axis], X: Any, columns: list[Floats]
) -> pd.DataFrame:
    sample, rows = data.sample, list[dict[str, Any]]()

    def visit(node: int, inside: Any, grown_on: Any, parent: int, path: list[int]) -> None:
        means, count, number = sample.mean[inside], sample.count[inside], len(rows)
        sd = means.std(ddof=1) if len(means) > 1 else np.nan
        alone = sample.summary.standard_error[inside][0]
        conditions = {j: _condition(data, j, inside, limits[j]) for j in path}
        leaf = not 0 < grown.children_left[node] < 2 * size - 1
        rows.append(
            {"parent": parent, "depth": len(path)}
            | {"factor": data.region.names[path[-1]] if path else ""}
            | {"condition": conditions[path[-1]] if path else "all", "leaf": leaf}
            | {"points": len(means), "runs": int(count.sum()), "mean": means.mean(), "sd": sd}
            | {"se": sd / np.sqrt(len(means)) if len(means) > 1 else alone}
            | {"rule": " and ".join(conditions.values()) or "all"}
        )
        if leaf:
            return
        axis = grown.feature[node]
        j, left = axes[axis][0], X[:, axis] <= grown.threshold[node]
        cut = _round_between(
            columns[axis][grown_on & left].max(), columns[axis][grown_on & ~left].min()
        )
        below, (low, high) = _column(data.points, axes[axis]) <= cut, limits[j]
        limits[j] = low, cut
        visit(grown.children_left[node], inside & below, grown_on & left, number, [*path, j])
        limits[j] = cut, high
        visit(grown.children_right[node], inside & ~below, grown_on & ~left, number, [*path, j])
        limits[j] = low, high

    limits = [(-math.inf, math.inf)] * data.region.k
    visit(0, np.ones(len(sample.mean), dtype=bool), np.ones(len(X), dtype=bool), -1, [])
    return pd.DataFrame(rows).rename_axis("node")


def _round_between(low: float, high: float) -> float:
    """The roundest number within a gap; its low end between neighbouring whole numbers."""
    if low % 1 == high % 1 == 0 and high - low == 1:
        return float(low)
    middle, digits = (low + high) / 2, -math.ceil(math.log10(high - low)) - 1
    while abs(round(middle, digits) - middle) > 0.499 * (high - low):
        digits += 1
    return float(round(middle, digits) + 0.0 if round(middle, digits) < high else low)


def _condition(data: Data, j: int, inside: Any, limits: tuple[float, float]) -> str:
    name, (low, high) = data.region.names[j], limits
    if j in data.region.categorical:
        points = data.points[inside]
        first = np.unique(points[:, j], return_index=True)[1]
        levels = [str(setting_of(data.region, points[i], [j])[name]) for i in first]
        return f"{name} is {' or '.join(levels)}"
    if math.isinf(high):
        return f"{name} > {low:.15g}"
    return ("" if math.isinf(low) else f"{low:.15g} < ") + f"{name} <= {high:.15g}"
