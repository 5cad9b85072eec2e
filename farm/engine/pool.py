"""Where batches of runs go, as the coordinator sees it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from farm.common.rows import Ints
from farm.core.ledger import Ledger
from farm.core.names import kept_at
from farm.core.outcome import Outcome
from farm.engine.model.calling import PLACE, Batch

# Seconds of work that make a batch's trip negligible.
_BATCH_SECONDS = 0.15
# Batches a second that one coordinator and its scheduler carry with ease.
_BATCH_RATE = 100


def batch_seconds(slots: int) -> float:
    """The seconds of work that a batch should hold. Many workers need larger batches."""
    return max(_BATCH_SECONDS, slots / _BATCH_RATE)


class Done(NamedTuple):
    """A batch has come back, with outcomes for the first of its tickets."""

    tickets: Ints
    outcomes: list[Outcome]
    worker: str
    more: bool = False
    """Whether this is only a part, and the batch goes on."""


Post = Callable[[object], None]
"""Hands the coordinator a `Done` or an exception, from any thread."""


class Workers(NamedTuple):
    ready: int
    busy: int
    waiting: str = ""
    """What the missing workers are waiting for."""
    awaited: str = ""
    """What to say when no result has come for long."""


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many batches can run at once; at least one."""

    def submit(self, tickets: Ints, batch: Batch) -> None: ...

    def workers(self) -> Workers: ...

    def close(self) -> None: ...


def batch_of(ledger: Ledger, tickets: Ints) -> Batch:
    """These runs as a model takes them."""
    runs = ledger.identify(tickets)
    factors = ledger.arguments(runs.point)
    if ledger.experiment.keep:
        factors[PLACE] = list(map(kept_at, runs.point.tolist(), runs.replicate.tolist()))
    return Batch(factors, ledger.seeds(runs.point, runs.replicate).tolist())
