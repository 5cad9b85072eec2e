"""The runs that the open groups need, those of the largest effect first."""

from dataclasses import dataclass

import numpy as np

from farm.common.rows import Floats, Ints
from farm.common.text import counted
from farm.core.history import History
from farm.core.strategy import Choice, Stop
from farm.strategies.bifurcation._layout import Layout
from farm.strategies.bifurcation._search import Rules, Search, Step
from farm.strategies.paired import HOPELESS

_SHARE = 0.1  # of the runs so far, that an answer may add unasked, so that answers stay few
_STRIDE = 5  # an open group gets a fifth more replicates at a time


@dataclass(frozen=True)
class ScreeningPlanner:
    layout: Layout
    rules: Rules

    def ask(self, history: History, wanted: int) -> list[Choice] | Stop:
        search = Search(self.layout, self.rules, history)
        replicates = search.replicates
        steps = sorted(
            (step for step in search.steps if step.verdict == "open"),
            key=lambda step: -step.priority,
        )
        if not steps:
            return Stop("complete", _ending(search))
        order = _Order()
        if search.probe_level:
            probes = self.layout.probes()
            order.add(probes, replicates.missing(search.find(probes), search.probe_level))
            return order.choices
        for step in steps:
            if order.runs >= max(wanted, _SHARE * history.planned):
                break
            order.add(step.group.points, _due(search, step))
        # Run ahead of the verdicts rather than leave workers idle.
        for step in [] if search.deterministic else steps:
            if (spare := wanted - order.runs) > 0:
                level = 2 * max(step.done, search.first)
                points = step.group.points
                order.add(points, replicates.missing(search.find(points), level, spare))
        return order.choices


def _due(search: Search, step: Step) -> Ints:
    points = search.find(step.group.points)
    if search.deterministic:
        lacking = np.isnan(search.replicates.values(points, HOPELESS)).all(axis=1)
        return np.asarray(search.replicates.missing(points, step.done + 1) * lacking)
    level = max(step.done + max(step.done // _STRIDE, 1), search.first)
    return search.replicates.missing(points, level)


def _ending(search: Search) -> str:
    if failed := sum(step.verdict == "failed" for step in search.steps):
        return f"Screening can go no further: runs keep failing for {counted(failed, 'group')}."
    return "Every factor is screened."


class _Order:
    """Choices in the making. Groups share points, and a run that two of them need is one run."""

    def __init__(self) -> None:
        self.choices: list[Choice] = []
        self.runs = 0
        self._added: dict[bytes, int] = {}

    def add(self, points: Floats, needed: Ints) -> None:
        more = np.zeros(len(points), dtype=np.int64)
        for i, row in enumerate(points):
            added = self._added.get(key := row.tobytes(), 0)
            more[i] = max(needed[i] - added, 0)
            self._added[key] = added + int(more[i])
        if more.any():
            self.choices.append(Choice(points, more))
            self.runs += int(more.sum())
