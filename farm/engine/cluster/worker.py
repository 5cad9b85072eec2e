"""What runs on a Dask worker: a model process for each of its threads."""

import pickle
import platform
import threading
import time
from importlib import import_module
from typing import Any, NamedTuple

from distributed import Worker, WorkerPlugin, get_worker
from distributed.system import MEMORY_LIMIT
from distributed.utils import sync

from farm.engine.model.calling import LONGEST_BATCH, Batch
from farm.engine.model.process import Runner
from farm.errors import FarmError

_FETCHING = threading.Lock()
# Seconds for which a worker that cannot load the model holds a batch, so as not to draw them all.
_HOLD = 1


def versions() -> dict[str, str]:
    """Those of the packages whose pickles and random numbers must agree."""
    names = "farm", "dask", "distributed", "cloudpickle", "numpy"
    found = {name.replace("farm", "simfarm"): import_module(name).__version__ for name in names}
    return {"Python": platform.python_version().rpartition(".")[0], **found}


class Runners(WorkerPlugin):
    """Carries the model as bytes. The worker never loads it."""

    def __init__(self, parcel: bytes, timeout: float | None, threads: int) -> None:
        self._settings = parcel, timeout, threads
        self.trouble = ""

    def setup(self, worker: Worker) -> None:
        self._runners: dict[int, Runner] = {}
        self._memory = (worker.memory_manager.memory_limit or MEMORY_LIMIT) // worker.state.nthreads

    def teardown(self, worker: Worker) -> None:
        for runner in list(self._runners.values()):
            runner.close()

    def runner(self) -> tuple[Runner, bool]:
        """This thread's runner, and whether it is new."""
        thread = threading.get_ident()
        if fresh := thread not in self._runners:
            self._runners[thread] = Runner(*self._settings, self._memory)
        return self._runners[thread], fresh


class Order(NamedTuple):
    """A batch for a worker. Unpickling it carries it out, so the task is `pickle.loads`.

    Dask then has only bytes to look through. And where a worker lacks simfarm, the task fails,
    whereas a function that cannot be imported takes the worker down.
    """

    name: str
    key: str
    batch: Batch
    proven: bool
    """Whether the model has been loaded before."""
    seconds: float
    """After so long, the rest of the batch is handed back."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return run_batch, tuple(self)


def run_batch(name: str, key: str, batch: Batch, proven: bool, seconds: float) -> None:
    """Outcomes are reported as they gather, so a long batch holds none back."""
    worker = get_worker()
    plugin = _plugin(worker, name)
    if plugin.trouble:
        time.sleep(_HOLD)
        return worker.log_event(name, {"key": key, "trouble": plugin.trouble})
    runner, fresh = plugin.runner()
    worker.log_event(name, {"key": key, "started": versions() if fresh else None})

    def cancelled() -> bool:
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled"

    runner.proven |= proven
    done, end = 0, time.monotonic() + seconds - LONGEST_BATCH
    while True:
        factors = {factor: values[done:] for factor, values in batch.factors.items()}
        try:
            outcomes = runner.run(Batch(factors, batch.seeds[done:]), cancelled)
        except FarmError as error:
            plugin.trouble = str(error)
            return worker.log_event(name, {"key": key, "trouble": plugin.trouble})
        report = {"key": key, "first": done, "thread": threading.get_ident()}
        worker.log_event(name, report | {"outcomes": pickle.dumps(outcomes)})
        done += len(outcomes)
        if not outcomes or done >= len(batch.seeds) or time.monotonic() > end:
            return None


def _plugin(worker: Worker, name: str) -> Runners:
    """The worker fetches the model itself, since the scheduler may be unable to call it."""

    async def fetch() -> None:
        kit = await getattr(worker.scheduler, name)(question="kit")
        await worker.plugin_add(plugin=bytes(kit), name=name, catch_errors=False)

    if name not in worker.plugins:
        with _FETCHING:
            if name not in worker.plugins:
                sync(worker.loop, fetch)
    plugin = worker.plugins[name]
    assert isinstance(plugin, Runners)
    return plugin
