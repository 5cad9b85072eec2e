"""The batches that are out, and what the workers report of them.

A batch whose worker dies is done again, and the model is not blamed.
"""

import pickle
import time
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from farm.common.rows import Ints
from farm.common.text import spelt
from farm.engine.model.calling import Batch
from farm.engine.pool import Done, Post
from farm.errors import FarmError

# A run is blamed once it has lost so many new workers, or outlasted so many jobs.
_MOST_LOSSES = 10
_MOST_LIFETIMES = 2


@dataclass
class Task:
    tickets: Ints
    batch: Batch
    future: Any = None
    delivered: int = 0
    address: str | None = None
    """The worker that is at it now."""
    fresh: bool = False
    since: float = 0.0


class Tasks:
    """Only the client's event loop changes it."""

    def __init__(self, post: Post) -> None:
        self._post = post
        self.out: dict[str, Task] = {}
        self.lifetime: float | None = None
        """Seconds that a worker may live."""
        self.trouble: dict[str, str] = {}
        """By worker, why it can do no runs."""
        self.delivering: set[str] = set()
        self.loaded = False
        self.versions: dict[str, str] = {}
        """Those of the latest worker to start."""
        self._losses: Counter[int] = Counter()
        self._lifetimes: Counter[int] = Counter()

    def take(self, report: dict[str, Any]) -> None:
        if not (task := self.out.get(report["key"])):
            return
        worker = report["worker"]
        if "outcomes" in report:
            self._deliver(task, report)
        elif "started" in report:
            self._lost(task)
            task.address, task.since = worker, time.monotonic()
            task.fresh = bool(report["started"])
            self.versions = report["started"] or self.versions
        elif "trouble" in report:
            self.trouble[worker], task.address = report["trouble"], None
        else:
            if report["ended"]:
                self.trouble[worker] = (
                    f"The worker at {worker} cannot run simfarm: {report['ended']}. "
                    "It needs the same simfarm installed."
                )
            self.end(report["key"])

    def end(self, key: str) -> None:
        """Hand back what is left of a batch."""
        if task := self.out.pop(key, None):
            self._lost(task)
            task.future.release()
            self._post(Done(task.tickets[task.delivered :], [], ""))

    def note_losses(self, workers: Container[str], as_of: float) -> None:
        for task in self.out.values():
            if task.address and task.address not in workers and task.since < as_of:
                self._lost(task)

    def _deliver(self, task: Task, report: dict[str, Any]) -> None:
        # Dask starts a batch anew when its worker dies, so some runs may come twice.
        outcomes = pickle.loads(report["outcomes"])[task.delivered - report["first"] :]
        if not len(task.tickets):  # A trial's batch only loads the model.
            if outcomes:
                self.trouble[report["worker"]] = f"Loading the model crashed.\n{outcomes[0][-1]}"
            self.loaded = not outcomes
        elif outcomes and report["first"] <= task.delivered:
            self.loaded = True
            first, task.delivered = task.delivered, task.delivered + len(outcomes)
            task.fresh, task.since = False, time.monotonic()
            self.delivering.add(report["worker"])
            slot = f"{report['worker']}/{report['thread']}"
            self._post(Done(task.tickets[first : task.delivered], outcomes, slot, more=True))

    def _lost(self, task: Task) -> None:
        """Dask would retry for ever a run that outlasts its workers, so count the attempts.

        Only a worker's first run counts: a later one may merely have started too late.
        """
        address, task.address = task.address, None
        if address is None or task.delivered >= len(task.tickets):
            return
        ticket, lasted = int(task.tickets[task.delivered]), time.monotonic() - task.since
        if task.fresh:
            self._losses[ticket] += 1
        if self.lifetime and lasted > 0.8 * self.lifetime:
            self._lifetimes[ticket] += 1
        if self._lifetimes[ticket] >= _MOST_LIFETIMES:
            cause = "does not fit in the walltime: it has twice outlasted a job "
            cause += f"({self.lifetime:g} s)"
        elif self._losses[ticket] >= _MOST_LOSSES:
            cause = f"has lost {_MOST_LOSSES} workers in a row, the last after {lasted:.0f} s"
        else:
            return
        factors, _ = task.batch.run(task.delivered)
        self._post(
            FarmError(
                f"The run at {spelt(factors)} {cause}. Give the workers more walltime or memory, "
                "or set a shorter timeout so that such runs are recorded and passed over."
            )
        )
