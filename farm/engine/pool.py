"""Where batches of runs go, as the coordinator sees it; and the pool without Dask."""

import contextlib
import pickle
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

from farm.engine.calling import LONGEST_BATCH, SUSPECT, Batch, Caller
from farm.engine.model import Model
from farm.engine.signals import Interrupts
from farm.outcome import CRASH, Outcome
from farm.rows import Ints


class Done(NamedTuple):
    """A batch has come back, with outcomes for the first of its tickets."""

    tickets: Ints
    outcomes: list[Outcome]
    worker: str


Post = Callable[[object], None]
"""Hands the coordinator a `Done` or an exception, from any thread."""


class Workers(NamedTuple):
    ready: int
    busy: int
    waiting: str = ""
    """What the missing workers are waiting for."""


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many batches can run at once; at least one."""

    def submit(self, tickets: Ints, batch: Batch) -> None: ...

    def workers(self) -> Workers: ...

    def close(self) -> None: ...


class SerialPool:
    """Runs the model in this process; or, as a timeout needs something to kill, in one other."""

    slots = 1

    def __init__(
        self, model: Model, timeout: float | None, post: Post, interrupts: Interrupts
    ) -> None:
        self._model, self._post, self._interrupts = model, post, interrupts
        self._caller = Caller(model.function)
        self._runner = None
        if timeout:
            from farm.engine.process import Runner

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
        end = time.monotonic() + LONGEST_BATCH
        for i in range(len(batch.seeds)):
            outcome = self._caller.outcome(*batch.run(i))
            if self._interrupts.received:  # The model may have caught it, and ended early.
                break
            outcomes.append((CRASH, *outcome[1:]) if outcome[0] == SUSPECT else outcome)
            if time.monotonic() > end:
                break
