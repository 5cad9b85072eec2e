"""Where a history meets a metamodel: the region's scales, and noise that points share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from farm.common.rows import Floats
from farm.core.history import History

if TYPE_CHECKING:
    from farm.metamodels.kriging import Kriging


def kriging_for(history: History, output: str, **settings: Any) -> "Kriging":
    """An unfitted metamodel that knows the region's scales and the output's stated bounds."""
    from farm.core.bounds import stated_bounds
    from farm.metamodels.kriging import Kriging

    region, ends = history.region, stated_bounds(history, output)
    return Kriging(
        categorical=region.categorical,
        log=region.logarithmic,
        bounds=region.bounds,
        support=None if ends == (None, None) else ends,
        **settings,
    )


def expected(
    history: History, metamodel: "Kriging", output: str, points: Floats
) -> tuple[Floats, Floats]:
    """A fitted metamodel's means, and standard errors that allow for shared streams."""
    mean, sd = metamodel.predict(points, return_std=True)
    if share := shared_noise(history, metamodel, output):
        sd = np.sqrt(sd**2 + share * metamodel.noise(points))
    return mean, sd


def shared_noise(history: History, metamodel: "Kriging", output: str) -> float:
    """The variance that points may have in common, over the metamodel's variance of one run.

    No metamodel can average it out. It even takes much of it for the surface, so replicates
    may show more noise than it has found.
    """
    if not history.common_random_numbers:
        return 0.0
    n, _, variance = history.summary(output)
    share, repeated = 1 / float(np.median(n[n > 0])), n > 1
    if not repeated.any():
        return share
    shown = float((n - 1)[repeated] @ variance[repeated])
    found = float((n - 1)[repeated] @ metamodel.noise(history.points[repeated]))
    return share * max(shown / found, 1.0) if found > 0 else share
