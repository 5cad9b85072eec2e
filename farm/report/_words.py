"""Numbers, factors and points as a reader would write them. All of it is text, never markup."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from farm.common.rows import Floats
from farm.result import Result


def number(value: float, digits: int = 3) -> str:
    """`value` to so many significant digits, and without an exponent where that is readable."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    if not 1e-4 <= abs(rounded) < 1e12:
        return f"{rounded:.{digits}g}".replace("-", "−", rounded < 0)
    decimals = max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)
    text = f"{value:,.{decimals}f}".replace("-", "−")
    return text.rstrip("0").rstrip(".") if decimals else text


def digits_for(value: float, step: float) -> int:
    """The significant digits of `value` that show two of `step`."""
    if not (value and step > 0 and math.isfinite(step)):
        return 6
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(step)) + 2, 1), 15)


def estimate(mean: float, low: float, high: float) -> str:
    """A mean to the digits that its interval supports, with the ends if it is lopsided."""
    half = (high - low) / 2
    if not half > 1e-9 * abs(mean):
        return number(mean, 6)
    middle, *ends = (number(each, digits_for(each, half)) for each in (mean, low, high))
    if abs(mean - low - half) > 0.05 * half:
        return f"{middle} ({ends[0]} to {ends[1]})"
    return f"{middle} ± {number(half, 2)}"


def rough_percent(share: float) -> str:
    """A share that is never rounded to all or nothing."""
    if 0.999 < share < 1:
        return "over 99.9%"
    if 0 < share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}" if 0.99 < share < 1 or 0 < share < 0.01 else f"{share:.0%}"


def in_prose(items: Iterable[str], most: int = 6) -> str:
    """As in `a, b and c`."""
    items = list(items)
    if len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def shorten(text: str, longest: int) -> str:
    """Cut from the middle, since names and conditions tend to differ at their ends."""
    end = longest // 3
    return text if len(text) <= longest else f"{text[: longest - end - 1]}…{text[-end:]}"


def factor_title(result: Result, column: int) -> str:
    region = result.history.region
    name = region.names[column]
    return f"{name} ({unit})" if (unit := region.factors[name].unit) else name


def levels(result: Result, column: int) -> list[str]:
    """The names of a categorical factor's levels."""
    return [str(level) for level in result.factors[result.history.region.names[column]].labels]


def values_text(result: Result, column: int, values: Iterable[float]) -> list[str]:
    """Some of a factor's values, to the digits that tell them apart within its range."""
    region = result.history.region
    if column in region.categorical:
        names = levels(result, column)
        return [names[int(value)] for value in values]
    step = 0.01 * float(np.ptp(region.bounds[column]))
    return [number(value, max(digits_for(value, step), 3)) for value in values]


def points_text(
    result: Result, points: Floats, columns: Sequence[int] | None = None, most: int = 6
) -> list[str]:
    """Each point as `a = 1, b = 2`, by at most `most` of `columns`."""
    names = result.history.region.names
    columns = range(len(names)) if columns is None else columns
    parts = [
        [f"{names[j]} = {text}" for text in values_text(result, j, points[:, j].tolist())]
        for j in columns[:most]
    ]
    more = ", …" if len(columns) > most else ""
    return [", ".join(part[i] for part in parts) + more for i in range(len(points))]


def scenario_labels(result: Result, points: Floats) -> tuple[list[str], str]:
    """A short label for each point, by the factors in which they differ, and the axis's title."""
    columns = np.flatnonzero(np.ptp(points, axis=0)).tolist()
    if len(columns) == 1:
        values = points[:, columns[0]].tolist()
        return values_text(result, columns[0], values), factor_title(result, columns[0])
    labels = points_text(result, points, columns)
    if len(columns) > 6 or max(map(len, labels)) > 48:
        return [f"point {point}" for point in result.history.find(points)], ""
    return [label or "all runs" for label in labels], ""


def duration_unit(seconds: float) -> tuple[float, str]:
    """The unit in which an axis of this length reads best, in seconds and by name."""
    units = [(86400, "days"), (3600, "hours"), (60, "minutes")]
    return next((unit for unit in units if seconds >= 3 * unit[0]), (1, "seconds"))
