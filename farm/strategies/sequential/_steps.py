"""Lets a design that serves numbers serve series, through a few of their steps."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from farm.common.rows import Floats, Ints
from farm.core.alignment import Aligned, runs_with
from farm.core.history import History
from farm.core.strategy import Proposal, Stop
from farm.strategies.steering.pace import Chooser

if TYPE_CHECKING:
    from farm.strategies.sequential._strategy import Sequential

# Each step costs as much as an output. So many are shared among the series, one each at least.
_STEPS = 4
# The first points decide which steps, so that those stay put while hyperparameters are held.
_DECIDING_RUNS, _DECIDING_VALUES = 40, 4_000_000


class OnSteps:
    """The steps cut the curves' variation into equal parts, so they stand for the whole."""

    def __init__(
        self,
        strategy: "Sequential",
        history: History,
        new: Callable[["Sequential", History], Chooser],
    ) -> None:
        self._output = strategy.output
        self._of_numbers = new(strategy, history)
        self._of_all = (
            new(replace(strategy, output=None), history) if strategy.output else self._of_numbers
        )

    def choose(self, history: History, wanted: int) -> Proposal | Stop | None:
        served = [name for name in history.series if self._output in (None, name)]
        served = [name for name in served if history.series[name].present.any()]
        if not served:
            if history.labels and (self._output or not history.outputs):
                history.output(self._output)  # It refuses a label, and says what to do.
            return self._of_numbers.choose(history, wanted)
        values = {} if self._output else dict(history.values)
        for name in served:
            for j, column in enumerate(_at_steps(history, name, max(_STEPS // len(served), 1))):
                values[f"{name}\n{j}"] = column  # No output can have such a name.
        ratios = {} if self._output else history.ratios
        return self._of_all.choose(replace(history, values=values, ratios=ratios), wanted)


def _at_steps(history: History, output: str, count: int) -> Floats:
    """A row for each step, along the finished runs."""
    curves, rows = history.series[output], runs_with(history, output)
    point = history.finished.point[rows]
    first = rows[np.flatnonzero(np.diff(point, prepend=-1))][:_DECIDING_RUNS]
    aligned = Aligned(curves, first)
    steps = _telling(aligned.matrix(first[: max(_DECIDING_VALUES // aligned.size, 4)]), count)
    found = np.full((len(history.ok), len(steps)), np.nan)
    for piece in curves.pieces(rows):
        found[piece] = aligned.matrix(piece)[:, steps]
    return found.T


def _telling(runs: Floats, count: int) -> Ints:
    given = np.ma.masked_invalid(runs)
    variation = np.ma.filled(given.var(axis=0), 0) * given.count(axis=0)
    weights = np.cumsum(variation if variation.any() else given.count(axis=0))
    return np.unique(np.searchsorted(weights, weights[-1] * (np.arange(count) + 0.5) / count))
