"""Connects to a Dask cluster that is running."""

from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client

from farm.engine.cluster.base import Cluster
from farm.engine.cluster.settings import ClusterSettings
from farm.errors import FarmError


@contextmanager
def running_cluster(settings: ClusterSettings) -> Iterator[Cluster]:
    if isinstance(settings.given, Client):
        yield Cluster(settings.given)
        return
    target = settings.given or settings.address
    try:
        client = Client(
            target, scheduler_file=settings.scheduler_file, set_as_default=False, timeout=15
        )
    except (OSError, ValueError, TypeError) as error:
        raise FarmError(
            f"Cannot reach the scheduler at {target or settings.scheduler_file}: {error}"
        ) from None
    with client:
        yield Cluster(client)
