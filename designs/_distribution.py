"""A factor's probability distribution, held as a table that survives JSON."""

import math
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from ._checks import Floats, shown, suggest

_TAIL = 1e-4  # cut off an endless tail; a normal's standard deviation loses 0.15% by it
_DIGITS = 6  # of such an end, which must not move with SciPy's version


def is_distribution(given: Any) -> bool:
    return type(given).__module__.startswith("scipy.stats") and hasattr(given, "cdf")


def natural_range(
    table: Mapping[str, Any], low: float, high: float, log: bool
) -> tuple[float, float]:
    """`low` and `high`, but for an infinite one the distribution's own end or a far quantile."""
    if math.isfinite(low) and math.isfinite(high):
        return low, high
    ends = _frozen(tuple(table.items())).support()
    low, high = (
        x if math.isfinite(x) else float(end) for x, end in zip((low, high), ends, strict=True)
    )
    far = Truncated(table, low, high).quantile(np.array([_TAIL, 0.5, 1 - _TAIL])).tolist()
    digits = _DIGITS - math.ceil(math.log10(min(far[1] - far[0], far[2] - far[1])))
    if log and low == 0:
        low = float(f"{far[0]:.{_DIGITS}g}")
    return (
        low if math.isfinite(low) else round(far[0], digits),
        high if math.isfinite(high) else round(far[2], digits),
    )


def as_table(given: Any) -> dict[str, Any]:
    """`{"name": ..., parameter: number}` from such a table, a name or a frozen SciPy distribution.

    The message of an error continues a sentence that begins with the factor.
    """
    from scipy import stats

    if isinstance(getattr(given, "dist", None), stats.rv_continuous):
        positional = dict(zip(_parameters(given.dist), given.args, strict=False))
        given = {"name": given.dist.name, **positional, **given.kwds}
    elif is_distribution(given) and hasattr(given, "mu") and hasattr(given, "sigma"):
        given = {"name": "norm", "loc": float(given.mu), "scale": float(given.sigma)}
    elif isinstance(given, str):
        given = {"name": given}
    if not isinstance(given, Mapping) or not isinstance(given.get("name"), str):
        given = getattr(getattr(given, "dist", None), "name", given)
        raise ValueError(
            f"has distribution = {shown(given)}. Give a continuous one, as "
            'scipy.stats.norm(5, 2) or as {name = "norm", loc = 5, scale = 2}.'
        )
    name = given["name"]
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        known = [key for key, each in vars(stats).items() if isinstance(each, stats.rv_continuous)]
        raise ValueError(
            f'has the distribution "{name}", which is not a continuous one of scipy.stats. '
            + suggest(name, known)
        )
    parameters = _parameters(family)
    for key, value in given.items():
        if key != "name" and key not in parameters:
            raise ValueError(
                f'has a distribution with "{key}", which "{name}" does not take. '
                + suggest(key, parameters)
            )
        if key != "name" and not (isinstance(value, Real) and math.isfinite(value)):
            raise ValueError(f"has a distribution with {key} = {shown(value)}. Give a number.")
    if missing := [key for key in parameters[:-2] if key not in given]:
        raise ValueError(f'has the distribution "{name}" without {", ".join(missing)}. Add it.')
    return {"name": name} | {key: float(given[key]) for key in parameters if key in given}


def _parameters(family: Any) -> list[str]:
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


class Truncated:
    """A distribution cut off at `low` and `high`."""

    def __init__(self, table: Mapping[str, Any], low: float, high: float) -> None:
        frozen = _frozen(tuple(table.items()))
        # Far out in the upper tail the cdf rounds to one, but the survival function does not.
        upper = frozen.cdf(low) > 0.5
        self._tail, self._inverse = (frozen.sf, frozen.isf) if upper else (frozen.cdf, frozen.ppf)
        self._start, stop = self._tail([low, high])
        self._mass = stop - self._start
        if np.isnan(self._mass):
            raise ValueError(f"has impossible parameters in its distribution {table}. Check them.")
        if self._mass == 0:
            raise ValueError(
                f"has a distribution with no probability between {low:g} and {high:g}. "
                "Check its loc and scale, or move the range."
            )

    def quantile(self, unit: Floats) -> Floats:
        return np.asarray(self._inverse(self._start + unit * self._mass), dtype=float)

    def cdf(self, values: Floats) -> Floats:
        return np.asarray((self._tail(values) - self._start) / self._mass, dtype=float)


@lru_cache(maxsize=256)
def _frozen(items: tuple[tuple[str, Any], ...]) -> Any:
    from scipy import stats

    parameters = dict(items)
    return getattr(stats, parameters.pop("name"))(**parameters)
