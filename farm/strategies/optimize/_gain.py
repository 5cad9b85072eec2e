"""The knowledge gradient: how much better the final answer is expected to be for some more runs."""

import numpy as np
from scipy.special import ndtri

from farm.common.rows import Floats
from farm.metamodels.kriging import Kriging
from farm.strategies.optimize._problem import FittedProblem

# Outcomes of a run, in standard deviations. The far ones are what makes exploring pay.
_OUTCOMES = np.linspace(-4.0, 4.0, 16)
_CHANCES = np.exp(-(_OUTCOMES**2) / 2) / np.exp(-(_OUTCOMES**2) / 2).sum()
_DRAWS = 16  # outcomes of the limited outputs


class _Outlook:
    """One output's joint posterior at the candidates."""

    def __init__(self, metamodel: Kriging, candidates: Floats) -> None:
        self.mean = metamodel.predict(candidates)
        self._covariance = metamodel.covariance(candidates)
        self._noise = metamodel.noise(candidates)
        # Rounding must not make a point that is known exactly look informative.
        self._noise += 1e-8 * self.variance.max() + np.finfo(float).tiny

    @property
    def variance(self) -> Floats:
        return np.maximum(self._covariance.diagonal(), 0.0)

    def shifts(self, runs: float) -> Floats:
        """The move in each mean (columns) per standard deviation of a candidate's runs (rows)."""
        return np.asarray(self._covariance / np.sqrt(self.variance + self._noise / runs)[:, None])

    def add(self, candidate: int, runs: float) -> None:
        spread = self.variance[candidate] + self._noise[candidate] / runs
        shift = self._covariance[candidate] / np.sqrt(spread)
        self._covariance -= np.outer(shift, shift)


class Gain:
    """An answer is worth its lead over a poor point, times its chance of meeting the limits."""

    def __init__(self, problem: FittedProblem, candidates: Floats) -> None:
        self._outlooks = {
            name: _Outlook(each, candidates) for name, each in problem.metamodels.items()
        }
        self._goal, self._limits = self._outlooks[problem.output], problem.limits
        cost = problem.sign * self._goal.mean
        self._lead = cost.max() + np.sqrt(self._goal.variance.max()) - cost
        if not self._lead.any():  # a flat goal leaves the limits to aim for
            self._lead += 1.0

    def add(self, candidate: int, runs: float) -> None:
        """Count runs as done, with the outcome that is expected of them."""
        for outlook in self._outlooks.values():
            outlook.add(candidate, runs)

    def of(self, runs: float, rng: np.random.Generator) -> Floats:
        """The gain from `runs` runs at each candidate.

        Each outcome is credited with the lead of its best answer over the present one, so the
        estimate is never negative and its sampling error is small.
        """
        chance, present = self._standing()
        shifts = self._goal.shifts(runs)
        gain = np.zeros(len(chance))
        for outcome, weight in zip(_OUTCOMES, _CHANCES, strict=True):
            worth = chance * (self._lead + outcome * shifts)
            gain += weight * (worth.max(axis=1) - worth[:, present])
        return gain + self._from_limits(runs, present, rng) if self._limits else gain

    def upset(self, runs: float) -> Floats:
        """How near runs at each candidate come to changing the answer, however unlikely."""
        chance, present = self._standing()
        worth, shifts = chance * self._lead, chance * self._goal.shifts(runs)
        behind = worth[present] - worth
        swing = abs(shifts - shifts[:, [present]])
        return np.asarray((swing / np.where(behind > 0, behind, np.inf)).max(axis=1))

    def _standing(self) -> tuple[Floats, int]:
        """Each candidate's chance of meeting the limits, and the present answer."""
        chance = np.ones(len(self._lead))
        for limit in self._limits:
            outlook = self._outlooks[limit.output]
            chance *= limit.chance(outlook.mean, np.sqrt(outlook.variance))
        return chance, int((chance * self._lead).argmax())

    def _from_limits(self, runs: float, present: int, rng: np.random.Generator) -> Floats:
        """The gain from what the runs show of the limited outputs."""
        outcomes = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
        worth = np.tile(self._lead, (_DRAWS, len(self._lead), 1))
        for limit in self._limits:
            outlook = self._outlooks[limit.output]
            shifts = outlook.shifts(runs)
            means = outlook.mean + rng.permutation(outcomes)[:, None, None] * shifts
            worth *= limit.chance(means, np.sqrt(np.maximum(outlook.variance - shifts**2, 0.0)))
        return np.asarray((worth.max(axis=2) - worth[:, :, present]).mean(axis=0))
