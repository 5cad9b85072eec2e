"""Where limits on the expected outputs are met, from any result."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from farm.analysis._data import Source, as_result, beside
from farm.common.answer import Answer, answer
from farm.common.text import counted, percent
from farm.core.limits import stored_limits, worded
from farm.core.prediction import encoded
from farm.strategies.threshold import border as borders
from farm.strategies.threshold.verdicts import Judge


def meets(
    result: Source,
    points: Mapping[str, Any] | pd.DataFrame,
    limits: Mapping[str, Any] | None = None,
    *,
    confidence: float = 0.95,
) -> Answer:
    """Judge whether the expected outputs meet some limits at each point.

    Parameters
    ----------
    result
        A result, a store, or a table whose limited columns are its outputs.
    points
        A DataFrame, or a mapping from each factor to its values.
    limits
        As in `{"level": (0.8, None)}`. By default, those of the result's strategy.
    confidence
        The probability that a verdict needs.

    Returns
    -------
    DataFrame
        A row per point: its factors, the `chance` that all limits are met, and the `verdict`
        "yes", "no" or "undecided". Where runs fail, the chance is NaN.

    Examples
    --------
    >>> runs = {"x": [0, 1, 2, 3, 4, 5], "y": [0, 2, 4, 6, 8, 10]}
    >>> meets(runs, {"x": [1.5, 3.5]}, {"y": (5, None)})["verdict"].tolist()
    ['no', 'yes']
    """
    judge = judge_of(result, limits, confidence)
    values = encoded(judge.region, points)
    found = judge(values)
    table = beside(judge.region, values, {"chance": found.chance, "verdict": found.words})
    if isinstance(points, pd.DataFrame):
        table = table.set_axis(points.index)
    notes = borders.warnings_of(judge)
    if judge.region.k and (failing := int(table["chance"].isna().sum())):
        notes.append(f"Runs mostly fail around {counted(failing, 'point')}, so it has no chance.")
    if barred := int((~judge.region.feasible(values)).sum()):
        notes.append(f"The region leaves out {counted(barred, 'point')}; there it extrapolates.")
    title = f"Whether {worded(judge.limits)} on average, at {percent(confidence)} confidence"
    return answer(table, title, notes)


def border(
    result: Source,
    limits: Mapping[str, Any] | None = None,
    *,
    along: str | None = None,
    at: Mapping[str, Any] | pd.DataFrame | None = None,
    confidence: float = 0.95,
) -> borders.Border:
    """Describe the part of the region that meets some limits, as `farm.Threshold` concludes.

    Parameters
    ----------
    result, limits, confidence
        As for `meets`.
    along
        The factor whose least and most value that will do are sought. By default, the strategy's,
        or the one that `at` lacks, or one that helps to meet the limits as it rises.
    at
        Settings of the other factors. By default, round values across their ranges.

    Returns
    -------
    Conclusion
        With the `shares` of the verdicts, a `box` and its `rule` that are surely in, and a `table`
        with a row for each setting.

    Examples
    --------
    >>> runs = {"x": [0, 1, 2, 3, 4, 5], "y": [0, 2, 4, 6, 8, 10]}
    >>> border(runs, {"y": (5, None)}).table["least"].tolist()
    [3.0]
    """
    judge = judge_of(result, limits, confidence)
    if along is None and hasattr(at, "keys") and at is not None:
        lacking = [name for name in judge.region.names if name not in at.keys()]  # noqa: SIM118
        along = lacking[0] if len(lacking) == 1 else None
    if along is None and limits is None:
        along = getattr(as_result(result, None).strategy, "along", None)
    return borders.border(judge, along, at)


def judge_of(source: Source, limits: Mapping[str, Any] | None, confidence: float) -> Judge:
    result = as_result(source, list(stored_limits(limits)) or None)
    if limits is None:
        limits = getattr(result.strategy, "limits", None)
    return Judge(result.history, limits, confidence, result.metamodel)
