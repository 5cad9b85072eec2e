"""What to search for: from the settings, the runs, and any earlier fit.

A record is a fit's `parameters_`: its settings, its scales, and what it has learnt.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from farm.common.rows import Ints
from farm.errors import InputError
from farm.metamodels._columns import Encoding
from farm.metamodels._points import Points, coarsen
from farm.metamodels.kriging._ensemble import Learnt
from farm.metamodels.kriging._runs import Placed, Runs
from farm.metamodels.kriging._search import Search
from farm.metamodels.kriging._settings import Settings
from farm.metamodels.kriging._stage import Problem
from farm.metamodels.kriging._thinning import Data
from farm.metamodels.kriging._traits import Traits
from farm.metamodels.support import Support
from farm.stats.ties import CERTAIN, tie_evidence

FORMAT = 2

_FLAT = 1e-7  # means that differ by less than this share of the runs' range are equal to a search
# A mode found on far fewer points or runs is a trap, so a warm start needs their numbers to have
# grown or shrunk by no more than these factors.
_GROWTH = np.array([1.5, 2.5])
_SURPRISE = 1.0  # a run this many ranges outside the earlier ones calls the noise into question


def new_record(settings: Settings, encoding: Encoding, runs: Runs) -> dict[str, Any]:
    # Work on [0, 1], so that units cannot matter. The logarithm needs its zero kept.
    origin = 0.0 if settings.transform == "log" else float(runs.y.min())
    return {
        "format": FORMAT,
        "settings": asdict(settings),
        "encoding": asdict(encoding),
        "origin": origin,
        "scale": float(np.abs(runs.y - origin).max()) or 1.0,
    }


def learn(
    settings: Settings,
    owner: Ints,
    runs: Placed,
    support: Support,
    record: dict[str, Any],
    earlier: dict[str, Any] | None,
) -> Learnt | None:
    """None if the output is constant."""
    points, y = runs.data.points, runs.y
    if settings.transform == "log" and points.mean.min() <= 0:
        raise InputError(
            f"The runs at row {points.row[points.mean.argmin()]} have a mean that is not "
            'positive, so it has no logarithm. Use output_transform="auto".'
        )
    exact = _is_exact(settings, points)
    if not np.ptp(y) or (exact and np.ptp(points.mean) <= _FLAT):
        return None
    bounds = np.maximum([y.min() - support.low, support.high - y.max()], 0.0) / record["scale"]
    traits = Traits.of(runs.scaled, points, bounds)
    # Where small values matter as much as large ones, no digit can be spared.
    fine = settings.transform == "log" or traits.asymptotes.any()
    data = Data(points if fine else points.coarsened(), coarsen(runs.data.basis))
    search = Search(Problem(settings, owner, traits), data)
    start = _starting_point(earlier, record, search, exact)
    return search.resume(start) if start else search.run(exact)


def describes(record: dict[str, Any], runs: Placed) -> bool:
    """Whether the hyperparameters of a record can stand for these runs."""
    kind, points = record["learnt"]["noise"]["kind"], runs.data.points
    if _is_exact(Settings(**record["settings"]), points) not in (None, kind == "none"):
        return False
    if kind == "none":
        return True
    if kind == "binary":
        return bool(np.isin(coarsen(runs.scaled), coarsen(np.array([0.0, 1.0]))).all())
    return bool(runs.scaled.min() > -_SURPRISE and runs.scaled.max() < 1 + _SURPRISE)


def _is_exact(settings: Settings, points: Points) -> bool | None:
    """Whether runs have no noise; None if only the likelihood can tell."""
    if not np.isnan(points.known).any():
        return True  # there are no runs, only means
    if settings.noise != "auto":
        return settings.noise == "none"
    if points.replicates_differ:
        return False
    return True if tie_evidence(points.mean, points.count - 1) >= CERTAIN else None


def _starting_point(
    earlier: dict[str, Any] | None, record: dict[str, Any], search: Search, exact: bool | None
) -> Learnt | None:
    """The earlier fit in the new one's units, if the search can start from it."""
    if earlier is None or earlier["learnt"] is None or earlier["settings"] != record["settings"]:
        return None
    if any(earlier["encoding"][k] != record["encoding"][k] for k in ("names", "used", "levels")):
        return None
    learnt = Learnt.restore(earlier["learnt"], search.problem.owner)
    kind = learnt.noise.kind
    if exact not in (None, kind == "none"):
        return None
    if kind != "none" and search.problem.binary != (kind == "binary"):
        return None
    if (np.abs(np.log(np.divide(search.data.size, learnt.searched))) > np.log(_GROWTH)).any():
        return None
    ratio = earlier["scale"] / record["scale"]
    if kind != "none" and ratio < 1 / (1 + _SURPRISE):
        return None
    return learnt.rescaled((earlier["origin"] - record["origin"]) / record["scale"], ratio)
