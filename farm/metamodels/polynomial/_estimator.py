"""The scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any, Literal, Self, overload

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from farm.common.answer import Answer, answer
from farm.common.rows import Floats, Ints
from farm.common.text import ONE_STREAM, listed, percent
from farm.errors import InputError, suggest
from farm.metamodels._columns import Encoding, Table, read_outputs
from farm.metamodels.polynomial import _least_squares as least_squares
from farm.metamodels.polynomial._gathering import gather, streams
from farm.metamodels.polynomial._lack_of_fit import LackOfFit, lack_of_fit
from farm.metamodels.polynomial._noise import noise
from farm.metamodels.polynomial._regression import Regression
from farm.metamodels.polynomial._selection import select
from farm.metamodels.polynomial._stationary import stationary_point
from farm.metamodels.polynomial._terms import Coding, Column, matrix
from farm.metamodels.validation import Validation
from farm.stats.sample import Sample
from farm.stats.student import interval, p_value, pooled_freedom, risk

_SETTINGS: dict[str, tuple[Any, ...]] = {
    "estimation": ("ols", "gls"),
    "errors": ("replicates", "residuals", "constant"),
    "output_transform": ("none", "log"),
    "select": (False, True),
}
_MOST_COLUMNS, _MOST_CELLS = 5000, 2**28
_STEADYING = 4  # the replicates that the noise model counts for, beside a point's own


class Polynomial(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A polynomial in factors coded from −1 to 1, with errors that suit simulation.

    `fit` takes a row per run, in any units; equal rows are replicates.

    Args:
        order: a degree, "interactions" (second order without squares), or terms such as
            `["load", "load^2", "load*rate"]`. An array's columns are named x0, x1 and so on.
        select: whether to keep only the terms that earn their place. The errors and tests
            that follow take no account of that search.
        estimation: "ols", or "gls" for estimated generalised least squares.
        errors: where the errors of "ols" come from. "replicates" allows unequal variances and
            common random numbers; a point that has none gives its residual. "residuals" counts
            lack of fit as error too. "constant" is the textbook formula.
        output_transform: "log" fits the logarithm of each point's mean.
        categorical, log, bounds: as for `Kriging`. The bounds are coded −1 and 1.

    Attributes:
        terms_, coef_, intercept_: the fitted terms, and their coefficients on coded factors.
        covariance_: that of the intercept and the coefficients.
        aliases_: each term that the design cannot tell from earlier ones, as a weighted sum of
            those. It is left out, and their coefficients hold its effect.
        r_squared_, residual_sd_: of the runs about the polynomial.

    References:
        Kleijnen (2005), An overview of the design and analysis of simulation experiments for
        sensitivity analysis, sections 3 and 5 and the appendix.

    Examples:
        >>> Polynomial(2).fit([[0], [1], [2], [3]], [1, 2, 5, 10]).predict([[4]]).round(6)
        array([17.])
    """

    def __init__(
        self,
        order: int | str | Sequence[Any] = 1,
        *,
        select: bool = False,
        estimation: str = "ols",
        errors: str = "replicates",
        output_transform: str = "none",
        categorical: Sequence[int | str] | None = None,
        log: Sequence[int | str] | None = None,
        bounds: Any = None,
    ) -> None:
        self.order = order
        self.select = select
        self.estimation = estimation
        self.errors = errors
        self.output_transform = output_transform
        self.categorical = categorical
        self.log = log
        self.bounds = bounds

    def fit(self, X: Any, y: Any, replicate: Any = None) -> Self:
        """Under common random numbers, give `replicate`: equal labels mark a shared stream."""
        table = Table.read(X)
        values = read_outputs(y, len(table))
        coding = self._code(table)
        coded = coding.coded(table)
        rows, point = gather(coded)
        stream = None if replicate is None else streams(replicate, point)
        return self._fit(coding, coded[rows], Sample(point, values, stream), rows)

    def fit_points(self, X: Any, sample: Sample) -> Self:
        """`fit` for runs that are gathered already, with a row of X per point."""
        table = Table.read(X)
        coding = self._code(table)
        return self._fit(coding, coding.coded(table), sample, np.arange(len(table)))

    @property
    def regression(self) -> Regression:
        """The fit's algebra. Like `fit_points`, it serves simfarm's analyses and may change."""
        self._check_fitted()
        return Regression(self._coding, self._columns, self._solution)

    def _code(self, table: Table) -> Coding:
        for name, known in _SETTINGS.items():
            if (value := getattr(self, name)) not in known:
                advice = suggest(str(value), map(str, known))
                raise InputError(f"{name} = {value!r} is unknown. {advice}")
        return Coding(Encoding.learn(table, self.categorical, self.log, self.bounds), table)

    def _fit(self, coding: Coding, coded: Floats, sample: Sample, rows: Ints) -> Self:
        scaled = self._transformed(sample, rows)
        terms = coding.terms(self.order)
        columns = coding.columns(select(coding, coded, scaled, terms) if self.select else terms)
        if len(columns) > _MOST_COLUMNS or len(columns) * len(coded) > _MOST_CELLS:
            raise InputError(
                f"The polynomial has {len(columns):,} terms, too many to fit on {len(coded):,} "
                "points. Lower the order, list the terms, or set select=True."
            )
        values = matrix(coded, columns)
        kept = least_squares.independent(values)
        values = values[:, kept] if len(kept) < len(columns) else values
        fit: least_squares.LeastSquares
        if self.estimation == "gls" and sample.stated.all() and sample.variance.all():
            fit = least_squares.Sandwich(values, scaled, weight=scaled.count / scaled.variance)
        elif self.estimation == "gls":
            paired = sample.stream is not None
            fit = (least_squares.Generalised if paired else least_squares.Weighted)(values, scaled)
        elif self.errors == "constant":
            fit = least_squares.LeastSquares(values, scaled)
        else:
            fit = least_squares.Sandwich(values, scaled, self.errors == "residuals")
        self._coding, self._coded, self._rows, self._sample = coding, coded, rows, sample
        self._columns, self._solution = [columns[i] for i in kept], fit
        self.terms_ = [coding.label(column) for column in self._columns[1:]]
        self.intercept_, self.coef_ = float(fit.coefficients[0]), fit.coefficients[1:]
        self.covariance_ = fit.covariance
        # Selection passes over the aliases of what it chooses, so look among all candidates.
        small = len(terms) * len(coded) <= 2**22
        self.aliases_ = self._aliases(coding.columns(terms) if small else columns)
        runs = fit.sample
        squares = float(runs.count @ fit.residual**2 + runs.scatter.sum())
        spare, total = len(runs.value) - len(kept), float(runs.value.var()) * len(runs.value)
        self.r_squared_ = 1 - squares / total if total else 1.0
        self.residual_sd_ = float(np.sqrt(squares / spare)) if spare else np.nan
        self.n_features_in_ = len(coding.names)
        self.__dict__.pop("feature_names_in_", None)
        if coding.encoding.names:
            self.feature_names_in_ = np.array(coding.names, dtype=object)
        return self

    def _transformed(self, sample: Sample, rows: Ints) -> Sample:
        if self.output_transform == "none":
            return sample
        if sample.mean.min() <= 0:
            raise InputError(
                f"The runs at row {rows[sample.mean.argmin()]} have a mean that is not positive, "
                'so it has no logarithm. Use output_transform="none".'
            )
        # Linearised about the means, so that the prediction stays the expected output.
        mean = sample.mean[sample.point]
        error = None if sample.error is None else sample.error / mean
        return Sample(
            sample.point, np.log(mean) + sample.deviation / mean, sample.stream, error=error
        )

    def _aliases(self, candidates: list[Column]) -> dict[str, dict[str, float]]:
        fit, fitted = self._solution, set(self._columns)
        others = [column for column in candidates if column not in fitted]
        values = matrix(self._coded, others) * fit.root[:, None]
        within = fit.q.T @ values
        spanned = np.abs(values - fit.q @ within).max(axis=0) < 1e-8 * fit.root.max()
        labels, weights = ["intercept", *self.terms_], (fit.inverse @ within).T.round(8)
        return {
            self._coding.label(others[i]): {
                labels[j]: float(weights[i, j]) for j in np.flatnonzero(weights[i])
            }
            for i in np.flatnonzero(spanned)
        }

    @overload
    def predict(self, X: Any, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The expected output at each row, and if asked its standard error (without noise)."""
        terms = matrix(self.regression.coded(X), self._columns)
        mean, slope = self._output(terms @ self._solution.coefficients)
        return (mean, slope * self._solution.se(terms)) if return_std else mean

    def noise(self, X: Any) -> Floats:
        """The variance of one run at each row, with a logarithm that is linear in the factors."""
        coded, fit = self.regression.coded(X), self._solution
        slope = self._output(matrix(coded, self._columns) @ fit.coefficients)[1]
        return slope**2 * noise(fit, self._coded, coded)

    def effects(self, confidence: float = 0.95) -> Answer:
        """The coefficients on coded factors, the largest first, each with its own interval.

        A main effect's coefficient is half the change in the output from the factor's low to its
        high. A level's is its distance from the average of the levels.
        """
        coding, columns = self.regression.coding, self._columns
        labels, contrasts = list(self.terms_), list(np.eye(len(columns))[1:])
        for j, axes in coding.axes.items():
            if len(axes) > 1 and all((axis,) in columns for axis in axes):
                labels.append(f"{coding.names[j]}[{(coding.encoding.levels[j] or [0])[0]}]")
                contrasts.append(-np.array([coding.term(c) == (j,) for c in columns], dtype=float))
        table = self._estimates(labels, np.reshape(contrasts, (-1, len(columns))), confidence)
        notes = self._notes()
        if self.aliases_:
            held: dict[str, list[str]] = {}
            for alias, weights in self.aliases_.items():
                for term, weight in weights.items():
                    size = "" if abs(weight) == 1 else f"{abs(weight):.2g} "
                    held.setdefault(term, []).append(f"{'+' if weight > 0 else '-'} {size}{alias}")
            table["aliases"] = [listed(held.get(label, []), 4, " ") for label in labels]
            notes.append(
                "The design cannot tell these terms from others: "
                f"{listed(list(self.aliases_), 4)}. "
                "A coefficient holds the effects of its aliases too."
            )
        ranked = table.iloc[np.argsort(-table["coefficient"].abs().to_numpy(), kind="stable")]
        title = f"Effects of factors coded from -1 to 1, with {percent(confidence)} intervals"
        return answer(ranked, title, notes)

    def equation(self, confidence: float = 0.95) -> Answer:
        """The coefficients in the factors' own units. Between logarithms they are elasticities."""
        columns, contrasts = self.regression.coding.uncoded(self._columns)
        table = self._estimates(list(map(self._coding.label, columns)), contrasts, confidence)
        title = f"Coefficients in the factors' own units, with {percent(confidence)} intervals"
        return answer(table, title, self._notes())

    def lack_of_fit(self) -> LackOfFit:
        """The test of whether the means lie further from the polynomial than noise explains."""
        self._check_fitted()
        terms = matrix(self._coded, self._columns)
        return lack_of_fit(terms, self._solution.sample, self.errors == "constant")

    def stationary_point(self, confidence: float = 0.95) -> Answer:
        """Where a second-order polynomial is level, averaged over any categories.

        Its `attrs` hold the `kind` of point, the `eigenvalues` and the `predicted` output.
        """
        table, eigenvalues, height = stationary_point(
            self.regression.coding, self._columns, self._solution, risk(confidence)
        )
        kind = "minimum" if eigenvalues[0] > 0 else "maximum" if eigenvalues[-1] < 0 else "saddle"
        predicted = float(self._output(np.array(height))[0])
        outside = "It lies outside the region, where the polynomial is not to be trusted."
        return answer(
            table,
            f"A {kind} of {predicted:.5g}, with {percent(confidence)} intervals for its place",
            [] if table["inside"].all() else [outside],
            kind=kind,
            predicted=predicted,
            eigenvalues=eigenvalues.tolist(),
        )

    def validate(self) -> Validation:
        """Leave each point out with its replicates, in closed form, with the terms held.

        Points without which some term cannot be estimated are passed over.
        """
        residual, se = self.regression.solution.left_out()
        if not (known := np.isfinite(residual)).any():
            raise InputError(
                "The polynomial has as many terms as points, so none can be left out. "
                "Add a point, or drop a term."
            )
        sample = self._sample
        predicted, slope = self._output(self._solution.sample.mean - residual)
        variance = self._solution.mean_square * slope**2
        if sample.pure_freedom:
            # A few replicates that agree by chance would make an ordinary miss look large.
            smooth = slope**2 * noise(self._solution, self._coded, self._coded)
            variance = (sample.scatter + _STEADYING * smooth) / (sample.count - 1 + _STEADYING)
        figures = (sample.mean, predicted, slope * se, variance / sample.count)
        return Validation(self._rows[known], *(each[known] for each in figures))

    def check(self, X: Any, y: Any, confidence: float = 0.95) -> Answer:
        """Test the polynomial on new scenarios: Student's t, with Bonferroni's inequality.

        Give a row per run, with two or more runs per scenario, on random numbers that the fit has
        not seen. `attrs["rejected"]` says whether any scenario refutes the polynomial.
        """
        coded = self.regression.coded(X)
        values = read_outputs(y, len(coded))
        rows, point = gather(coded)
        new, terms = Sample(point, values, None), matrix(coded[rows], self._columns)
        if new.count.min() < 2:
            raise InputError(
                f"The scenario in row {rows[new.count.argmin()]} has one run, which tells nothing "
                "of its noise. Give two or more."
            )
        predicted, slope = self._output(terms @ self._solution.coefficients)
        own, theirs = (slope * self._solution.se(terms)) ** 2, new.variance / new.count
        if np.isnan(own).any():
            raise InputError("The fit has no standard errors to test with. Add replicates to it.")
        # The lesser degrees of freedom, as in the paper, hold however few the replicates are.
        freedom = np.minimum(pooled_freedom((own, self._solution.freedom(terms))), new.count - 1)
        error, se = predicted - new.mean, np.sqrt(own + theirs)
        error[np.abs(error) <= 1e-12 * np.abs(values).max()] = 0.0
        p = np.minimum(p_value(error, se, freedom) * len(rows), 1.0)
        table = pd.DataFrame(
            {"n_ok": new.count.astype(int), "observed": new.mean, "predicted": predicted}
            | {"error": error, **interval(error, se, freedom, risk(confidence) / len(rows))}
            | {"p_value": p, "rejected": p < risk(confidence)},
            index=pd.Index(rows, name="row"),
        )
        rejected = bool(table["rejected"].any())
        title = f"New scenarios {'reject' if rejected else 'do not reject'} the polynomial"
        return answer(table, f"{title} at {percent(confidence)} overall", rejected=rejected)

    def _estimates(self, labels: list[str], contrasts: Floats, confidence: float) -> pd.DataFrame:
        fit = self._solution
        estimate, se = contrasts @ fit.coefficients, fit.se(contrasts)
        freedom = fit.freedom(contrasts)
        columns = {"coefficient": estimate, **interval(estimate, se, freedom, risk(confidence))}
        columns["p_value"] = p_value(estimate, se, freedom)
        return pd.DataFrame(columns, index=pd.Index(labels, name="term"))

    def _notes(self) -> list[str]:
        fit, stream = self._solution, self._sample.stream
        notes = [f"R² = {self.r_squared_:.4g}. The standard errors come from {fit.method}."]
        if np.isnan(self.covariance_).any():
            notes = ["There are as many terms as runs, so no error is known. Add replicates."]
        if self.output_transform == "log":
            notes.append("The polynomial is of the logarithm of the expected output.")
        if stream is not None and not stream.any():
            notes.append(ONE_STREAM)
        if self.select:
            notes.append("The same runs chose the terms, so the intervals flatter the weaker ones.")
        return notes

    def _output(self, fitted: Floats) -> tuple[Floats, Floats]:
        """The output for values of the polynomial, and its slope there."""
        if self.output_transform == "log":
            return np.exp(fitted), np.exp(fitted)
        return fitted, np.ones_like(fitted)

    def _check_fitted(self) -> None:
        if not hasattr(self, "coef_"):
            raise NotFittedError("This Polynomial is not fitted yet. Call fit(X, y) first.")
