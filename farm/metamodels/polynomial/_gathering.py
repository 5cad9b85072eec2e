"""Which rows of a table are runs of one point, and which share a random stream."""

from typing import Any

import numpy as np
import pandas as pd

from farm.common.rows import Floats, Ints, run_keys
from farm.errors import InputError

_RESOLUTION = 2.0**-27  # rows that agree this closely on every coded axis are one point


def gather(coded: Floats) -> tuple[Ints, Ints]:
    """Each point's first row, in order, and the point of each run."""
    point = np.zeros(len(coded), dtype=np.intp)
    for axis in coded.T:
        level = pd.factorize(np.round(axis / _RESOLUTION) + 0.0)[0]
        point = pd.factorize(point * len(coded) + level)[0]
    return np.unique(point, return_index=True)[1], point


def streams(replicate: Any, point: Ints) -> Ints:
    if np.shape(replicate) != point.shape or pd.isna(np.asarray(replicate)).any():
        raise InputError(f"replicate needs a label for each of the {len(point):,} rows of X.")
    stream = pd.factorize(np.asarray(replicate))[0]
    if (twice := pd.Index(run_keys(point, stream)).duplicated()).any():
        raise InputError(
            f"Row {twice.argmax()} repeats the point and the replicate of an earlier row, so it "
            "is the same run. Drop it, or label it anew."
        )
    return stream
