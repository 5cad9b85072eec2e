"""Does one stored run again, and says whether it came out the same."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np

from farm._siblings import designs
from farm.common.text import listed
from farm.core.ledger import UNKNOWN_SEED, Ledger
from farm.core.outcome import OK, Series, Value
from farm.core.span import Span
from farm.engine.model.calling import Caller, Objects
from farm.engine.model.model import Model
from farm.errors import InputError, users_input
from farm.store.reader import read_ledger

# Another machine may sum in another order.
_ROUNDING = 1e-9


def replay_run(
    store: Path, run: int, given: Callable[..., Any] | None, factors: Mapping[str, Any]
) -> dict[str, Any]:
    ledger = read_ledger(store)
    if not 0 <= run < len(ledger.runs):
        raise InputError(f"{store} has no run {run}. It has {len(ledger.runs):,}, numbered from 0.")
    model = Model(given) if given else Model.from_record(ledger.experiment.model, store)
    point, seed = ledger.runs["point"][[run]], int(ledger.runs["seed"][run])
    if seed == UNKNOWN_SEED:
        raise InputError(f"Run {run} was taken over without its seed, so it cannot be done again.")
    columns = ledger.arguments(point)
    values = {name: column[0] for name, column in columns.items()}
    caller = Caller(model.function, _objects(ledger.region, values, factors))
    with chdir(model.folder):
        outputs = caller.call(values, seed)
    if differences := _differences(ledger, run, outputs):
        cause = (
            "The model's source has changed since."
            if ledger.last("model changed")
            or model.record(store)["source"] != ledger.experiment.model["source"]
            else "The model may use a generator that its seed does not reach, keep something from "
            "one run to the next, or read a file that has changed."
        )
        warnings.warn(
            f"Run {run} differs from the stored one: {listed(differences, 3, '; ')}. {cause}",
            stacklevel=3,
        )
    return {k: each.labelled() if isinstance(each, Series) else each for k, each in outputs.items()}


def _objects(
    stored: "designs.Region | Span", values: Mapping[str, Any], factors: Mapping[str, Any]
) -> Objects:
    """The store's own, and in place of those that it could not keep, the user's."""
    with users_input():
        given = designs.Region(factors).objects
    objects = dict(stored.objects)
    for name in stored.absent():
        objects[name] = {**objects[name], **given.get(name, {})}
        wanted = objects[name].get(values.get(name))
        if designs.Region({name: [wanted]}).absent():
            raise InputError(
                f'In this run "{name}" was {values[name]}, which a store cannot keep. '
                "Give farm.replay the factors as farm.run had them."
            )
    return objects


def _differences(ledger: Ledger, run: int, outputs: Mapping[str, Any]) -> list[str]:
    if ledger.runs["status"][run] != OK:
        return ["it failed then, and succeeds now"]
    found = []
    for name in ledger.outputs.names:
        (was,), now = ledger.outputs.column(name, np.array([run])), outputs.get(name)
        # An output that the model has gained or given up since is no difference.
        if was is not None and now is not None and not _agree(was, now):
            numbers = isinstance(was, float) and isinstance(now, float)
            how = f"was {was:.10g} and is now {now:.10g}" if numbers else "is not what it was"
            found.append(f'"{name}" {how}')
    return found


def _agree(was: Value, now: Value) -> bool:
    if isinstance(was, str) or isinstance(now, str):
        return was == now or not isinstance(was, str) or not isinstance(now, str)
    old, new = (np.ravel(x.values if isinstance(x, Series) else x) for x in (was, now))
    return old.shape == new.shape and np.allclose(old, new, _ROUNDING, 0, equal_nan=True)
