"""The runs summed up for each point."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from farm.common.rows import Floats, Ints
from farm.core.alignment import Aligned, runs_with
from farm.core.conditions import means
from farm.core.history import History
from farm.core.variables import series_axes

if TYPE_CHECKING:
    import xarray as xr


def by_point(history: History, series: Collection[str]) -> "xr.Dataset":
    """`Result.points`, with only these of the series."""
    import xarray as xr

    point = history.finished.point
    shown = np.flatnonzero(history.count(point))
    n_ok = history.count(point[history.ok])
    figures: dict[str, Any] = {"n_ok": n_ok, "n_failed": history.count(point[~history.ok])}
    for name in dict.fromkeys([*history.outputs, *history.values]):
        mean, error, _ = means(history, name)
        figures |= {name: mean, f"{name}_se": error}
        if ((given := history.summary(name).n) != n_ok).any():
            figures[f"{name}_n"] = given
    columns = history.region.decode(history.points[shown])
    columns |= {name: column[shown] for name, column in figures.items()}
    variables: dict[str, Any] = {name: ("point", column) for name, column in columns.items()}
    coords: dict[str, Any] = {"point": shown}
    for name, axes in series_axes(history).items():
        if name in series:
            aligned = Aligned(history.series[name], runs_with(history, name))
            coords |= dict(zip(axes, aligned.coords, strict=True))
            n, mean, error = _curves(history, name, aligned, shown)
            found: dict[str, Any] = {name: mean, f"{name}_se": error}
            found |= {f"{name}_n": n} if (n != n_ok[shown, None]).any() else {}
            for key, each in found.items():
                variables[key] = ("point", *axes), each.reshape(-1, *aligned.shape)
    return xr.Dataset(variables, coords)


def _curves(
    history: History, output: str, aligned: Aligned, shown: Ints
) -> tuple[Ints, Floats, Floats]:
    """Each point's count, mean and standard error at each step, a few runs at a time."""
    n, mean, squares = np.zeros((3, len(shown), aligned.size))
    for piece in history.series[output].pieces(runs_with(history, output)):
        runs, point = aligned.matrix(piece), history.finished.point[piece]
        numbers, starts, which = np.unique(point, return_index=True, return_inverse=True)
        rows, count = np.searchsorted(shown, numbers), np.add.reduceat(1.0 - np.isnan(runs), starts)
        own = np.add.reduceat(np.nan_to_num(runs), starts) / np.maximum(count, 1)
        # The pairwise update of Chan, Golub and LeVeque.
        share, shift = count / np.maximum(n[rows] + count, 1), own - mean[rows]
        squares[rows] += np.add.reduceat(np.nan_to_num(runs - own[which]) ** 2, starts)
        squares[rows] += shift**2 * n[rows] * share
        mean[rows] += shift * share
        n[rows] += count
    error = np.sqrt(squares / np.where(n > 1, n * (n - 1), np.nan))
    return n.astype(np.int64), np.where(n > 0, mean, np.nan), error
