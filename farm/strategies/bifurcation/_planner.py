"""The runs that the open groups need, those of the largest effect first."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from farm.common.rows import Floats, Ints
from farm.common.text import counted
from farm.core.history import History
from farm.core.strategy import Proposal, Stop
from farm.strategies.bifurcation._layout import Layout
from farm.strategies.bifurcation._tree import GroupTree, ScreeningRules, Step
from farm.strategies.paired import HOPELESS

_SHARE = 0.1  # of the runs so far, that an answer may add unasked, so that answers stay few
_STRIDE = 5  # an open group gets a fifth more replicates at a time


@dataclass(frozen=True)
class ScreeningPlanner:
    outputs: Sequence[tuple[Layout, ScreeningRules]]

    def ask(self, history: History, wanted: int) -> list[Proposal] | Stop:
        trees = [GroupTree(layout, rules, history) for layout, rules in self.outputs]
        steps = sorted(
            ((tree, step) for tree in trees for step in tree.steps if step.verdict == "open"),
            key=lambda each: -each[1].priority / each[0].rules.important,
        )
        if not steps:
            return Stop("complete", _ending(trees))
        order = _Order()
        if (tree := max(trees, key=lambda each: each.probe_level)).probe_level:
            probes = tree.layout.probes()
            order.add(probes, tree.replicates.missing(tree.find(probes), tree.probe_level))
            return order.proposals
        for tree, step in steps:
            if order.runs >= max(wanted, _SHARE * history.planned):
                break
            order.add(step.group.points, _due(tree, step))
        # Run ahead of the verdicts rather than leave workers idle.
        for tree, step in steps:
            if (spare := wanted - order.runs) > 0 and not tree.deterministic:
                level = 2 * max(step.done, tree.first)
                points = step.group.points
                order.add(points, tree.replicates.missing(tree.find(points), level, spare))
        return order.proposals


def _due(tree: GroupTree, step: Step) -> Ints:
    points = tree.find(step.group.points)
    if tree.deterministic:
        lacking = np.isnan(tree.replicates.values(points, HOPELESS)).all(axis=1)
        return np.asarray(tree.replicates.missing(points, step.done + 1) * lacking)
    level = max(step.done + max(step.done // _STRIDE, 1), tree.first)
    return tree.replicates.missing(points, level)


def _ending(trees: list[GroupTree]) -> str:
    if failed := sum(step.verdict == "failed" for tree in trees for step in tree.steps):
        return f"Screening can go no further: runs keep failing for {counted(failed, 'group')}."
    return "Every factor is screened."


class _Order:
    """Proposals in the making. Groups share points, and a run that two of them need is one run."""

    def __init__(self) -> None:
        self.proposals: list[Proposal] = []
        self.runs = 0
        self._added: dict[bytes, int] = {}

    def add(self, points: Floats, needed: Ints) -> None:
        more = np.zeros(len(points), dtype=np.int64)
        for i, row in enumerate(points):
            added = self._added.get(key := row.tobytes(), 0)
            more[i] = max(needed[i] - added, 0)
            self._added[key] = added + int(more[i])
        if more.any():
            self.proposals.append(Proposal(points, more))
            self.runs += int(more.sum())
