"""What runs on a Dask worker: a model process for each of its threads."""

import pickle
import threading

from distributed import Worker, WorkerPlugin, get_worker
from distributed.system import MEMORY_LIMIT

from farm.engine.model.calling import Batch
from farm.engine.model.process import Runner


class Runners(WorkerPlugin):
    """Carries the model, as bytes, to every worker that joins. The worker never loads it."""

    def __init__(self, name: str, parcel: bytes, timeout: float | None, threads: int) -> None:
        self.name = name
        self._settings = parcel, timeout, threads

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


def run_batch(name: str, encoded_key: bytes, pickled: bytes, proven: bool) -> bytes:
    """The task. It takes and gives bytes, since Dask searches text and lists for its own keys."""
    worker, key = get_worker(), encoded_key.decode()
    plugin = worker.plugins[name]
    assert isinstance(plugin, Runners)
    runner, fresh = plugin.runner()
    worker.log_event(name, {"key": key, "address": worker.address, "fresh": fresh})

    def cancelled() -> bool:
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled"

    batch: Batch = pickle.loads(pickled)
    runner.proven |= proven
    outcomes = runner.run(batch, cancelled)
    return pickle.dumps((f"{worker.address}/{threading.get_ident()}", outcomes))
