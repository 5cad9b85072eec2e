"""Batches as Dask tasks.

A thread of its own connects, looks after the cluster and leaves it. So the coordinator never waits
for Dask or a batch system, and can always show progress and heed a signal.
"""

import asyncio
import itertools
import pickle
import secrets
import sys
import threading
import time
from collections import deque
from concurrent.futures import wait
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any

from distributed import Client

from farm.common.rows import Ints
from farm.common.text import counted, duration
from farm.engine.cluster.base import Cluster, Member
from farm.engine.cluster.local import local_cluster, local_workers
from farm.engine.cluster.relay import Relay
from farm.engine.cluster.running import running_cluster
from farm.engine.cluster.settings import ClusterSettings
from farm.engine.cluster.site import batch_jobs
from farm.engine.cluster.tasks import Task, Tasks
from farm.engine.cluster.worker import Order, Runners
from farm.engine.model.calling import LONGEST_BATCH, Batch
from farm.engine.pool import Post, Workers, batch_seconds
from farm.errors import FarmError

# Seconds between submissions. Each costs the scheduler more than a task does, so tasks share one.
_GATHERING = 0.03
# Seconds of silence after which a worker's runs go to others.
_SILENCE = 60
# Seconds of silence after which the scheduler counts as lost.
_LOST = 600
# Seconds of silence that progress mentions.
_NOTABLE = 10


