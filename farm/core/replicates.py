"""Which replicate of its point a further run is."""

import numpy as np

from farm.common.rows import Ints, occurrence, run_keys, split_keys
from farm.core.growing import GrowingTable


def in_blocks(point: Ints, block: Ints) -> Ints:
    """Numbers from 0 up that the runs of a block share, and those of other blocks do not."""
    within = occurrence(run_keys(point, block))
    return np.unique(run_keys(block, within), return_inverse=True)[1]


class Replicates:
    """Hands out each point's lowest unused numbers. A dropped run's gap is filled first."""

    def __init__(self, keys: Ints) -> None:
        """`keys` are the `run_keys` that are in use."""
        point, replicate = split_keys(np.sort(keys))
        self._ends = GrowingTable({"end": np.int64})
        ends = self._ends_of(point)
        np.maximum.at(ends, point, replicate + 1)
        self._gaps: dict[int, list[int]] = {}
        for each in np.flatnonzero(ends > np.bincount(point)).tolist():
            used = replicate[slice(*np.searchsorted(point, [each, each + 1]))]
            self._gaps[each] = np.setdiff1d(np.arange(used[-1]), used).tolist()

    def take(self, point: Ints) -> Ints:
        ends, replicate = self._ends_of(point), np.full(len(point), -1)
        for i in np.flatnonzero(np.isin(point, list(self._gaps))):
            if free := self._gaps[int(point[i])]:
                replicate[i] = free.pop(0)
        rest = replicate < 0
        replicate[rest] = ends[point[rest]] + occurrence(point[rest])
        np.maximum.at(ends, point, replicate + 1)
        return replicate

    def _ends_of(self, point: Ints) -> Ints:
        self._ends.append(max(int(point.max(initial=-1)) + 1 - len(self._ends), 0), {"end": 0})
        return self._ends["end"]
