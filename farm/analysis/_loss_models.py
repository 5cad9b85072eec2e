"""Metamodels of the mean, the variance and the loss over the noise, in the decision factors."""

from itertools import combinations
from typing import Protocol

import numpy as np
import pandas as pd

from farm.analysis._comparison import Differences
from farm.analysis._crossing import Crossing, roles
from farm.analysis._data import Data
from farm.analysis._regression import chosen_terms, fit, regressors
from farm.analysis._sampling import feasible_samples
from farm.common.rows import Floats
from farm.errors import InputError
from farm.metamodels.polynomial import Polynomial, Term
from farm.stats.sample import Sample


class LossModel(Protocol):
    polynomials: dict[str, Polynomial]
    note: str

    def __call__(self, points: Floats) -> tuple[Differences, Differences, Differences]:
        """The mean, variance and loss at the decision factors of these points."""


class DualResponse:
    """For a crossed design: one polynomial of the mean, and one of the variance's logarithm."""

    def __init__(self, data: Data, crossing: Crossing) -> None:
        if len(crossing.policies) < 3:
            raise InputError("A metamodel of the loss needs three or more policies. Run more.")
        self._region, self._target = data.region, crossing.target
        decision, self._noise = roles(data.region)
        policies = crossing.policies.copy()
        policies[:, self._noise] = self._held = policies[0, self._noise]
        terms = _second_order(policies, decision, [])

        def polynomial(values: Floats, **settings: str) -> Polynomial:
            cells = crossing.cells(values, crossing.noise)
            policy, noise = np.nonzero(np.isfinite(cells))
            # Noise points are shared as common random numbers are.
            sample = Sample(policy, cells[policy, noise], noise)
            # Their scatter is by design, and would hide the effects from selection.
            means = Sample(np.arange(len(policies)), sample.mean, None)
            chosen = chosen_terms(data.region, policies, means, terms, **settings)
            return fit(data.region, policies, sample, chosen, **settings)

        # A policy whose runs all agree is taken to vary half as much as the steadiest other.
        variance = np.bincount(crossing.policy, crossing.squares) / np.bincount(crossing.policy)
        steady = variance <= 1e-20 * variance.max()
        floor = 1e-100 if steady.all() else variance[~steady].min() / 2
        squares = np.where(steady[crossing.policy], floor, crossing.squares)
        self.polynomials = {
            "mean": polynomial(crossing.value),
            "variance": polynomial(squares, output_transform="log"),
        }
        sizes = [len(each.terms_) for each in self.polynomials.values()]
        self.note = (
            f"From polynomials over {len(policies):,} policies, with {sizes[0]} terms for the mean "
            f"and {sizes[1]} for the logarithm of the variance."
        )

    def __call__(self, points: Floats) -> tuple[Differences, Differences, Differences]:
        points = points.copy()
        points[:, self._noise] = self._held
        frame = regressors(self._region, points)
        mean, variance = (_predicted(each, frame) for each in self.polynomials.values())
        off = mean.estimate - self._target
        # The two errors may go together, and their sum bounds whatever they do.
        se = 2 * np.abs(off) * mean.se + mean.se**2 + variance.se
        return mean, variance, Differences(off**2 + variance.estimate, se, mean.freedom)


class ResponseModel:
    """For a combined design: one polynomial in all factors, integrated over the noise.

    A term is a product of a decision part and a noise part, so the integral needs only the first
    two moments of the noise parts (Myers, Khuri and Vining, 1992).
    """

    def __init__(self, data: Data, target: float) -> None:
        data.need_factors()
        region, points, sample = data.region, data.points, data.sample
        self._region, self._target = region, target
        decision, self._noise = roles(region)
        terms = _second_order(points, decision, self._noise)
        among_noise = list(combinations(self._noise, 2))
        if 2 * (len(terms) + len(among_noise)) <= len(points):
            terms += among_noise
        two_levels = all(len(np.unique(column[:1000])) <= 3 for column in points.T)
        room = len(points) - 2 if two_levels else len(points) / 2
        select = len(terms) > min(room + (sample.pure_freedom > 0), 500)
        model = fit(region, points, sample, terms, select=select)
        self._regression, self._decision = model.regression, decision
        solution = self._regression.solution
        if not solution.spare:
            raise InputError("The runs are too few to tell noise from effects. Add replicates.")
        # What the polynomial leaves unexplained varies from run to run too.
        squares = (sample.deviation + solution.residual[sample.point]) ** 2
        squares *= len(squares) / solution.spare
        rest = Sample(sample.point, squares, sample.stream)
        unexplained = fit(region, points, rest, [(j,) for j in decision], select=True)
        self._floor = 0.1 * float(squares.mean())
        self.polynomials = {"output": model, "unexplained variance": unexplained}

        self._held = points[0, self._noise]
        drawn = np.repeat(points[:1], 4096, axis=0)
        part = region.part(self._noise)
        (drawn[:, self._noise],) = feasible_samples(part, len(drawn), 1, np.random.default_rng(0))
        parts = self._regression.parts(regressors(region, drawn), self._noise)
        self._average = parts.mean(axis=0)
        self._spread = np.atleast_2d(np.cov(parts.T, ddof=0))
        self.note = (
            f"From a polynomial of {len(model.terms_)} terms in all factors (R² = "
            f"{model.r_squared_:.3g}), averaged over the noise factors' distributions. The errors "
            "take its form as right."
        )

    def __call__(self, points: Floats) -> tuple[Differences, Differences, Differences]:
        points = points.copy()
        points[:, self._noise] = self._held
        frame, solution = regressors(self._region, points), self._regression.solution
        parts = self._regression.parts(frame, self._decision)
        rest, rest_se = self.polynomials["unexplained variance"].predict(frame, return_std=True)
        average, scaled = parts * self._average, parts * solution.coefficients
        pull = scaled @ self._spread
        freedom = np.full(len(points), solution.freedom(average[:20]).min())
        mean = Differences(average @ solution.coefficients, solution.se(average), freedom)
        # The square of an estimate is too large by the estimate's variance.
        excess = ((parts @ (self._spread * solution.covariance)) * parts).sum(axis=1)
        variance = np.maximum((pull * scaled).sum(axis=1) - excess, 0)
        variance += np.maximum(rest, self._floor)
        off, slope = mean.estimate - self._target, 2 * pull * parts
        loss_se = np.hypot(solution.se(slope + 2 * off[:, None] * average), rest_se)
        return (
            mean,
            Differences(variance, np.hypot(solution.se(slope), rest_se), freedom),
            Differences(variance + off**2, loss_se, freedom),
        )


def _second_order(points: Floats, decision: list[int], noise: list[int]) -> list[Term]:
    """Main effects, the interactions that hold a decision factor, and the squares that can show."""
    every = sorted(decision + noise)
    return [
        *((j,) for j in every),
        *(pair for pair in combinations(every, 2) if not set(pair).isdisjoint(decision)),
        *((j, j) for j in every if len(np.unique(points[:, j])) > 2),
    ]


def _predicted(model: Polynomial, frame: pd.DataFrame) -> Differences:
    """Predictions whose errors include how far the polynomial misses policies left out."""
    estimate, se = model.predict(frame, return_std=True)
    misses = model.regression.solution.left_out()[0]
    misses = misses[np.isfinite(misses)]
    miss = np.sqrt(np.mean(misses**2)) if len(misses) else 0.0
    se = np.hypot(se, miss * (estimate if model.output_transform == "log" else 1))
    return Differences(estimate, se, np.full(len(se), np.inf))
