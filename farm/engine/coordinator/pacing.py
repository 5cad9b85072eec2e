"""How large batches should be, and how far ahead the strategy must plan, from measured times."""

import math
from collections import deque

import numpy as np

from farm.common.rows import Ints
from farm.core.outcome import Outcome
from farm.engine.pool import batch_seconds

_LARGEST_BATCH = 10_000
# Seconds that a run costs beside the model's own.
_RUN_OVERHEAD = 5e-6
# Seconds from a batch's end until its successor reaches the worker, commits apart.
_TRIP = 0.1
# Batches that may wait for each slot.
_MOST_AHEAD = 8
# The share of the workers' time that is not worth planning or sending ahead for.
_NEGLIGIBLE = 0.01
# Where a round of runs is under so many seconds of work in all, idle workers cost next to nothing.
_CHEAP = 1.0
# From so many slots on, any choice is allowed the time of a fit, which comes unannounced. The first
# runs have a point each, so that time grows with the slots, between these numbers of seconds.
_CROWD = 64
_FIT_SECONDS, _FIT_SECONDS_PER_SLOT = (2.0, 12.0), 0.012


class Pace:
    def __init__(self) -> None:
        self.run_seconds: float | None = None
        """A recent mean."""
        self._ask_seconds = self._commit_seconds = 0.0
        self._largest = 1
        self._reports = 0

    def ran(self, outcomes: list[Outcome], slots: int) -> None:
        mean = sum(seconds for _, _, seconds, _ in outcomes) / len(outcomes) + _RUN_OVERHEAD
        self._reports += 1
        weight = 1 / min(self._reports, max(slots, 3))  # The mean is of the last round or so.
        self.run_seconds = weight * mean + (1 - weight) * (self.run_seconds or 0)
        self._largest = min(max(self._largest, 8 * len(outcomes)), _LARGEST_BATCH)

    def asked(self, seconds: float) -> None:
        """Most answers are quick and a refit is not, so remember the slow ones for long."""
        self._ask_seconds = max(seconds, 0.97 * self._ask_seconds)

    def committed(self, seconds: float) -> None:
        self._commit_seconds = max(seconds, 0.8 * self._commit_seconds)

    def batch_size(self, queued: int, slots: int) -> int:
        """What is worth a trip, and no more than a fair share of what is left."""
        return max(min(self._worth(slots), self._largest, math.ceil(queued / slots)), 1)

    def batches_in_flight(self, slots: int) -> int:
        """Short batches wait on the workers, to hide trips and commits. Long ones wait here."""
        if not self.run_seconds:
            return slots
        delay = (_TRIP + self._commit_seconds) / (self._worth(slots) * self.run_seconds)
        ahead = _cover(slots, delay)
        # A batch waits on one worker and is no use to another, so each slot needs its own.
        return slots + (min(max(ahead, slots), _MOST_AHEAD * slots) if ahead else 0)

    def backlog(self, slots: int, finished: int) -> int:
        """How many runs should be pending, so that no worker waits while the strategy thinks.

        Each run planned ahead is chosen with less knowledge, so there are no more than pay.
        """
        if not self.run_seconds:
            return slots + 1
        thinking = self._ask_seconds
        if slots >= _CROWD:
            thinking = max(thinking, float(np.clip(slots * _FIT_SECONDS_PER_SLOT, *_FIT_SECONDS)))
        delay = (thinking + self._commit_seconds + _TRIP) / self.run_seconds
        if slots * self.run_seconds < _CHEAP:
            most = max(finished // 10, slots)
        else:
            most = max(finished // 2, 4 * slots)
        return slots + min(_cover(slots, delay), most)

    def _worth(self, slots: int) -> int:
        return max(int(batch_seconds(slots) / self.run_seconds), 1) if self.run_seconds else 1


def _cover(slots: int, delay: float) -> int:
    """Enough to replace all that end during `delay`, a share of their length, with a margin."""
    if delay < _NEGLIGIBLE:
        return 0
    arrivals = slots * delay
    return math.ceil(2 * arrivals + 2 * math.sqrt(arrivals))


class TicketQueue:
    def __init__(self) -> None:
        self._blocks: deque[Ints] = deque()
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def put(self, tickets: Ints, *, first: bool = False) -> None:
        if len(tickets):
            self._blocks.insert(0 if first else len(self._blocks), tickets)
            self._length += len(tickets)

    def take(self, count: int) -> Ints:
        taken = []
        while count and self._blocks:
            block = self._blocks.popleft()
            self._length -= len(block)
            self.put(block[count:], first=True)
            taken.append(block[:count])
            count -= len(taken[-1])
        return np.concatenate(taken)