class DaskPool:
    def __init__(
        self, settings: ClusterSettings, parcel: bytes, timeout: float | None, post: Post
    ) -> None:
        self._settings, self._post = settings, post
        self._kit = pickle.dumps(Runners(parcel, timeout, settings.threads))
        self._name = f"simfarm-{secrets.token_hex(4)}"
        self._numbers = itertools.count()
        self._tasks = Tasks(post)
        self._unsent: deque[Task] = deque()
        self._sending, self._sent = False, 0.0
        self._members: dict[str, Member] = {}
        self._ready = 0
        self._preferred: list[str] | None = None
        self._cluster: Cluster | None = None
        self._asked: float | None = None
        self._closing_seconds = Cluster.closing_seconds
        self._stopping = threading.Event()
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        self._keeper.start()

    @property
    def slots(self) -> int:
        if self._settings.kind == "local":
            return local_workers(self._settings)
        return self._cluster.slots(self._ready) if self._cluster else 1

    @property
    def versions(self) -> dict[str, str]:
        """Those on a worker, once one has begun a batch."""
        return self._tasks.versions

    @property
    def loaded(self) -> bool:
        """Whether a worker has loaded the model."""
        return self._tasks.loaded

    def submit(self, tickets: Ints, batch: Batch) -> None:
        self._unsent.append(Task(tickets, batch))
        self._wake()

    def workers(self) -> Workers:
        if not (cluster := self._cluster):
            target = self._settings.address or self._settings.scheduler_file
            return Workers(0, 0, f"waiting for the scheduler at {target}" if target else "starting")
        now, members = time.monotonic(), self._members.values()
        begun = [(t.since, t.address) for t in list(self._tasks.out.values()) if t.address]
        notes = [cluster.waiting(self._ready)]
        if (asked := self._asked) and now - asked > _NOTABLE:
            notes.append(f"no answer from the scheduler for {duration(now - asked)}")
        # Dask spaces the heartbeats out so that it gets 200 a second at most.
        if silent := [
            each.silent for each in members if each.silent > _NOTABLE + len(members) / 100
        ]:
            notes.append(f"{counted(len(silent), 'worker')} silent for {duration(max(silent))}")
        if useless := sum(address in self._tasks.trouble for address in self._members):
            notes.append(f"{counted(useless, 'worker')} cannot load the model")
        awaited = "the scheduler has given none of the runs to a worker" if self._ready else ""
        if begun:
            since, address = min(begun)
            awaited = f"the oldest run began {duration(now - since)} ago on {address}"
        busy = min(len(begun), self._ready)
        return Workers(self._ready, busy, ", ".join(filter(None, notes)), awaited)

    def unreachable(self) -> list[str]:
        """The workers to which the scheduler cannot open a connection."""
        assert self._cluster
        client = self._cluster.client
        return list(client.sync(self._ask, client, "reach"))

    def close(self) -> None:
        self._stopping.set()
        self._keeper.join(_NOTABLE / 2)
        if self._keeper.is_alive():
            left = max(self._closing_seconds - _NOTABLE / 2, 0)
            with suppress(OSError):  # The terminal may be gone.
                print(f"Waiting up to {left:.0f} s more to leave the cluster.", file=sys.stderr)
            self._keeper.join(left)

    def _keep(self) -> None:
        try:
            with ExitStack() as stack:
                cluster = stack.enter_context(_connect(self._settings, self._stopping))
                self._closing_seconds = cluster.closing_seconds
                try:
                    self._join(cluster, stack)
                    while not self._stopping.is_set():
                        self._tend(cluster)
                        self._stopping.wait(0.5 + len(self._members) / 2000 if self._ready else 0.1)
                except FarmError as error:  # Said now, since leaving may take a while.
                    self._post(error)
                except Exception as error:
                    self._post(
                        FarmError(f"The scheduler is lost: {error!r}. Stored runs are safe.")
                    )
        except Exception as error:
            if not self._stopping.is_set():
                self._post(error)

    def _join(self, cluster: Cluster, stack: ExitStack) -> None:
        client = cluster.client
        cluster.start_workers()
        self._tasks.lifetime = cluster.lifetime
        client.subscribe_topic(f"{self._name}-reports", self._take)
        stack.callback(self._leave, cluster)
        try:
            client.register_plugin(Relay(self._name, client.id, self._kit, _SILENCE))
        except Exception as error:
            raise FarmError(
                f"The cluster did not accept the model: {error}. Its scheduler and workers "
                "need the same simfarm installed."
            ) from None
        self._cluster = cluster
        self._wake()

    def _leave(self, cluster: Cluster) -> None:
        """Leave nothing behind on a cluster that lives on."""

        async def leave() -> None:
            self._stopping.set()
            while self._tasks.out:
                self._tasks.out.popitem()[1].future.release()
            cluster.client.unsubscribe_topic(f"{self._name}-reports")
            await self._ask(cluster.client, "leave")

        if self._settings.kind == "scheduler":
            with suppress(Exception):
                cluster.client.sync(leave, callback_timeout=cluster.closing_seconds / 2)

    def _tend(self, cluster: Cluster) -> None:
        client = cluster.client
        assert client.loop
        asked = self._asked = time.monotonic()
        loop = client.loop.asyncio_loop  # type: ignore[attr-defined]
        call = asyncio.run_coroutine_threadsafe(self._call_roll(client), loop)
        while not wait([call], 0.1).done:
            if self._stopping.is_set() or time.monotonic() > asked + _LOST:
                call.cancel()
                raise TimeoutError(f"It has not answered for {duration(_LOST)}")
        call.result()
        self._asked = None
        cluster.tend(self._members)

    async def _ask(self, client: Client, question: str) -> Any:
        return await getattr(client.scheduler, self._name)(question=question)

    async def _call_roll(self, client: Client) -> None:
        """Learn which workers there are, and take back what a silent one holds."""
        tasks, asked = self._tasks, time.monotonic()
        members = {}
        for address, (name, threads, silent, held) in (await self._ask(client, "roll")).items():
            trouble = tasks.trouble.get(address, "")
            members[address] = Member(
                name, threads, silent, held is not None, trouble, address in tasks.delivering
            )
            for key in held or ():
                tasks.end(key)
        tasks.note_losses(members, asked)
        if any(task.future.cancelled() for task in tasks.out.values()):
            raise FarmError("The cluster has cancelled the runs. Stored runs are safe.")
        # A later worker may get the address of one that has left.
        tasks.trouble = {key: why for key, why in tasks.trouble.items() if key in members}
        tasks.delivering &= members.keys()
        usable = [key for key, each in members.items() if not (each.trouble or each.given_up)]
        self._preferred = usable if len(usable) < len(members) else None
        self._members, self._ready = members, sum(members[key].threads for key in usable)
        self._wake()

    def _take(self, report: dict[str, Any]) -> None:
        try:
            self._tasks.take(report)
        except Exception as error:  # Dask would only log it.
            self._post(error)

    def _wake(self) -> None:
        if self._cluster and self._unsent and not self._sending:
            self._sending = True
            loop = self._cluster.client.loop
            assert loop
            pause = max(self._sent + _GATHERING - time.monotonic(), 0)
            with suppress(RuntimeError):  # The loop has closed, for a reason that is on its way.
                loop.add_callback(loop.call_later, pause, self._send, self._cluster.client)

    def _send(self, client: Client) -> None:
        self._sending, self._sent = False, time.monotonic()
        if self._stopping.is_set() or self._preferred == []:
            return
        # Dask answers a key that it knows with the old result, so each attempt has its own.
        count = len(self._unsent)
        new = {f"{self._name}-{next(self._numbers)}": self._unsent.popleft() for _ in range(count)}
        seconds = max(2 * batch_seconds(self.slots), LONGEST_BATCH)
        orders = [Order(self._name, k, task.batch, self.loaded, seconds) for k, task in new.items()]
        try:
            futures = client.map(
                pickle.loads,
                list(map(pickle.dumps, orders)),
                key=list(new),
                workers=self._preferred,
                allow_other_workers=bool(self._preferred),
            )
        except Exception as error:
            self._post(FarmError(f"The cluster has failed: {error!r}. Stored runs are safe."))
            return
        for task, future in zip(new.values(), futures, strict=True):
            task.future = future
        self._tasks.out.update(new)


def _connect(
    settings: ClusterSettings, stopping: threading.Event
) -> AbstractContextManager[Cluster]:
    if settings.kind == "local":
        return local_cluster(settings)
    if settings.kind == "scheduler":
        return running_cluster(settings, stopping)
    return batch_jobs(settings, stopping)
