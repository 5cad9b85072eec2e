"""Tries a cluster for real, with one small job that loads the model and does no run."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue

import numpy as np

from farm.common.text import duration
from farm.engine.cluster.dask_pool import DaskPool
from farm.engine.cluster.settings import BATCH_SYSTEMS, ClusterSettings
from farm.engine.cluster.worker import versions
from farm.engine.model.calling import Batch
from farm.engine.signals import Interrupts
from farm.errors import FarmError

# Seconds for which the job may wait and start, unless a deadline says otherwise.
_PATIENCE = 600
# Seconds between lines that say what is awaited.
_REMINDER = 5


def try_cluster(
    settings: ClusterSettings, parcel: bytes, deadline: float, say: Callable[[str], None]
) -> None:
    """Say each step as it succeeds, and raise at the first that fails."""
    events: SimpleQueue[object] = SimpleQueue()
    start = time.time()
    end = deadline if deadline < np.inf else start + _PATIENCE
    small = replace(settings, workers=1, jobs=1, trial=True)
    with Interrupts() as interrupts, closing(DaskPool(small, parcel, None, events.put)) as pool:
        pool.submit(np.empty(0, dtype=np.int64), Batch({}, []))

        def wait_for(step: Callable[[], object]) -> None:
            reminder = time.time() + _REMINDER
            while not step():
                if interrupts.received:
                    interrupts.end_program()
                with suppress(Empty):
                    if isinstance(event := events.get(timeout=0.1), Exception):
                        raise event
                awaited = pool.workers().waiting or "loading the model"
                if time.time() > end:
                    raise FarmError(
                        f"The trial is not over after {duration(time.time() - start)}: {awaited}. "
                        "Give a later --deadline to wait longer."
                    )
                if time.time() > reminder:
                    reminder += _REMINDER + (time.time() - start) / 4
                    say(f"  {awaited}")

        wait_for(lambda: pool.versions)
        what = "A job" if settings.kind in BATCH_SYSTEMS else "A worker"
        say(f"{what} started, and had connected after {duration(max(time.time() - start, 1))}.")
        same = _compare(pool.versions, say)
        if missed := pool.unreachable():
            say(
                f"The scheduler cannot connect back to {missed[0]}. Runs do not need that; "
                "parts of Dask's dashboard do."
            )
        else:
            say("The scheduler connected back to it.")
        wait_for(lambda: pool.loaded)
        say("It loaded the model.")
    if not same:
        raise FarmError("The versions differ. Install the same ones, or set python in [cluster].")


def _compare(theirs: dict[str, str], say: Callable[[str], None]) -> bool:
    ours = versions()
    differing = [name for name in ours if theirs.get(name) != ours[name]]
    for name in differing:
        say(f"It has {name} {theirs.get(name)}, but this machine has {ours[name]}.")
    if not differing:
        say(f"It has the same versions: {', '.join(map(' '.join, ours.items()))}.")
    return not differing
