"""Preloaded by the workers of batch jobs, so that none outlives its job.

A Dask worker that gets SIGTERM while it is already closing can hang for ever, and a batch system
without cgroups then loses track of it.
"""

import os
import threading
import time

from distributed import Worker

_GRACE = 15


def dask_setup(worker: Worker) -> None:
    def watch() -> None:
        while worker.status.name not in ("closing", "closed", "failed"):
            time.sleep(1)
        time.sleep(_GRACE)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
