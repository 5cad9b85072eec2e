"""Each output's metamodel, rebuilt for every choice from the runs and the notes."""

from collections.abc import Iterable
from typing import Any

from farm.core.fitting import kriging_for
from farm.core.history import History
from farm.metamodels.kriging import Kriging


def rebuild(
    history: History, outputs: Iterable[str], runs: int, *, refit: bool
) -> tuple[dict[str, Kriging], dict[str, Any]]:
    """The metamodels of these `runs`, and what the next note must keep to rebuild them.

    A refit starts from the last hyperparameters. Otherwise they are held.
    """
    last = _last_fit(history)["parameters"]
    metamodels = {}
    for name in outputs:
        (X, y), errors = history.training_set(name), history.standard_errors(name)
        metamodel = metamodels[name] = kriging_for(history, name, warm_start=True)
        if name in last:
            metamodel.update(X, y, last[name], errors)
        if refit or name not in last:
            metamodel.fit(X, y, errors)
    parameters = {name: each.parameters_ for name, each in metamodels.items()}
    if not refit and parameters == last:
        return metamodels, {}
    return metamodels, {"fit": {"runs": runs, "parameters": parameters}}


def runs_at_last_fit(history: History) -> int:
    return int(_last_fit(history)["runs"])


def _last_fit(history: History) -> dict[str, Any]:
    fits = (note["fit"] for note in reversed(history.notes) if "fit" in note)
    return dict(next(fits, {"runs": 0, "parameters": {}}))
