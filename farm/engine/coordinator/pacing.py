"""How large batches should be, and how far ahead the strategy must plan, from measured times."""

import math
from collections import deque

import numpy as np

from farm.common.rows import Ints
from farm.core.outcome import Outcome

_BATCH_SECONDS = 0.15
_LARGEST_BATCH = 10_000
_RUN_OVERHEAD = 5e-6


class Pace:
    def __init__(self) -> None:
        self.run_seconds: float | None = None
        """A recent mean."""
        self.commit_seconds = 0.0
        self._ask_seconds = 0.0
        self._largest = 1

    def ran(self, outcomes: list[Outcome]) -> None:
        mean = sum(seconds for _, _, seconds, _ in outcomes) / len(outcomes) + _RUN_OVERHEAD
        self.run_seconds = mean if self.run_seconds is None else 0.7 * self.run_seconds + 0.3 * mean
        self._largest = min(max(self._largest, 8 * len(outcomes)), _LARGEST_BATCH)

    def asked(self, seconds: float) -> None:
        """Most answers are quick and a refit is not, so remember the slow ones for long."""
        self._ask_seconds = max(seconds, 0.97 * self._ask_seconds)

    def batch_size(self, queued: int, slots: int) -> int:
        """A fraction of a second of work, and no more than a fair share of what is left."""
        worth = int(_BATCH_SECONDS / self.run_seconds) if self.run_seconds else 1
        return max(min(worth, self._largest, math.ceil(queued / slots)), 1)

    def batches_in_flight(self, slots: int) -> int:
        """Short batches wait on the workers, to hide the trip. Long ones wait here."""
        return 2 * slots if self.run_seconds and self.run_seconds < 0.3 else slots

    def backlog(self, slots: int, finished: int) -> int:
        """How many runs should be pending, so that no worker waits while the strategy thinks.

        Each run planned ahead is chosen with less knowledge, so there are no more than pay.
        """
        if not self.run_seconds:
            return slots + 1
        delay = (self._ask_seconds + self.commit_seconds) / self.run_seconds
        if delay < 0.01:
            return slots
        arrivals = slots * delay
        most = max(finished // 10, slots * (4 if self.run_seconds > 0.2 else 1))
        return slots + min(math.ceil(2 * arrivals + 2 * math.sqrt(arrivals)), most)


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
