"""Starts a Dask cluster on this machine."""

import logging
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from farm.engine.cluster.base import Cluster, Member, dashboard_options, own_dask
from farm.engine.cluster.settings import ClusterSettings
from farm.engine.signals import shielded
from farm.errors import FarmError

_START_SECONDS = 180


class _Local(Cluster):
    closing_seconds = 30

    def __init__(self, client: Client, cluster: LocalCluster, workers: int) -> None:
        super().__init__(client)
        self._cluster, self._workers = cluster, workers
        self._seen = time.monotonic()

    def start_workers(self) -> None:
        self._cluster.scale(self._workers)

    def waiting(self, ready: int) -> str:
        return "" if ready else "starting workers"

    def tend(self, workers: Mapping[str, Member]) -> None:
        # They share one machine, so what one cannot load, none can.
        if trouble := next((each.trouble for each in workers.values() if each.trouble), ""):
            raise FarmError(trouble)
        if len(workers) == self._workers:
            self._seen = time.monotonic()
            return
        if not workers and time.monotonic() - self._seen > _START_SECONDS:
            raise FarmError("No worker would start. Set SIMFARM_DEBUG=1 to see Dask's own log.")
        self._cluster.sync(self._replace_failed)

    async def _replace_failed(self) -> None:
        """A nanny restarts its worker, but gives up on one that dies as it starts.

        The cluster also drops a nanny whose worker is not back in time, and starts no other.
        """
        nannies = self._cluster.workers
        for name in [name for name in nannies if nannies[name].status.name in ("closed", "failed")]:
            del nannies[name]
        if len(nannies) < self._workers:
            self._cluster.scale(self._workers)


def local_workers(settings: ClusterSettings) -> int:
    return settings.workers or max(CPU_COUNT // settings.threads, 1)


@contextmanager
def local_cluster(settings: ClusterSettings) -> Iterator[Cluster]:
    workers = local_workers(settings)
    with ExitStack() as stack:
        stack.enter_context(own_dask())
        stack.enter_context(_main_hidden())
        with shielded():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                host="127.0.0.1",
                memory_limit=max(MEMORY_LIMIT // workers, 2**30),
                silence_logs=False if os.environ.get("SIMFARM_DEBUG") else logging.CRITICAL + 1,
                scheduler_kwargs=dashboard_options(settings),
                worker_dashboard_address=None,
            )
            stack.callback(_close, cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield _Local(client, cluster, workers)


def _close(cluster: LocalCluster) -> None:
    try:
        cluster.close(timeout=20)
    except Exception:  # A worker that died as it started raises here, long after it mattered.
        logging.getLogger(__name__).debug("The cluster did not close cleanly", exc_info=True)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, which may have no guard.

    multiprocessing leaves alone a main module whose spec is named "__main__".
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
