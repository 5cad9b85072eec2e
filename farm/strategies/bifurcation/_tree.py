"""The tree of groups and their verdicts, worked out afresh from the runs."""

import heapq
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from farm.common.rows import Floats, Ints
from farm.core.history import History
from farm.strategies.bifurcation._layout import Group, Layout
from farm.strategies.paired import (
    HOPELESS,
    UNPAIRED,
    Replicates,
    anytime_half_width,
    least_variance,
    whole,
)

FIRST_REPLICATES = 5
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ScreeningRules:
    unimportant: float
    important: float
    confidence: float
    power: float
    replicates: int | None
    output: str | None


@dataclass(frozen=True, eq=False)
class Step:
    """A group's test. Effects are in the direction of the signs, so none should be negative."""

    group: Group
    verdict: str
    """`"split"`, `"important"`, `"unimportant"`, `"open"` or `"failed"`."""
    done: int
    """The replicates that are in at all the group's points, failed ones too."""
    replicates: int = 0
    effect: float = np.nan
    half_width: float = np.inf
    contradicts: bool = False
    parent: int = -1
    priority: float = np.inf
    """The size of the effect, or the parent's until that is known."""


class GroupTree:
    """Tests each group on its replicates in the order of their numbers, up to the first verdict."""

    def __init__(self, layout: Layout, rules: ScreeningRules, history: History) -> None:
        self.layout, self.rules = layout, rules
        self.replicates = Replicates(history, rules.output)
        self._numbers = {row.tobytes(): i for i, row in enumerate(history.points + 0.0)}
        self.probe_level = 0
        """The replicates that the probes need, while it is unknown whether the model is random."""
        self.deterministic = rules.replicates is None and self._repeats_agree(history)
        self.first = rules.replicates or FIRST_REPLICATES
        self.steps = self._walk()
        """Parents come before their parts, and otherwise the largest effect first."""

    def find(self, points: Floats) -> Ints:
        return np.array([self._numbers.get(row.tobytes(), -1) for row in points], dtype=np.int64)

    def _repeats_agree(self, history: History) -> bool:
        """One equal repeat is proof for arbitrary floats, but counts can agree by chance."""
        if history.names:
            summary = history.summary(self.rules.output)
            if (np.sqrt(summary.variance) > _ROUNDING * abs(summary.mean)).any():
                return False
        probes = self.find(self.layout.probes())
        done = int(self.replicates.finished[probes].min())
        values = self.replicates.values(probes, 2)
        seen = values[np.isfinite(values)]
        level = 2
        if done >= 2 and (seen.round(2) == seen).all():
            level = 30 if len(seen) and whole(seen) and np.ptp(seen) <= 1 else 4
        if done >= level:
            repeats = np.isfinite(self.replicates.values(probes, level)).sum(axis=1) - 1
            if 2 * repeats.clip(0).sum() > len(probes) * (level - 1):
                return True
            level = max(level, HOPELESS)  # too many repeats failed to tell
            if done >= level:
                usable = np.isfinite(self.replicates.values(probes, level)).sum(axis=1)
                return bool(2 * usable.max() > level)
        self.probe_level = level
        return False

    def _walk(self) -> list[Step]:
        steps: list[Step] = []
        queue: list[tuple[float, int, Step]] = []
        tickets = count()

        def add(group: Group, parent: int, inherited: float) -> None:
            step = self._test(group)
            priority = abs(step.effect) if step.replicates else inherited
            step = replace(step, parent=parent, priority=priority)
            heapq.heappush(queue, (-priority, next(tickets), step))

        for group in self.layout.roots():
            add(group, -1, np.inf if group.level is None else 0.0)
        while queue:
            _, _, step = heapq.heappop(queue)
            if step.verdict == "split":
                parts = self._parts(step.group)
                step = step if parts else replace(step, verdict="failed")
                for part in parts:
                    add(part, len(steps), step.priority)
            steps.append(step)
        return steps

    def _parts(self, group: Group) -> list[Group]:
        layout = self.layout
        for cut in layout.cuts(group):
            if not self._hopeless(self.find(layout.at(cut))):
                stop = group.start + len(group.columns)
                return [layout.group(group.start, cut), layout.group(cut, stop)]
        return []

    def _hopeless(self, points: Ints) -> bool:
        tried = points[self.replicates.finished[points] >= HOPELESS]
        return bool(np.isnan(self.replicates.values(tried, HOPELESS)).all(axis=1).any())

    def _test(self, group: Group) -> Step:
        points = self.find(group.points)
        if self._hopeless(points):
            return Step(group, "failed", 0)
        if self.deterministic:
            return self._read_off(group, points)
        done = int(self.replicates.finished[points].min())
        values = self.replicates.values(points, done)
        effects = (group.weights[:, None] * values).sum(axis=0)  # `@` rounds by the length
        usable = np.isfinite(effects)
        starved = UNPAIRED * (usable.cumsum() + 1) <= np.arange(1, done + 1)
        end = int(starved.argmax()) if starved.any() else done
        step = Step(group, "failed" if starved.any() else "open", done)
        if not len(effects := effects[:end][usable[:end]]):
            return step
        counts = whole(values[:, : self.first])
        floor = least_variance(self.rules.important) if counts else 0.0
        return self._judge(step, effects, floor, _ROUNDING * np.nanmax(abs(values)))

    def _judge(self, step: Step, effects: Floats, floor: float, rounding: float) -> Step:
        """Follow a group once it is surely above one threshold; drop it once below the other.

        A factor is missed if any group that holds it is dropped, so those share the risk. Signs
        are tested at a level that covers all groups at once.
        """
        rules, layout, group = self.rules, self.layout, step.group
        n = np.arange(1, len(effects) + 1)
        centred = effects - effects[0]
        shift = centred.cumsum() / n
        mean, variance = effects[0] + shift, np.maximum((centred**2).cumsum() / n - shift**2, floor)
        error, miss = 1 - rules.confidence, (1 - rules.power) / layout.depth
        half = anytime_half_width(n, variance, error)
        if group.level is None:
            sign_margin = anytime_half_width(n, variance, error / (2 * len(layout.chain)))
            margin = np.where(mean > 0, half, sign_margin)
        else:
            sign_margin = np.full(len(n), np.inf)
            margin = anytime_half_width(
                n, variance, error / layout.region.bounds[group.columns[0], 1]
            )
        above = abs(mean) - margin > rules.unimportant + rounding
        # One end of an interval errs half as often as both, but for a term of second order.
        below = abs(mean) + anytime_half_width(n, variance, 2 * miss / (1 + miss)) < rules.important
        settled = (above | below) & (n >= self.first) & (not self.probe_level)
        t = int(settled.argmax()) if settled.any() else len(n) - 1
        contradicts = bool(t + 1 >= self.first and mean[t] + sign_margin[t] < -rounding)
        if settled.any():
            follow = above[t] and (not below[t] or abs(mean[t]) > self._middle)
            wrong_way = float(mean[t]) if contradicts else 0.0
            step = replace(step, verdict=self._verdict(group, follow, wrong_way))
        return replace(
            step,
            replicates=t + 1,
            effect=float(mean[t]),
            half_width=float(half[t]) if t + 1 >= self.first else np.inf,
            contradicts=contradicts,
        )

    def _read_off(self, group: Group, points: Ints) -> Step:
        """A deterministic model needs one successful run at each point, of whichever number."""
        values = np.fmax.reduce(self.replicates.values(points, HOPELESS), axis=1)
        if (lacking := np.isnan(values)).any():
            return Step(group, "open", int(self.replicates.finished[points[lacking]].min()))
        effect = float(group.weights @ values)
        if abs(effect) <= _ROUNDING * abs(values).max():
            effect = 0.0
        contradicts = effect < 0 and group.level is None
        verdict = self._verdict(group, abs(effect) > self._middle, effect if contradicts else 0.0)
        return Step(group, verdict, 1, 1, effect, 0.0, contradicts)

    @property
    def _middle(self) -> float:
        return (self.rules.unimportant + self.rules.important) / 2

    def _verdict(self, group: Group, follow: bool, wrong_way: float) -> str:
        """An effect the wrong way may be what is left of two large ones, so it is split too.

        A slight one is not, or idle factors of unknown sign would all be tested one by one.
        """
        if len(group.columns) > 1 and (follow or abs(wrong_way) > self.rules.unimportant / 2):
            return "split"
        return "important" if follow else "unimportant"
