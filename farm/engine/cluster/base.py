"""What every kind of cluster is, and how a scheduler in this process is set up."""

import logging
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import dask
from distributed import Client

from farm.engine.cluster.settings import ClusterSettings


class Cluster:
    """A cluster that somebody else looks after."""

    lifetime: float | None = None
    """Seconds that a worker may live."""

    def __init__(self, client: Client) -> None:
        self.client = client

    def start_workers(self) -> None:
        """Ask for workers, without waiting for them."""

    def slots(self, ready: int) -> int:
        """One more than there are, since an adaptive cluster grows only if tasks are waiting."""
        return ready + 1

    def waiting(self, ready: int) -> str:
        return "" if ready else "waiting for workers"

    def tend(self, workers: Mapping[str, int], closed: threading.Event) -> None:
        """Called twice a second, on a thread of its own, with the live workers' addresses."""


def dashboard_options(settings: ClusterSettings) -> dict[str, object]:
    # The scheduler serves HTTP even without a dashboard, by default on every interface.
    address = f"127.0.0.1:{settings.dashboard or 0}"
    return {"dashboard": settings.dashboard is not None, "dashboard_address": address}


@contextmanager
def own_dask() -> Iterator[None]:
    """For a scheduler in this process: quiet, and without work that nobody looks at."""
    settings = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.scheduler.active-memory-manager.start": False,
        "distributed.scheduler.worker-saturation": 1.1,
    }
    loggers = [
        logging.getLogger(name)
        for name in ("distributed", "distributed.client", "tornado", "asyncio")
    ]
    levels, environment = [logger.level for logger in loggers], dict(os.environ)
    try:
        # Lost workers are routine here, and whatever matters is raised as an error.
        if not os.environ.get("SIMFARM_DEBUG"):
            for logger in loggers:
                logger.setLevel(logging.CRITICAL + 1)
        with dask.config.set(settings):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        # Dask writes its workers' thread counts into this process's environment.
        os.environ.clear()
        os.environ.update(environment)
