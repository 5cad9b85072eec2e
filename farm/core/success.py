"""Where in the region runs give a value, and where they fail."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Floats, Ints
from farm.core.history import History

if TYPE_CHECKING:
    from sklearn.ensemble import ExtraTreesRegressor

_FEWEST, _MOST_MAPPED = 4, 4000  # points from which the failures are mapped
_TREES = 48
_MOST_TRUST = 1.5  # a forest's guesses are drawn toward the mean, so they may be stretched this far
_FAILING = 0.5  # runs fail in a part if they succeed less than this share as often as elsewhere
_ELSEWHERE = 0.9  # which is this quantile over the points that were run


class SuccessMap:
    """A forest of the share of runs that are `usable`, which counts them for each point."""

    def __init__(self, history: History, usable: Ints) -> None:
        self._history, self._usable = history, usable
        self._finished = history.count(history.finished.point)
        self._forest: ExtraTreesRegressor | None = None
        tried = np.flatnonzero(self._finished)
        if len(tried) >= _FEWEST and 0 < usable.sum() < self._finished.sum():
            self._grow(tried[:: -(-len(tried) // _MOST_MAPPED)])

    def chance(self, points: Floats) -> Floats:
        """The chance that a run at each point gives a value."""
        if self._forest is None or not len(points):
            return np.ones(len(points))
        own = self._history.find(points)
        usable, finished = (np.append(each, 0)[own] for each in (self._usable, self._finished))
        return np.asarray((usable + self._mapped(points)) / (finished + 1))

    def failing(self, points: Floats) -> NDArray[np.bool_]:
        """Which points lie in a part where runs fail. Failures that strike anywhere mark none."""
        if self._forest is None or not len(points):
            return np.zeros(len(points), dtype=bool)
        return np.asarray(self._mapped(points) < _FAILING * self._usual)

    def _grow(self, tried: Ints) -> None:
        from sklearn.ensemble import ExtraTreesRegressor

        points, share = self._history.points[tried], self._usable[tried] / self._finished[tried]
        self._forest = ExtraTreesRegressor(_TREES, bootstrap=True, oob_score=True, random_state=0)
        self._forest.fit(self._coordinates(points), share)
        self._average = float(share.mean())
        # Failures that strike anywhere cannot be foretold out of bag, and so earn no trust.
        guess, truth = self._forest.oob_prediction_ - self._average, share - self._average
        slope = guess @ truth / max(guess @ guess, np.finfo(float).eps)
        self._trust = float(np.clip(slope, 0, _MOST_TRUST))
        self._usual = float(np.quantile(self._mapped(points), _ELSEWHERE))

    def _mapped(self, points: Floats) -> Floats:
        assert self._forest is not None
        guess = self._forest.predict(self._coordinates(points))
        return np.asarray(np.clip(self._average + self._trust * (guess - self._average), 0, 1))

    def _coordinates(self, points: Floats) -> Floats:
        """On the unit cube, with an axis for each level of a categorical factor."""
        region = self._history.region
        columns = [region.unscale(points)]
        for j in region.categorical:
            columns.append(points[:, [j]] == np.arange(int(region.bounds[j, 1]) + 1))
        return np.hstack(columns)
