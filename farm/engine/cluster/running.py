"""Connects to a Dask cluster that is running."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

from farm.engine.cluster.base import Cluster
from farm.engine.cluster.settings import ClusterSettings
from farm.errors import FarmError

# Seconds for which a scheduler that was started a moment ago may take to write its file.
_FILE_SECONDS = 30


@contextmanager
def running_cluster(settings: ClusterSettings, stopping: threading.Event) -> Iterator[Cluster]:
    if isinstance(settings.given, Client):
        yield Cluster(settings.given)
        return
    target = settings.given or settings.address
    if not target and settings.scheduler_file:
        target = _address_in(Path(settings.scheduler_file), stopping)
    try:
        client = Client(target, set_as_default=False, timeout=15)
    except (OSError, ValueError, TypeError) as error:
        raise FarmError(f"Cannot reach the scheduler at {target}: {error}") from None
    with client:
        yield Cluster(client)


def _address_in(file: Path, stopping: threading.Event) -> str:
    """Dask's client would wait for the file for ever."""
    end = time.monotonic() + _FILE_SECONDS
    while True:
        try:
            return str(json.loads(file.expanduser().read_text())["address"])
        except OSError as error:
            trouble = f"cannot be read: {error.strerror}"
        except (ValueError, KeyError, TypeError):
            trouble = "names no address"
        if stopping.wait(0.2) or time.monotonic() > end:
            raise FarmError(
                f"The scheduler_file {file} {trouble}. "
                "Check its path, and that `dask scheduler --scheduler-file` is running."
            )
