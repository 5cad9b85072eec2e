"""Stops an experiment whose runs have all begun to fail, before it spends its budget on them."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Ints
from farm.common.text import spelt
from farm.core.ledger import Ledger
from farm.core.outcome import OK, UNSTORABLE
from farm.errors import FarmError

_ON_PROBATION = 8
_LATER = 30
_CHANCE = 1e-9


class Streaks:
    """Failures count in a row in the order of the plan, not of arrival: they come back sooner.

    A model is on probation until its present source has had a success.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.on_probation = not ledger.proven
        self._other_end: dict[int, int] = {}
        self._any_failed = False

    def returned(self, tickets: Ints, statuses: Ints, retried: NDArray[np.bool_]) -> None:
        failed = statuses != OK
        self._any_failed |= bool(failed.any())
        self.on_probation &= bool(failed.all())
        if self.on_probation and self._ledger.failures[-1]["message"].startswith(UNSTORABLE):
            raise self._error("The model's outputs cannot be stored")
        longest = 0
        # Retried runs have failed before, so they are no news.
        for ticket in tickets[failed & ~retried].tolist():
            first = self._other_end.pop(ticket - 1, ticket)
            last = self._other_end.pop(ticket + 1, ticket)
            self._other_end[first], self._other_end[last] = last, first
            longest = max(longest, last - first + 1)
        if self.on_probation and longest >= _ON_PROBATION:
            raise self._error(f"The first {longest} runs all failed")
        if longest >= _LATER and longest >= self._implausible(longest):
            raise self._error(f"{longest} runs in a row failed")

    def ended(self) -> None:
        if self._any_failed and not self._ledger.own_outputs():
            raise self._error("Every run failed")

    def _implausible(self, streak: int) -> float:
        """The length of a streak that the other runs' rate of failure cannot explain."""
        status = self._ledger.runs["status"]
        rate = (np.count_nonzero(status != OK) - streak + 1) / (len(status) - streak + 2)
        return math.log(_CHANCE) / math.log(rate)

    def _error(self, what: str) -> FarmError:
        ledger = self._ledger
        failure = ledger.failures[-1]
        given = ledger.arguments(ledger.runs["point"][[failure["run"]]])
        point = {name: given[name][0] for name in ledger.experiment.region.names}
        retry = ", with retry to redo them" if ledger.own_outputs() else ""
        hint = ""
        if re.search("'float' object cannot be interpreted|not float", failure["message"]):
            hint = "\n\nA range gives floats. For whole numbers, use Integer, or integer = true."
        return FarmError(
            f"{what}, so the experiment has stopped.\nMend the cause and start it again{retry}. "
            f"Run {failure['run']} ({spelt(point)}) ended so:"
            f"\n\n{failure['message']}{hint}"
        )
