"""When a strategy may choose, and what it may know when it does."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from farm.common.rows import occurrence
from farm.core.history import History
from farm.core.strategy import Proposal, Stop


class Chooser(Protocol):
    def choose(self, history: History, wanted: int) -> Proposal | Stop | None:
        """One proposal, which follows from the arguments alone; None to wait for a pending run."""


@dataclass(frozen=True)
class Paced:
    """Holds a chooser to the budget, to the lag, and to an accuracy that it has reached."""

    chooser: Chooser
    lag: int | None

    def ask(self, history: History, wanted: int) -> list[Proposal] | Stop:
        if history.notes and "reached" in history.notes[-1]:
            return Stop("accuracy", history.notes[-1]["reached"])
        if history.budget and history.planned >= history.budget:
            return []
        if self.lag:
            known = max(history.next_choice - self.lag, history.first_choice - 1)
            if (history.pending.choice <= known).any():
                return []
            history, wanted = history.as_of(known), 1
        answer = self.chooser.choose(history, wanted)
        if isinstance(answer, Stop):
            return answer
        if answer is None:
            # Under a lag only a further choice brings more results into view, so make an empty one.
            return [Proposal(history.points[:0])] if self.lag else []
        return [_within_budget(answer, history)]


def _within_budget(proposal: Proposal, history: History) -> Proposal:
    """The part of a proposal that the budget has room for, first replicates first."""
    counts = np.broadcast_to(proposal.replicates, len(proposal.points))
    if not history.budget or counts.sum() <= (room := history.budget - history.planned):
        return proposal
    row = np.repeat(np.arange(len(counts)), np.minimum(counts, room))
    kept = row[np.argsort(occurrence(row), kind="stable")[:room]]
    return replace(proposal, replicates=np.bincount(kept, minlength=len(counts)))
