"""A study over time: factors that change, and runs that are taken over from elsewhere."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.study.changing import change

__all__ = ["carry_on"]

_RECASTING = ("factors changed", "taken over")


def carry_on(
    ledger: Ledger,
    experiment: Experiment,
    start_from: Any,
    defaults: Mapping[str, Any],
    store: Path,
) -> bool:
    """Let the ledger go on with `experiment`, and say whether it must be stored anew.

    `defaults` are the values that the model takes for factors that it is not given.
    """
    last, terms = ledger.last(*_RECASTING), ledger.experiment.span
    change(ledger, experiment, defaults, str(store))
    if start_from is not None:
        from farm.study.taking_over import take_over  # It needs pandas.

        take_over(ledger, start_from, defaults, store)
    recast = ledger.last(*_RECASTING) != last
    ledger.begin(ledger.experiment, afresh=recast)
    return recast or ledger.experiment.span is not terms
