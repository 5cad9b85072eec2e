"""Batches as Dask tasks. A batch whose worker dies is done again, and the model is not blamed."""

import itertools
import pickle
import secrets
import threading
import time
from collections import Counter
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from distributed import Future, KilledWorker

from farm.common.rows import Ints
from farm.common.text import spelt
from farm.engine.cluster.base import Cluster
from farm.engine.cluster.jobs import batch_jobs
from farm.engine.cluster.local import local_cluster
from farm.engine.cluster.running import running_cluster
from farm.engine.cluster.settings import ClusterSettings
from farm.engine.cluster.worker import Runners, run_batch
from farm.engine.model.calling import Batch
from farm.engine.pool import Done, Post, Workers
from farm.errors import FarmError

_MOST_LOSSES = 10
_MOST_LIFETIMES = 2


@dataclass
class _Task:
    tickets: Ints
    batch: Batch
    future: "Future[bytes] | None" = None
    address: str | None = None
    """The worker that is at it now."""
    fresh: bool = False
    since: float = 0.0


class DaskPool:
    def __init__(
        self, settings: ClusterSettings, parcel: bytes, timeout: float | None, post: Post
    ) -> None:
        self._post = post
        self._name = f"simfarm-{secrets.token_hex(4)}"
        self._numbers = itertools.count()
        self._tasks: dict[str, _Task] = {}
        self._losses: Counter[int] = Counter()
        self._lifetimes: Counter[int] = Counter()
        self._threads: dict[str, int] = {}
        self._closed = threading.Event()
        self._proven = False
        with ExitStack() as stack:
            self._cluster = stack.enter_context(_connect(settings))
            client = self._client = self._cluster.client
            client.subscribe_topic(self._name, self._started)
            stack.callback(self._leave)
            try:
                client.register_plugin(Runners(self._name, parcel, timeout, settings.threads))
            except Exception as error:
                raise FarmError(
                    f"The cluster did not accept the model: {error}. Its scheduler and workers "
                    "need the same simfarm installed."
                ) from None
            self._cluster.start_workers()
            self._stack = stack.pop_all()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def slots(self) -> int:
        return self._cluster.slots(sum(self._threads.values()))

    def submit(self, tickets: Ints, batch: Batch) -> None:
        # Dask answers a key that it knows with the old result, so each attempt has its own.
        key = f"{self._name}-{next(self._numbers)}"
        task = self._tasks[key] = _Task(tickets, batch)
        task.future = self._client.submit(
            run_batch, self._name, key.encode(), pickle.dumps(batch), self._proven, key=key
        )
        assert self._client.loop
        self._client.loop.add_callback(self._collect, task.future)

    def workers(self) -> Workers:
        busy = sum(task.address is not None for task in list(self._tasks.values()))
        ready = sum(self._threads.values())
        return Workers(ready, min(busy, ready), self._cluster.waiting(ready))

    def close(self) -> None:
        self._closed.set()
        self._watcher.join(30)
        self._stack.close()

    def _leave(self) -> None:
        """Leave nothing behind on a cluster that lives on."""
        with suppress(Exception):
            self._client.cancel([task.future for task in list(self._tasks.values()) if task.future])
            self._client.unsubscribe_topic(self._name)
            self._client.unregister_worker_plugin(self._name)

    async def _collect(self, future: "Future[bytes]") -> None:
        """Not a done-callback: those share a thread, which one lost result would block."""
        try:
            worker, outcomes = pickle.loads(await future)
        except KilledWorker:
            worker, outcomes = "", []
        except FarmError as error:
            return self._post(error)
        except BaseException as error:
            return self._post(
                FarmError(f"The cluster has failed: {error!r}. Stored runs are safe.")
            )
        task = self._tasks.pop(str(future.key))
        if not outcomes:
            self._lost(task)
        self._proven |= bool(outcomes)
        future.release()
        return self._post(Done(task.tickets, outcomes, worker))

    def _started(self, event: tuple[float, dict[str, Any]]) -> None:
        _, start = event
        if task := self._tasks.get(start["key"]):
            self._lost(task)
            task.fresh, task.since = start["fresh"], time.monotonic()
            task.address = start["address"]

    def _watch(self) -> None:
        try:
            while not self._closed.wait(0.5 if self._threads else 0.1):
                asked = time.monotonic()
                self._threads = self._client.nthreads()
                for task in list(self._tasks.values()):
                    if task.address not in self._threads and task.since < asked:
                        self._lost(task)
                self._cluster.tend(self._threads, self._closed)
        except FarmError as error:
            self._post(error)
        except Exception as error:
            self._post(FarmError(f"The scheduler is lost: {error!r}. Stored runs are safe."))

    def _lost(self, task: _Task) -> None:
        """Dask would retry for ever a run that outlasts its workers, so count the attempts.

        Only a worker's first run counts: a later one may merely have started too late.
        """
        if task.address is None:
            return
        task.address, ticket = None, int(task.tickets[0])
        lifetime, lasted = self._cluster.lifetime, time.monotonic() - task.since
        if task.fresh:
            self._losses[ticket] += 1
        if lifetime and lasted > 0.8 * lifetime:
            self._lifetimes[ticket] += 1
        factors, _ = task.batch.run(0)
        run = spelt(factors)
        if self._lifetimes[ticket] >= _MOST_LIFETIMES:
            cause = f"does not fit in the walltime: it has twice outlasted a job ({lifetime:g} s)"
        elif self._losses[ticket] >= _MOST_LOSSES:
            cause = f"has lost {_MOST_LOSSES} workers in a row, the last after {lasted:.0f} s"
        else:
            return
        self._post(
            FarmError(
                f"The run at {run} {cause}. Give the workers more walltime or memory, "
                "or set a shorter timeout so that such runs are recorded and passed over."
            )
        )


def _connect(settings: ClusterSettings) -> AbstractContextManager[Cluster]:
    if settings.kind == "local":
        return local_cluster(settings)
    if settings.kind == "scheduler":
        return running_cluster(settings)
    return batch_jobs(settings)
