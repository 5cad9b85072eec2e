"""The pool without Dask."""

import contextlib
import pickle

from farm.common.rows import Ints
from farm.core.outcome import CRASH, Outcome
from farm.engine.model.calling import SUSPECT, Allowance, Batch, Caller
from farm.engine.model.model import Model
from farm.engine.pool import Done, Post, Workers
from farm.engine.signals import Interrupts


class SerialPool:
    """Runs the model in this process; or in one other, to kill at a timeout or to listen to."""

    slots = 1

    def __init__(
        self, model: Model, timeout: float | None, post: Post, interrupts: Interrupts
    ) -> None:
        self._model, self._post, self._interrupts = model, post, interrupts
        self._caller = Caller(model.function, model.objects)
        self._runner = None
        if timeout or model.kept:
            from farm.engine.model.process import Runner

            self._runner = Runner(pickle.dumps(model.parcel()), timeout, threads=1, memory=2**31)

    def submit(self, tickets: Ints, batch: Batch) -> None:
        outcomes: list[Outcome] = []
        with contextlib.chdir(self._model.folder), self._interrupts.at_once():
            if self._runner:
                outcomes = self._runner.run(batch)
            else:
                self._run_here(batch, outcomes)
        self._post(Done(tickets, outcomes, "serial"))

    def workers(self) -> Workers:
        return Workers(1, 1)

    def close(self) -> None:
        if self._runner:
            self._runner.close()

    def _run_here(self, batch: Batch, outcomes: list[Outcome]) -> None:
        allowance = Allowance()
        for i in range(len(batch.seeds)):
            status, started, seconds, answer = self._caller.outcome(*batch.run(i))
            if self._interrupts.received:  # The model may have caught it, and ended early.
                break
            outcomes.append((CRASH if status == SUSPECT else status, started, seconds, answer))
            if allowance.is_spent(outcomes[-1]):
                break
