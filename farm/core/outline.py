"""As much of a ledger as says how its experiment stands."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from farm.core.experiment import Experiment
from farm.core.growing import GrowingTable
from farm.core.ledger import Ledger


@dataclass(frozen=True)
class Outline:
    experiment: Experiment
    runs: GrowingTable
    """With at least the columns of `table`."""
    returned: dict[str, int]
    """For each output of the model, the number of runs that gave it."""
    pending: int
    events: list[dict[str, Any]]
    notes: list[dict[str, Any]]
    failures: list[dict[str, Any]]

    @staticmethod
    def table() -> GrowingTable:
        return GrowingTable({"status": np.int8, "point": np.int32, "seconds": np.float64})

    @classmethod
    def of(cls, ledger: Ledger) -> "Outline":
        logs = ledger.events, ledger.notes, ledger.failures
        return cls(ledger.experiment, ledger.runs, ledger.outputs.counts(), ledger.pending, *logs)
