"""What the Sobol indices of numbers and of series share."""

import numpy as np
import pandas as pd
from scipy import linalg

from farm._siblings import designs
from farm.common.rows import Floats
from farm.metamodels.kriging import Kriging

COLUMNS = [kind + end for kind in ("first", "total") for end in ("", "_low", "_high")]
TIED = "Factors that constraints tie together share a row."
# The posterior holds each factor's length scale at its mode, and the indices depend on those above
# all. So the drawn errors are made larger, by a factor calibrated on real simulators.
_WIDENING = 1.4


def labels(region: "designs.Region", sets: list[list[int]]) -> "pd.Index[str]":
    return pd.Index([" & ".join(region.names[j] for j in each) for each in sets], name="factor")


def mixed(a: Floats, b: Floats, columns: list[int]) -> Floats:
    between = a.copy()
    between[:, columns] = b[:, columns]
    return between


def parts(values: Floats) -> tuple[Floats, Floats]:
    """A factor's variance alone and in total, and the whole variance.

    `values` are the outputs at A, B and their mix, along the last axis.
    """
    a, b, between = values - values[:2].mean(axis=(0, -1), keepdims=True)
    shares = [(b * (between - a)).mean(axis=-1), ((between - a) ** 2).mean(axis=-1) / 2]
    return np.array(shares), (a**2 + b**2).mean(axis=-1) / 2


def errors(metamodel: Kriging, points: Floats, rng: np.random.Generator, draws: int) -> Floats:
    """Draws of the true surface minus the predictor, a column each."""
    covariance = metamodel.covariance(points)
    # Pivoting copes with the singular matrices that smooth surfaces and repeated points give.
    factor, order, rank, _ = linalg.lapack.dpstrf(covariance, lower=1)
    drawn = np.empty((len(points), draws))
    drawn[order - 1] = np.tril(factor)[:, :rank] @ rng.standard_normal((rank, draws))
    return _WIDENING * drawn
