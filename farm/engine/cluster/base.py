"""What every kind of cluster is, and how a scheduler in this process is set up."""

import logging
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NamedTuple

import dask
from distributed import Client

from farm.engine.cluster.settings import ClusterSettings
from farm.errors import FarmError

# Enough for the sockets of 20,000 workers. A far higher limit slows some programs' start.
_OPEN_FILES = 65536


class Member(NamedTuple):
    """A worker that is connected."""

    name: str
    threads: int
    silent: float
    """Seconds since its last heartbeat."""
    given_up: bool
    """Whether it has been silent for too long."""
    trouble: str
    """Why it can do no runs."""
    delivered: bool


class Cluster:
    """A cluster that somebody else looks after."""

    lifetime: float | None = None
    """Seconds that a worker may live."""
    closing_seconds: float = 15
    """How long the coordinator waits for it to be left in good order."""

    def __init__(self, client: Client) -> None:
        self.client = client

    def start_workers(self) -> None:
        """Ask for workers, without waiting for them."""

    def slots(self, ready: int) -> int:
        """One more than there are, since an adaptive cluster grows only if tasks are waiting."""
        return ready + 1

    def waiting(self, ready: int) -> str:
        return "" if ready else "waiting for workers"

    def tend(self, workers: Mapping[str, Member]) -> None:
        """Called twice a second, on a thread of its own, with the workers by their addresses."""
        if workers and all(each.trouble for each in workers.values()):
            raise FarmError(next(iter(workers.values())).trouble)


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
        with dask.config.set(settings), _many_open_files():
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        # Dask writes its workers' thread counts into this process's environment.
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


@contextmanager
def _many_open_files() -> Iterator[None]:
    """The usual soft limit of 1,024 would be used up by a few hundred workers' sockets."""
    if sys.platform == "win32":
        yield
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS refuses more than 10,240, whatever its hard limit says.
    for wanted in (10240, _OPEN_FILES):
        with suppress(ValueError, OSError):
            if 0 <= soft < (limit := min(wanted, hard) if hard > 0 else wanted):
                resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
