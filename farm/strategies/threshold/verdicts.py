"""Whether points meet the limits, by the metamodels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from farm.common.rows import Floats
from farm.core.fitting import expected
from farm.core.history import History
from farm.core.limits import Predictions, against, check_question, read_limits
from farm.core.prediction import predict_constant
from farm.core.success import success_map
from farm.metamodels.kriging import Kriging
from farm.stats.student import risk

_SATURATED = 1e-9  # a chance this near to 0 or 1 no longer tells points apart
_FAR = 1e6  # standard errors; it stands in for infinity


class Verdicts(NamedTuple):
    """A value for each point."""

    chance: Floats
    """That all limits are met; NaN where runs fail, since there is no output to judge."""
    yes: NDArray[np.bool_]
    no: NDArray[np.bool_]
    margin: Floats
    """By how many standard errors they are met, or if negative, missed."""

    @property
    def words(self) -> NDArray[Any]:
        return np.select([self.yes, self.no], ["yes", "no"], "undecided")


class Judge:
    """`metamodel` gives an output's fitted Kriging."""

    def __init__(
        self, history: History, limits: Any, confidence: float, metamodel: Callable[[str], Kriging]
    ) -> None:
        self.history, self.region = history, history.region
        self.limits, self.confidence = read_limits(limits), 1 - risk(confidence)
        check_question(self.limits, confidence)
        self.outputs = [history.output(limit.output) for limit in self.limits]
        self.metamodels = {name: metamodel(name) for name in self.outputs if self.region.k}
        self.supports = {name: each.support_ for name, each in self.metamodels.items()}

    def __call__(self, points: Floats) -> Verdicts:
        return self.of(points, self.predict(points))

    def predict(self, points: Floats) -> Predictions:
        history = self.history
        if not len(points):
            return dict.fromkeys(self.outputs, (np.empty(0), np.empty(0)))
        if self.region.k:
            return {name: self._expected(name, points) for name in self.outputs}
        found = {k: predict_constant(history, k, len(points), None).columns for k in self.outputs}
        return {name: (each[""], each["_sd"]) for name, each in found.items()}

    def _expected(self, output: str, points: Floats) -> tuple[Floats, Floats]:
        """An exact run speaks for its own point, where it may lie right at the limit."""
        history, metamodel = self.history, self.metamodels[output]
        mean, sd = expected(history, metamodel, output, points)
        if metamodel.deterministic_:
            run = np.append(history.summary(output).mean, np.nan)[history.find(points)]
            return np.where(np.isnan(run), mean, run), np.where(np.isnan(run), sd, 0.0)
        return mean, sd

    def of(self, points: Floats, predictions: Predictions) -> Verdicts:
        chance, excess = against(self.limits, predictions, self.supports)
        telling = (chance > _SATURATED) & (chance < 1 - _SATURATED)
        beyond = np.clip(abs(excess), -ndtri(_SATURATED), _FAR) * np.sign(chance - 0.5)
        margin = np.where(telling, ndtri(chance), beyond)
        for name in self.metamodels:
            failing = success_map(self.history, name).failing(points)
            chance[failing], margin[failing] = np.nan, -_FAR
        return Verdicts(chance, chance >= self.confidence, chance <= 1 - self.confidence, margin)
