"""Kriging for random and deterministic simulation, as a scikit-learn regressor."""

import copy
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any, Literal, Self, overload

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from farm.common.rows import Floats
from farm.errors import InputError
from farm.metamodels._columns import Encoding, Table, own_terms
from farm.metamodels.kriging._describing import describe
from farm.metamodels.kriging._drawing import prior_surfaces
from farm.metamodels.kriging._ensemble import Constant, Ensemble, Learnt
from farm.metamodels.kriging._learning import FORMAT, describes, learn, new_record
from farm.metamodels.kriging._runs import Placed, Runs
from farm.metamodels.kriging._settings import read_settings, read_support
from farm.metamodels.support import Support
from farm.metamodels.threads import on_one_thread
from farm.metamodels.validation import Validation


class Kriging(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Stochastic Kriging that chooses its own kernel, trend, warps, transform and noise.

    `fit` takes a row per run, in any units; equal rows are replicates. Cost follows the number of
    distinct points. `Kriging.ordinary(kernel)` gives the plain interpolator of the literature.

    Args:
        kernel: "auto" averages "gaussian", "matern52" and "matern32" by their posterior. Or one
            of those, or a product form: "exponential", "power_exponential", "linear".
        trend: "auto" averages over a constant, a shrunken polynomial per factor ("additive"), a
            ridge, and an edge (a threshold or kink). "constant" or "additive" asks for that alone.
            "linear", "quadratic", or a function from X (an array) to a matrix of terms, give
            universal Kriging.
        output_transform: "auto" learns a shifted logarithm or logit of the expected output. "log"
            is the plain logarithm, "none" none.
        warp: whether to learn a monotone warp of each input, shrunk toward none.
        noise_model: "varying" over the region, "constant", or "none" to interpolate the point
            means. "auto" is "varying" unless the runs show that there is no noise.
        estimation: "bayes" for the posterior mode under weak priors, "reml" or "ml" for the
            restricted or the plain maximum likelihood.
        categorical: indices or names of columns whose values have no order. Text and category
            columns of a DataFrame need no listing.
        log: indices or names of columns on a log scale.
        bounds: a (low, high) or None per column: the region that predictions will cover. It
            holds the scaling still while data arrive.
        support: the least and the most that the expected output can be. An end that is None
            follows the runs: see `support_`. Give infinity for an end that is open.
        warm_start: whether `fit` starts from the last fit.

    Attributes:
        kernel_, trend_: those of the process with the most weight.
        weights_: the weight of each (kernel, trend) in the average.
        length_scales_: per column, in its units (of its logarithm if on a log scale), before the
            warp; infinite for an ignored column.
        variance_: that of the stationary part, in the output's units squared if untransformed.
        power_: the exponent of the power-exponential kernel, else None.
        warps_: per column, the log of the warp's slope at the low end over that at the high end.
        transform_: "none", "log" (with a floor), "reflected log" (a ceiling) or "logit" (both).
        asymptotes_: that floor and ceiling, in the output's units.
        support_: the (low, high) that predictions keep within. Runs that keep their sign, lie
            between 0 and 1, or pile up at an end are taken to be bounded so.
        piled_: whether random runs pile up at the lowest value, and whether at the highest.
        noise_model_: "none", "constant", "varying", "binary", or "known" if every row came with
            its standard error.
        deterministic_: whether the fit found no noise.
        parameters_: all that the search learnt, fit for JSON. See `update`.

    References:
        Ankenman, Nelson and Staum (2010), Stochastic kriging for simulation metamodeling.
        Van Beers and Kleijnen (2004), Kriging interpolation in simulation: a survey.

    Examples:
        >>> X = [[0.0], [1.0], [2.0], [3.0], [4.0]]
        >>> Kriging().fit(X, [1.0, 3.0, 5.0, 7.0, 9.0]).predict([[2.5]]).round(1)
        array([6.])
    """

    def __init__(
        self,
        *,
        kernel: str = "auto",
        trend: str | Callable[[Floats], Any] = "auto",
        output_transform: str = "auto",
        warp: bool = True,
        noise_model: str = "auto",
        estimation: str = "bayes",
        categorical: Sequence[int | str] | None = None,
        log: Sequence[int | str] | None = None,
        bounds: Any = None,
        support: tuple[float | None, float | None] | None = None,
        warm_start: bool = False,
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self.output_transform = output_transform
        self.warp = warp
        self.noise_model = noise_model
        self.estimation = estimation
        self.categorical = categorical
        self.log = log
        self.bounds = bounds
        self.support = support
        self.warm_start = warm_start

    @classmethod
    def ordinary(cls, kernel: str = "gaussian", **settings: Any) -> Self:
        """Ordinary Kriging that interpolates the point means: one kernel, no warp or transform."""
        plain = cls(kernel=kernel, trend="constant", output_transform="none", noise_model="none")
        plain.set_params(**{"warp": False} | settings)
        return plain

    @on_one_thread
    def fit(self, X: Any, y: Any, standard_error: Any = None) -> Self:
        """Learn the hyperparameters from the runs, and condition on them.

        A row that has a `standard_error` is a mean known to that precision. NaN marks a plain run.
        """
        earlier = getattr(self, "parameters_", None) if self.warm_start else None
        return self._fit(Table.read(X), y, standard_error, earlier)

    def _fit(self, table: Table, y: Any, error: Any, earlier: dict[str, Any] | None) -> Self:
        settings, runs = read_settings(self), Runs.read(y, error, len(table))
        encoding = Encoding.learn(table, self.categorical, self.log, self.bounds)
        record = new_record(settings, encoding, runs)
        unit = encoding.unit(table)
        placed = runs.placed(unit, self._basis(encoding, table, unit, record), record)
        learnt = learn(
            settings, encoding.owner, placed, self._support(runs.y, False), record, earlier
        )
        return self._condition(encoding, record | {"learnt": learnt and learnt.record()}, placed)

    @on_one_thread
    def update(
        self, X: Any, y: Any, parameters: dict[str, Any] | None = None, standard_error: Any = None
    ) -> Self:
        """Condition on these runs, old and new, with the hyperparameters held.

        `parameters` is the `parameters_` of an earlier fit with the same settings; the same runs
        and parameters give the same predictions to the last bit. Only runs that the parameters
        cannot describe set off a search: a new level, a column that has begun to vary, an output
        that has, repeats that settle anew whether there is noise, or a run far outside all earlier
        ones. So do the parameters of an earlier release.
        """
        settings = read_settings(self)
        if parameters is None:
            self._need_fit()
        record = self.parameters_ if parameters is None else copy.deepcopy(parameters)
        if not isinstance(record, dict) or record.get("format") not in range(1, FORMAT + 1):
            raise InputError("parameters is not the parameters_ of a Kriging fit. Fit again.")
        if record["settings"] != vars(settings):
            raise InputError("parameters come from a Kriging with other settings. Fit again.")
        encoding = Encoding(**record["encoding"])
        table = encoding.adopt(Table.read(X), type(self).__name__)
        present = Encoding.learn(table, None, self.log, self.bounds)
        if record["format"] == FORMAT and record["learnt"] and encoding.holds(present):
            unit = encoding.unit(table)
            runs = Runs.read(y, standard_error, len(table))
            placed = runs.placed(unit, self._basis(encoding, table, unit, record), record)
            if describes(record, placed):
                return self._condition(encoding, record, placed)
        return self._fit(table, y, standard_error, None)

    def _support(self, y: Floats, random: bool) -> Support:
        return Support.of(y, random=random).declared(*read_support(self.support))

    def _condition(self, encoding: Encoding, record: dict[str, Any], runs: Placed) -> Self:
        self._model: Ensemble | Constant
        if record["learnt"] is None:
            self._model = Constant(
                runs.data, self.noise_model != "none" and record["origin"] % 1 == 0
            )
        else:
            # From the record even after a search, so that a restart gives the same bits.
            self._model = Ensemble(Learnt.restore(record["learnt"], encoding.owner), runs.data)
        self._encoding, self._points = encoding, runs.data.points
        self._first_rows = np.unique(runs.point, return_index=True)[1]
        self._validation: list[Validation] = []  # filled on demand
        self.parameters_ = record
        self.n_features_in_ = len(encoding.low)
        self.__dict__.pop("feature_names_in_", None)
        if encoding.names:
            self.feature_names_in_ = np.array(encoding.names, dtype=object)
        found = describe(self._model, encoding, record)
        self.kernel_, self.trend_, self.weights_ = found.kernel, found.trend, found.weights
        self.length_scales_, self.warps_ = found.length_scales, found.warps
        self.variance_, self.power_ = found.variance, found.power
        self.transform_, self.asymptotes_ = found.transform, found.asymptotes
        self.noise_model_, self.deterministic_ = found.noise_model, found.noise_model == "none"
        self.piled_ = found.piled
        self.support_ = self._support(runs.y, not self.deterministic_)
        return self

    @overload
    def predict(self, X: Any, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    @on_one_thread
    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The expected output at each row, and if asked its standard error (without noise).

        `support_.interval(mean, std, confidence)` makes an interval of the two.
        """
        unit, basis = self._locate(X)
        if not return_std:
            return self._restored(self._model.mean(unit, basis))
        mean, variance = self._model.moments(unit, basis)
        return self._restored(mean), self.parameters_["scale"] * np.sqrt(variance)

    def _restored(self, mean: Floats) -> Floats:
        return self.support_.clip(self.parameters_["origin"] + self.parameters_["scale"] * mean)

    @on_one_thread
    def noise(self, X: Any) -> Floats:
        """The variance of one run at each row."""
        unit, basis = self._locate(X)
        return np.asarray(self._model.noise(unit, basis) * self.parameters_["scale"] ** 2)

    @on_one_thread
    def covariance(self, A: Any, B: Any = None) -> Floats:
        """The posterior covariance of the expected output between the rows of A and B (or A).

        It is positive semi-definite, and its diagonal is the square of `predict`'s standard error.
        """
        a, b = self._locate(A), None if B is None else self._locate(B)
        return np.asarray(self._model.covariance(a, b) * self.parameters_["scale"] ** 2)

    @on_one_thread
    def validate(self) -> Validation:
        """Leave each point out, in closed form with the hyperparameters held (Dubrule, 1983)."""
        self._need_fit()
        if not self._validation:
            points, order = self._points, np.argsort(self._first_rows)
            origin, scale = self.parameters_["origin"], self.parameters_["scale"]
            mean, variance, noise, misfit = (each[order] for each in self._model.check())
            result = Validation(
                self._first_rows[order],
                origin + scale * points.mean[order],
                self._restored(mean),
                scale * np.sqrt(variance),
                scale * scale * noise,
                misfit=misfit,
            )
            self._validation.append(result)
        return self._validation[0]

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        text = str(super().__repr__(N_CHAR_MAX))
        warning = self.validate().warning if hasattr(self, "parameters_") else None
        return f"{text}\nWarning: {warning}" if warning else text

    def _prior_surfaces(
        self, X: Any, at: Any, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        origin, scale = self.parameters_["origin"], self.parameters_["scale"]
        for runs, new, left in prior_surfaces(self._model, self._locate(X), self._locate(at), rng):
            yield origin + scale * runs, origin + scale * new, scale**2 * left

    def _need_fit(self) -> None:
        if not hasattr(self, "parameters_"):
            raise NotFittedError("This Kriging is not fitted yet. Call fit(X, y) first.")

    def _locate(self, X: Any) -> tuple[Floats, Floats]:
        """The rows of X on the unit cube, and the trend's terms there."""
        self._need_fit()
        encoding = self._encoding
        table = Table.read(X).matched(encoding.names, self.n_features_in_, type(self).__name__)
        unit = encoding.unit(table)
        return unit, self._basis(encoding, table, unit, self.parameters_)

    def _basis(
        self, encoding: Encoding, table: Table, unit: Floats, record: dict[str, Any]
    ) -> Floats:
        terms = [np.ones(len(unit))]
        if callable(self.trend):
            own = own_terms(self.trend, encoding.numeric(table))
            # The fit's data set each term's scale, so that its units do not matter.
            ends = [own.min(axis=0).tolist(), own.max(axis=0).tolist()]
            low, high = np.array(record.setdefault("trend", ends))
            terms += list(((own - low) / np.where(high > low, high - low, 1.0)).T)
        elif self.trend in ("linear", "quadratic"):
            axes = list(2 * unit.T - 1)
            terms += axes
            if self.trend == "quadratic":
                terms += [a * b for a, b in combinations_with_replacement(axes, 2)]
        return np.column_stack(terms)
