"""What the runs show without a metamodel: where they fail, and whether they are random."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import ExtraTreesRegressor

from farm.common.rows import Floats, Ints
from farm.core.history import History
from farm.stats.sample import Summary
from farm.strategies.steering.sites import coordinates

_HOPELESS = 3  # failures, at a point that has never succeeded
_MOST_REPEATS = 20
_MOST_MAPPED = 4000  # points from which the failures are mapped


class Evidence:
    """Counts per point, for the outputs that a design serves."""

    def __init__(self, history: History, output: str | None) -> None:
        self.history = history
        names = [history.output(output)] if output and history.values else history.outputs
        summaries = {name: history.summary(name) for name in names}
        self.summaries: dict[str, Summary] = {k: s for k, s in summaries.items() if s.n.any()}
        self.finished = history.count(history.finished.point)
        self.usable: Ints = np.max([0 * self.finished, *(s.n for s in summaries.values())], axis=0)
        """The runs of each point that gave a number."""
        self.inside = history.region.feasible(history.points)
        """Another strategy may have run points under other constraints."""
        self.known = (self.usable > 0) & self.inside

    def about(self, output: str) -> "Evidence":
        """The same for one output, which may be NaN where others are numbers."""
        same = np.array_equal(self.summaries[output].n, self.usable)
        return self if same else Evidence(self.history, output)

    @cached_property
    def noisy(self) -> bool:
        """Whether replicates have differed by more than rounding."""
        return any(
            (np.sqrt(summary.variance) > 1e-12 * abs(summary.mean)).any()
            for summary in self.summaries.values()
        )

    @property
    def repeats(self) -> int:
        """The runs beyond a point's first that gave a number, or still may."""
        hoped = self.usable + self.history.asked - self.finished
        return int(np.maximum(hoped - 1, 0).sum())

    @cached_property
    def repeats_needed(self) -> int:
        """How many equal repeats show that the model is deterministic.

        One is enough for arbitrary floats. Counts can agree by chance, and how often they do
        shows in how often different points agree.
        """
        chance = 1.0
        for summary in self.summaries.values():
            means = summary.mean[summary.n > 0]
            same = np.unique(means, return_counts=True)[1]
            ties = (same @ (same - 1)) / max(len(means) * (len(means) - 1), 1)
            whole = bool((means.round(2) == means).all())
            chance = min(chance, max(float(ties), max(0.2, 1 / len(means)) if whole else 0.0, 1e-9))
        return int(np.clip(np.ceil(np.log(0.01) / np.log(min(chance, 0.99))), 1, _MOST_REPEATS))

    @property
    def deterministic(self) -> bool:
        return not self.noisy and np.maximum(self.usable - 1, 0).sum() >= self.repeats_needed

    @cached_property
    def repeatable(self) -> NDArray[np.bool_]:
        """The points at which another replicate is allowed, and may well succeed."""
        hopeful = (self.usable > 0) | (self.finished < _HOPELESS)
        return np.asarray(self.inside & (self.history.asked > 0) & hopeful)

    def success(self, points: Floats) -> Floats:
        """The chance that a run at each point gives a number."""
        if self._failure_map is None:
            return np.ones(len(points))
        forest, average, trust = self._failure_map
        mapped = forest.predict(coordinates(self.history.region, points)) if len(points) else 0
        chance = np.clip(average + trust * (mapped - average), 0, 1)
        own = self.history.find(points)
        usable, finished = (np.append(each, 0)[own] for each in (self.usable, self.finished))
        return np.asarray((usable + chance) / (finished + 1))

    def relevance(self, points: Floats) -> Floats:
        """Weights that sum to one. Where runs fail there is no surface to learn."""
        success = self.success(points)
        weights = np.clip(2 * success / max(success.max(), 1e-9) - 0.5, 1e-9, 1.0)
        return np.asarray(weights / weights.sum())

    @cached_property
    def _failure_map(self) -> tuple[ExtraTreesRegressor, float, float] | None:
        """A forest of the share that succeeds, the mean share, and how far to trust the forest."""
        tried = np.flatnonzero(self.finished)
        if len(tried) < 4 or not 0 < self.usable.sum() < self.finished.sum():
            return None
        tried = tried[:: -(-len(tried) // _MOST_MAPPED)]
        share = self.usable[tried] / self.finished[tried]
        forest = ExtraTreesRegressor(48, bootstrap=True, oob_score=True, random_state=0)
        forest.fit(coordinates(self.history.region, self.history.points[tried]), share)
        # Failures that strike anywhere cannot be foretold out of bag, and so steer nothing.
        guess, truth = forest.oob_prediction_ - share.mean(), share - share.mean()
        trust = float(np.clip(guess @ truth / max(guess @ guess, 1e-12), 0, 1.5))
        return forest, float(share.mean()), trust
