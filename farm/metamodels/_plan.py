"""What to search for: from the settings, the look of the outputs, and any earlier fit."""

from typing import Any

import numpy as np

from farm.common.rows import Floats
from farm.errors import InputError, suggest
from farm.metamodels._ensemble import Learnt
from farm.metamodels._kernels import PRODUCT, RADIAL
from farm.metamodels._points import ROUNDING, Points
from farm.metamodels._priors import Settings
from farm.metamodels._search import Search

_SETTINGS = {
    "kernel": ("auto", *RADIAL, *PRODUCT),
    "trend": ("auto", "additive", "constant", "linear", "quadratic"),
    "output_transform": ("auto", "none", "log"),
    "noise_model": ("auto", "varying", "constant", "none"),
    "estimation": ("bayes", "reml", "ml"),
}


def read_settings(kriging: Any) -> Settings:
    for name, known in _SETTINGS.items():
        value = getattr(kriging, name)
        if not (name == "trend" and callable(value)) and value not in known:
            raise InputError(f"{name} = {value!r} is unknown. {suggest(str(value), known)}")
    if kriging.warp not in (True, False):
        raise InputError(f"warp = {kriging.warp!r} is unknown. Give True or False.")
    trend = "custom" if callable(kriging.trend) else kriging.trend
    trends = {"auto": ["additive", "plain", "ridge", "edge"], "additive": ["additive"]}
    return Settings(
        # The first kernel scouts for the others, so it is the one in the middle.
        ["matern52", "gaussian", "matern32"] if kriging.kernel == "auto" else [kriging.kernel],
        trends.get(trend, ["plain"]),
        "constant" if trend in trends else trend,
        kriging.output_transform,
        bool(kriging.warp),
        kriging.noise_model,
        kriging.estimation,
    )


def is_binary(settings: Settings, y: Floats) -> bool:
    """Whether the runs are successes and failures, rather than too few to take more values."""
    two = len(y) > 7 and bool(((y == y.min()) | (y == y.max())).all())
    return two and settings.noise == "auto" and settings.transform != "log"


def is_exact(settings: Settings, points: Points, y: Floats) -> bool | None:
    """Whether to interpolate; None if only the likelihood can tell."""
    if settings.noise != "auto":
        return settings.noise == "none"
    if points.scatter.max() > ROUNDING:
        return False
    repeated = y[points.row[points.count > 1]]
    # A few replicates of a count can agree by chance, and then different points agree as well.
    chance = len(y) - len(points) < 20 and (repeated == repeated.round()).all()
    chance = chance and len(np.unique(points.mean)) < len(points)
    return True if len(points) < 4 or (len(repeated) and not chance) else None


def starting_point(
    earlier: dict[str, Any] | None, record: dict[str, Any], search: Search, exact: bool | None
) -> Learnt | None:
    """The earlier fit in the new one's units, if the search can start from it."""
    if earlier is None or earlier["learnt"] is None or earlier["settings"] != record["settings"]:
        return None
    if any(earlier["encoding"][k] != record["encoding"][k] for k in ("names", "used", "levels")):
        return None
    learnt = Learnt.restore(earlier["learnt"], search.owner)
    kind = learnt.noise.kind
    if exact not in (None, kind == "none"):
        return None
    if kind != "none" and search.binary != (kind == "binary"):
        return None
    # A mode found on far fewer points is a trap.
    if not 0.5 <= len(search.points) / learnt.searched <= 1.5:
        return None
    ratio = earlier["scale"] / record["scale"]
    return learnt.rescaled((earlier["origin"] - record["origin"]) / record["scale"], ratio)
