"""What runs at each candidate would add to the final answer.

Surfaces are drawn from the posterior. On each, some rival may beat the present answer, and by how
much is the regret. A run gains the share of the variance of such contests that it removes, each
contest weighed by its regret. Unlike the knowledge gradient of one run, this does not vanish where
only many runs together could change the answer.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from farm.common.rows import Floats, Ints
from farm.core.limits import against
from farm.strategies.optimize._outlook import Outlook
from farm.strategies.optimize._pareto import DIRECTIONS, Volume, cover, undominated
from farm.strategies.optimize._problem import Problem

# If the answer wins on nearly every surface, errors are stretched until the nearest rivals show.
_STRETCHES, _FEWEST_UPSETS = 2.0 ** np.arange(8), 8
# Runs tell of the best point from afar only as far as the metamodel's form is right. So they keep
# to points that trail it, or miss a limit, by no more than so many standard errors.
_PLAUSIBLE = 5.0


class Gain:
    """The methods that count runs are those of `Outlook`, for all outputs at once."""

    def __init__(self, problem: Problem, candidates: Floats, rng: np.random.Generator) -> None:
        self._problem = problem
        self._outlooks = {k: Outlook(each, candidates) for k, each in problem.surfaces.items()}
        self._now = {name: (each.mean, each.sd) for name, each in self._outlooks.items()}
        sure, costs = problem.shortfall(self._now) == -np.inf, problem.costs(self._now)
        self._sure = bool(sure.any())
        answer = np.flatnonzero(sure | (not self._sure))
        self._answer = answer = answer[undominated(costs[answer])]
        drawn = {name: each.errors(DIRECTIONS, rng) for name, each in self._outlooks.items()}
        for stretch in _STRETCHES:
            worth = self._worth(drawn, stretch)
            if stretch == 1:
                self._drawn_worth = worth
            # Where the answer is a front, a rival must beat the best of its points.
            rival, present = worth.argmax(axis=1), answer[worth[:, answer].argmax(axis=1)]
            regret = worth.max(axis=1) - self._sure * worth[:, answer].max(axis=1)
            if np.count_nonzero(regret) >= _FEWEST_UPSETS:
                break
        (rival, present), contest = np.unique([rival, present], axis=1, return_inverse=True)
        self._share_out(rival, present, np.bincount(contest.ravel(), regret).astype(float), stretch)
        self.plausible = self._plausible(rival, present, stretch)
        """The candidates at which runs may go."""

    def add_alone(self, row: int, runs: float) -> None:
        for outlook in self._outlooks.values():
            outlook.add_alone(row, runs)

    def begin_block(self, runs: float) -> None:
        for outlook in self._outlooks.values():
            outlook.begin_block(runs)

    def add(self, row: int) -> None:
        for outlook in self._outlooks.values():
            outlook.add(row)

    def gains(self) -> Floats:
        return np.asarray(np.sum([each.gains() for each in self._outlooks.values()], axis=0))

    def additions(self, run: NDArray[np.bool_], weight: Floats, count: int) -> Ints:
        """The candidates that are expected to add most to the volume of those that are `run`."""
        reached = self._drawn_worth[:, run].max(axis=1, initial=0.0, keepdims=True)
        return cover(np.maximum(self._drawn_worth - reached, 0.0), count, weight)

    def _worth(self, drawn: dict[str, Floats], stretch: float) -> Floats:
        """Each candidate's (columns) on each drawn surface (rows); 0 where it breaks a limit."""
        problem, costs = self._problem, self._problem.costs(self._now)
        then = {name: (mean + stretch * drawn[name], sd) for name, (mean, sd) in self._now.items()}
        if len(problem.signs) == 1:
            poor = costs.max() + (costs.std() or 1.0)
            worth: Floats = np.maximum(poor - problem.costs(then, 0.0)[..., 0], 0.0)
        else:
            # The volume reaches as far as the front may, or its ends would never grow.
            reach = np.union1d(self._answer, undominated(problem.costs(self._now, -1.0)))
            volume = Volume(costs[reach] if len(reach) > 1 else costs, problem.question.reference)
            worth = volume.worth(problem.costs(then, 0.0))
        for limit in problem.limits:
            worth *= limit.holds(then[limit.output][0])
        return worth

    def _share_out(self, rival: Ints, present: Ints, regret: Floats, stretch: float) -> None:
        """A contest's regret goes to the goals and the limits, as far as each is in doubt."""
        contrasts: list[tuple[Outlook, Ints, Ints | None]] = []
        chances = []
        for name in self._problem.signs:
            each = self._outlooks[name]
            gap, sd = each.mean[rival] - each.mean[present], each.difference_sd(rival, present)
            contrasts.append((each, rival, present))
            chances.append(ndtr(np.divide(gap, stretch * sd, sd + np.inf, where=sd > 0)))
        for limit in self._problem.limits:
            each = self._outlooks[limit.output]
            for rows in (rival, present):
                contrasts.append((each, rows, None))
                chances.append(limit.chance(each.mean[rows], stretch * each.sd[rows]))
        doubts = np.sqrt((np.array(chances) * (1 - np.array(chances))).clip(0))
        shares = doubts / (doubts.sum(axis=0) + np.finfo(float).tiny)
        for (outlook, first, second), share in zip(contrasts, shares, strict=True):
            outlook.watch(first, second, share * regret)

    def _plausible(self, rival: Ints, present: Ints, stretch: float) -> NDArray[np.bool_]:
        (name, sign), *others = self._problem.signs.items()
        each, rows = self._outlooks[name], np.arange(len(self._now[name][0]))
        winners = np.isin(rows, [rival, present])
        if others:
            return winners
        near = against(self._problem.limits, self._now)[1] <= _PLAUSIBLE * stretch
        if self._sure:
            behind = sign * (each.mean - each.mean[self._answer])
            near &= behind <= _PLAUSIBLE * stretch * each.difference_sd(rows, self._answer)
        return np.asarray(winners | near)
