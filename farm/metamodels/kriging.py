"""Kriging for random and deterministic simulation, as a scikit-learn regressor."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import asdict
from itertools import combinations_with_replacement
from typing import Any, Literal, Self, overload

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from farm.common.rows import Floats, Ints
from farm.errors import InputError
from farm.metamodels._columns import Encoding, Table, own_terms, read_outputs
from farm.metamodels._ensemble import Ensemble, Learnt
from farm.metamodels._plan import is_binary, is_exact, read_settings, starting_point
from farm.metamodels._points import Points, coarsen
from farm.metamodels._process import POWER, WARP, per_factor
from farm.metamodels._search import Search
from farm.metamodels.threads import on_one_thread
from farm.metamodels.validation import Validation

__all__ = ["Kriging"]

_FORMAT = 1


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
        output_transform: "auto" learns a shifted logarithm or logit of the expected output, shrunk
            toward none. "log" is the plain logarithm, "none" none.
        warp: whether to learn a monotone warp of each input, shrunk toward none.
        noise_model: "varying" over the region, "constant", or "none" to interpolate the point
            means. "auto" is "varying" unless the data show no noise.
        estimation: "bayes" for the posterior mode under weak priors, "reml" or "ml" for the
            restricted or the plain maximum likelihood.
        categorical: indices or names of columns whose values have no order. Text and category
            columns of a DataFrame need no listing.
        log: indices or names of columns on a log scale.
        bounds: a (low, high) or None per column: the region that predictions will cover. It
            holds the scaling still while data arrive.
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
        noise_model_: "none", "constant", "varying" or "binary".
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
        self.warm_start = warm_start

    @classmethod
    def ordinary(cls, kernel: str = "gaussian", **settings: Any) -> Self:
        """Ordinary Kriging that interpolates the point means: one kernel, no warp or transform."""
        plain = cls(kernel=kernel, trend="constant", output_transform="none", noise_model="none")
        plain.set_params(**{"warp": False} | settings)
        return plain

    @on_one_thread
    def fit(self, X: Any, y: Any) -> Self:
        """Learn the hyperparameters from the runs, and condition on them."""
        table = Table.read(X)
        earlier = getattr(self, "parameters_", None) if self.warm_start else None
        return self._fit(table, read_outputs(y, len(table)), earlier)

    def _fit(self, table: Table, y: Floats, earlier: dict[str, Any] | None) -> Self:
        settings = read_settings(self)
        encoding = Encoding.learn(table, self.categorical, self.log, self.bounds)
        # Work on [0, 1], so that units cannot matter. The logarithm needs its zero kept.
        origin = 0.0 if settings.transform == "log" else float(y.min())
        record: dict[str, Any] = {
            "format": _FORMAT,
            "settings": asdict(settings),
            "encoding": asdict(encoding),
            "origin": origin,
            "scale": float(np.abs(y - origin).max()) or 1.0,
            "learnt": None,
        }
        points, basis, of_run = self._gather(encoding, table, y, record)
        if settings.transform == "log" and points.mean.min() <= 0:
            raise InputError(
                f"The runs at row {points.row[points.mean.argmin()]} have a mean that is not "
                'positive, so it has no logarithm. Use output_transform="auto".'
            )
        if np.ptp(points.mean) > 1e-7 or (settings.noise != "none" and np.ptp(y) > 0):
            exact = is_exact(settings, points, y)
            binary = not exact and is_binary(settings, y)
            coarse = points.coarsened(relative=settings.transform == "log")
            search = Search(settings, coarse, coarsen(basis), encoding.owner, binary)
            start = starting_point(earlier, record, search, exact)
            record["learnt"] = (search.resume(start) if start else search.run(exact)).record()
        return self._condition(encoding, record, points, basis, of_run)

    @on_one_thread
    def update(self, X: Any, y: Any, parameters: dict[str, Any] | None = None) -> Self:
        """Condition on these runs, old and new, with the hyperparameters held.

        `parameters` is the `parameters_` of an earlier fit with the same settings; the same runs
        and parameters give the same predictions to the last bit. Only runs that the parameters
        cannot describe set off a search: a new level, a column that has begun to vary, an output
        that has, or replicates that differ where there was no noise.
        """
        settings = read_settings(self)
        record = self._fitted().parameters_ if parameters is None else copy.deepcopy(parameters)
        if not isinstance(record, dict) or record.get("format") != _FORMAT:
            raise InputError("parameters is not the parameters_ of a Kriging fit. Fit again.")
        if record["settings"] != vars(settings):
            raise InputError("parameters come from a Kriging with other settings. Fit again.")
        encoding = Encoding(**record["encoding"])
        table = encoding.adopt(Table.read(X), type(self).__name__)
        y = read_outputs(y, len(table))
        present = Encoding.learn(table, None, self.log, self.bounds)
        if record["learnt"] is None or not encoding.holds(present):
            return self._fit(table, y, None)
        points, basis, of_run = self._gather(encoding, table, y, record)
        kind = record["learnt"]["noise"]["kind"]
        if (kind == "none" and is_exact(settings, points, y) is False) or (
            kind == "binary" and not np.isin((y - record["origin"]) / record["scale"], (0, 1)).all()
        ):
            return self._fit(table, y, None)
        return self._condition(encoding, record, points, basis, of_run)

    def _gather(
        self, encoding: Encoding, table: Table, y: Floats, record: dict[str, Any]
    ) -> tuple[Points, Floats, Ints]:
        """The points on the scales of a fit, the trend's terms at them, and each run's point."""
        unit = encoding.unit(table)
        points, of_run = Points.gather(unit, (y - record["origin"]) / record["scale"])
        return points, self._basis(encoding, table, unit, record)[points.row], of_run

    def _condition(
        self,
        encoding: Encoding,
        record: dict[str, Any],
        points: Points,
        basis: Floats,
        of_run: Ints,
    ) -> Self:
        self._ensemble: Ensemble | None = None
        if record["learnt"] is not None:
            # From the record even after a search, so that a restart gives the same bits.
            learnt = Learnt.restore(record["learnt"], encoding.owner)
            self._ensemble = Ensemble(learnt, points, basis)
        self._encoding, self._points = encoding, points
        self._first_rows = np.unique(of_run, return_index=True)[1]
        self._validation: list[Validation] = []  # filled on demand
        self.parameters_ = record
        self.n_features_in_ = len(encoding.low)
        self.__dict__.pop("feature_names_in_", None)
        if encoding.names:
            self.feature_names_in_ = np.array(encoding.names, dtype=object)
        self._describe()
        return self

    def _describe(self) -> None:
        """Set the attributes that say what was learnt."""
        encoding, width = self._encoding, self.n_features_in_
        self.length_scales_, self.warps_ = np.full(width, np.inf), np.zeros(width)
        self.kernel_, self.trend_, self.transform_ = "none", "constant", "none"
        self.noise_model_, self.deterministic_, self.variance_ = "none", True, 0.0
        self.asymptotes_ = (-np.inf, np.inf)
        self.power_: float | None = None
        self.weights_: dict[tuple[str, str], float] = {}
        if self._ensemble is None:
            return
        learnt = self._ensemble.learnt
        origin, scale = self.parameters_["origin"], self.parameters_["scale"]
        plain = self.parameters_["settings"]["basis"]
        for process, weight in zip(learnt.processes, learnt.weights, strict=True):
            if weight:
                self.weights_[
                    process.kernel, plain if process.trend == "plain" else process.trend
                ] = weight
        lead = learnt.processes[0]
        self.kernel_, self.trend_ = next(iter(self.weights_))
        if encoding.used:
            spans = np.subtract(encoding.high, encoding.low)[encoding.used]
            self.length_scales_[encoding.used] = spans / lead.relevance
            self.warps_[encoding.used] = per_factor(lead.vector)[WARP]
        if lead.kernel == "power_exponential":
            self.power_ = float(lead.vector[POWER])
        span = scale * (lead.high - lead.low)
        self.variance_ = lead.variance * span * span
        lower, upper = lead.transform.lower, lead.transform.upper
        # A bend that changes the slope by less than half is not worth a name.
        floor, ceiling = lower > 1 or self.output_transform == "log", upper > 1
        self.transform_ = ("none", "log", "reflected log", "logit")[floor + 2 * ceiling]
        self.asymptotes_ = (
            origin + scale * lead.low - span / lower if floor else -np.inf,
            origin + scale * lead.high + span / upper if ceiling else np.inf,
        )
        self.noise_model_ = learnt.noise.kind
        self.deterministic_ = learnt.noise.kind == "none"

    @overload
    def predict(self, X: Any, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    @on_one_thread
    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The expected output at each row, and if asked its standard error (without noise)."""
        unit, basis = self._locate(X)
        origin, scale = self.parameters_["origin"], self.parameters_["scale"]
        if self._ensemble is None:
            mean, variance = np.full(len(unit), self._points.mean[0]), np.zeros(len(unit))
        elif return_std:
            mean, variance = self._ensemble.moments(unit, basis)
        else:
            mean = self._ensemble.mean(unit, basis)
        if self.noise_model_ == "binary":
            mean = np.clip(mean, 0.0, 1.0)
        mean = origin + scale * mean
        return (mean, scale * np.sqrt(variance)) if return_std else mean

    @on_one_thread
    def noise(self, X: Any) -> Floats:
        """The variance of one run at each row."""
        unit, basis = self._locate(X)
        if self._ensemble is None:
            return np.zeros(len(unit))
        return np.asarray(self._ensemble.noise(unit, basis) * self.parameters_["scale"] ** 2)

    @on_one_thread
    def covariance(self, A: Any, B: Any = None) -> Floats:
        """The posterior covariance of the expected output between the rows of A and B (or A).

        It is positive semi-definite, and its diagonal is the square of `predict`'s standard error.
        """
        a, b = self._locate(A), None if B is None else self._locate(B)
        if self._ensemble is None:
            return np.zeros((len(a[0]), len((b or a)[0])))
        return np.asarray(self._ensemble.covariance(a, b) * self.parameters_["scale"] ** 2)

    @on_one_thread
    def validate(self) -> Validation:
        """Leave each point out, in closed form with the hyperparameters held (Dubrule, 1983)."""
        if not self._fitted()._validation:
            points, order = self._points, np.argsort(self._first_rows)
            origin, scale = self.parameters_["origin"], self.parameters_["scale"]
            mean, (variance, noise) = points.mean, np.zeros((2, len(points)))
            if self._ensemble is not None and len(points) > 1:
                mean, variance = self._ensemble.leave_one_out()
                noise = self._ensemble.noise_factor * self._ensemble.sample.noise
            result = Validation(
                self._first_rows[order],
                origin + scale * points.mean[order],
                origin + scale * mean[order],
                scale * np.sqrt(variance[order]),
                scale * scale * noise[order],
            )
            self._validation.append(result)
        return self._validation[0]

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        text = str(super().__repr__(N_CHAR_MAX))
        warning = self.validate().warning if hasattr(self, "parameters_") else None
        return f"{text}\nWarning: {warning}" if warning else text

    def _fitted(self) -> Self:
        if not hasattr(self, "parameters_"):
            raise NotFittedError("This Kriging is not fitted yet. Call fit(X, y) first.")
        return self

    def _locate(self, X: Any) -> tuple[Floats, Floats]:
        """The rows of X on the unit cube, and the trend's terms there."""
        encoding = self._fitted()._encoding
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
