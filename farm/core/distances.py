"""Where points lie for whatever goes by nearness: gaps, cells and forests."""

import numpy as np

from farm._siblings import designs
from farm.common.rows import Floats


def coordinates(region: "designs.Region", points: Floats, weights: Floats | None = None) -> Floats:
    """Points on the unit cube, with any two levels of a categorical factor 1 apart."""
    unit = region.unscale(points)
    columns = [
        np.eye(int(region.bounds[j, 1]) + 1)[points[:, j].astype(int)] / np.sqrt(2)
        if j in region.categorical
        else unit[:, [j]]
        for j in range(region.k)
    ]
    if weights is not None:
        columns = [weight * column for weight, column in zip(weights, columns, strict=True)]
    return np.hstack([unit[:, :0], *columns])
