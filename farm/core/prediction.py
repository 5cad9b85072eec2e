"""One output's predictions at given points, and what their reader must know."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from farm.common.rows import Floats
from farm.core.bounds import mean_intervals
from farm.core.caveats import caveat
from farm.core.conditions import conditions, means
from farm.core.fitting import expected
from farm.core.history import History
from farm.core.success import success_map
from farm.stats.student import risk

if TYPE_CHECKING:
    from farm.metamodels.kriging import Kriging

_USUAL_RISK = 0.05


class Prediction(NamedTuple):
    columns: dict[str, Floats]
    """By what follows the output's name: "", "_sd", and for a confidence "_low" and "_high"."""
    warning: str | None


def predict(
    history: History, metamodel: "Kriging", output: str, points: Floats, confidence: float | None
) -> Prediction:
    mean, sd = expected(history, metamodel, output, points)
    columns = {"": mean, "_sd": sd}
    if confidence is not None:
        ends = metamodel.support_.interval(mean, sd, 1 - risk(confidence))
        columns |= dict(zip(("_low", "_high"), ends, strict=True))
    general = caveat(history, output) or metamodel.validate().warning
    failing = where_runs_fail(history, output, points)
    return Prediction(columns, _joined(failing, general, *conditions(history, output)))


def predict_series(
    history: History, output: str, points: Floats, confidence: float | None
) -> tuple[Prediction, tuple[NDArray[Any], ...]]:
    """With the coordinates of its further dimensions."""
    from farm.core.curve_model import curve_model

    model = curve_model(history, output)
    band = model.band(points, 1 - (_USUAL_RISK if confidence is None else risk(confidence)))
    suffixes = ("", "_sd") if confidence is None else ("", "_sd", "_low", "_high")
    shape = len(points), *model.aligned.shape
    columns = {key: each.reshape(shape) for key, each in zip(suffixes, band, strict=False)}
    warning = _joined(where_runs_fail(history, output, points), *model.notes)
    return Prediction(columns, warning), model.aligned.coords


def predict_constant(
    history: History, output: str, rows: int, confidence: float | None
) -> Prediction:
    """With no factor that varies, the prediction is the one point's mean."""
    summary = history.summary(output)
    # Runs that all agree have no standard error of their own, but may have an interval.
    low, high = mean_intervals(history, output, _USUAL_RISK)
    implied = (high - low) / (2 * ndtri(1 - _USUAL_RISK / 2))
    sd = np.where(summary.variance == 0, implied, means(history, output).standard_error)
    columns = {"": summary.mean, "_sd": sd}
    if confidence is not None:
        ends = mean_intervals(history, output, risk(confidence))
        columns |= dict(zip(("_low", "_high"), ends, strict=True))
    warning = _joined(*conditions(history, output))
    return Prediction({key: each.repeat(rows) for key, each in columns.items()}, warning)


def _joined(*warnings: str | None) -> str | None:
    return " ".join(filter(None, warnings)) or None


def where_runs_fail(history: History, output: str, points: Floats) -> str | None:
    failing = np.flatnonzero(success_map(history, output).failing(points))
    if not len(failing):
        return None
    which = "this point"
    if len(points) > 1:
        which = f"{len(failing):,} of these {len(points):,} points (the first in row {failing[0]})"
    return (
        f"Runs mostly fail, or give no value, around {which}. The prediction there is carried over "
        "from runs that succeeded elsewhere, and may mean nothing. See the result's failures."
    )
