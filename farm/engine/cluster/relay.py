"""What runs on the scheduler: it hands workers the model, and the coordinator their reports.

Everything travels over connections that the workers opened. Dask would fetch each result by a
connection to its worker, which a firewall may bar, and one failed fetch holds up all the others.
"""

import asyncio
import time
from contextlib import suppress
from typing import Any

from distributed import Scheduler, SchedulerPlugin

# Seconds for which workers that cannot be reached may hold up the end, or a trial.
_REACH = 5
# The most seconds between two roll calls that count, since the scheduler itself may have stalled.
_LONGEST_STEP = 5


class Relay(SchedulerPlugin):
    def __init__(self, name: str, client: str, kit: bytes, silence: float) -> None:
        """`kit` is the workers' plugin, pickled. After `silence` seconds a worker is given up."""
        self.name, self._client, self._kit, self._silence = name, client, kit, silence
        self._heard: dict[str, tuple[float, float]] = {}
        self._called = 0.0

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        scheduler.handlers[self.name] = self._answer

    def update_graph(self, scheduler: Scheduler, *, tasks: Any, **details: Any) -> None:
        """Have our tasks wait in the scheduler's queue until a worker has room.

        Dask does that only for tasks that it takes for roots. Others it deals out at once, and on
        a large cluster that is busy, all of one submission to the same worker.
        """
        for key in tasks:
            if str(key).startswith(self.name):
                setattr(scheduler.tasks[key].run_spec, "_data_producer", True)  # noqa: B010

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == self.name and msg:
            self._tell(dict(msg))
            msg.clear()  # The scheduler keeps its last thousand events, and these can be large.

    def transition(self, key: Any, start: str, finish: str, *more: Any, **details: Any) -> None:
        if finish in ("memory", "erred") and str(key).startswith(self.name):
            # A task whose workers died under it has no exception of its own.
            error = details.get("exception_text") or ""
            self._tell({"key": key, "ended": error, "worker": details.get("worker")})

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        """A coordinator that is killed leaves nothing behind either."""
        if client == self._client:
            self._leaving = asyncio.ensure_future(self._leave())

    def _tell(self, report: dict[str, Any]) -> None:
        message = {"op": "event", "topic": f"{self.name}-reports", "event": report}
        self._scheduler.client_send(self._client, message)

    async def _answer(self, question: str) -> Any:
        if question == "kit":
            return self._kit
        if question == "roll":
            return self._roll()
        if question == "reach":
            return await self._to_workers({"op": "identity"})
        return await self._leave()

    def _roll(self) -> dict[str, tuple[str, int, float, list[Any] | None]]:
        """Each worker's name, threads and seconds of silence; and its tasks, if it is given up."""
        now, workers = time.monotonic(), self._scheduler.workers
        step, self._called = min(now - self._called, _LONGEST_STEP), now
        # Dask spaces the heartbeats out so that it gets 200 a second at most.
        limit = max(self._silence, len(workers) / 20)
        roll, heard = {}, {}
        for address, worker in workers.items():
            seen, silent = self._heard.get(address, (0.0, 0.0))
            silent = silent + step if seen == worker.last_seen else 0.0
            heard[address] = worker.last_seen, silent
            held = [task.key for task in worker.processing] if silent > limit else None
            roll[address] = str(worker.name), worker.nthreads, silent, held
        self._heard = heard
        return roll

    async def _to_workers(self, message: dict[str, Any]) -> list[str]:
        """Send this over new connections, and return the workers that it did not reach."""
        missed = set(self._scheduler.workers)

        async def send(address: str) -> None:
            with suppress(Exception):
                sending = self._scheduler.broadcast(msg=message, workers=[address])
                await asyncio.wait_for(sending, _REACH)
                missed.discard(address)

        await asyncio.gather(*map(send, list(missed)))
        return sorted(missed)

    async def _leave(self) -> None:
        """A worker that this misses ends its model processes once they have been idle a while."""
        if self._scheduler.handlers.pop(self.name, None):
            self._scheduler.remove_plugin(self.name)
            await self._to_workers({"op": "plugin-remove", "name": self.name})
