"""Carries a ledger over to other factors. Its runs keep their values, numbers and seeds."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from farm._siblings import designs
from farm.common.rows import Floats
from farm.common.text import counted, listed
from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.core.outlook import beyond, constant_labels, place
from farm.core.span import MARGIN, Span
from farm.errors import InputError, users_input

# These describe a factor without changing what any run means.
_LABELS = ("unit", "role", "sign")
_FEWEST = 10  # points per factor that a metamodel should have, if need be from farther outside


def change(ledger: Ledger, experiment: Experiment, defaults: Mapping[str, Any], store: str) -> None:
    """Make `experiment` the ledger's, with its points in terms that serve both."""
    stored = ledger.experiment
    old, new = stored.region, _in_stored_order(experiment.region, stored.region)
    experiment = replace(experiment, region=new, span=stored.span)
    before = stored.span.held if stored.span else {}
    was, now = ({**each.factors, **each.constants} for each in (old, new))
    added = [name for name in now if name not in (*was, *before)]
    dropped = [name for name in (*was, *before) if name not in now]
    if not ledger.outputs.names and _tables(old) != _tables(new):
        _start_afresh(ledger, replace(experiment, span=None), store)
        return
    for name in [*added, *dropped]:
        if name not in defaults and name not in before:
            raise _unknown(name, name in added, len(ledger.runs), store)
    implied = implied_region({k: defaults[k] for k in (*added, *dropped) if k in defaults})
    labels = before | constant_labels(implied)
    held = {name: labels[name] for name in dropped}
    changes = _changes(old, new, before | {k: labels[k] for k in added}, held)
    if not changes:
        ledger.experiment = experiment
        return
    span = (stored.span or Span()).covering(old).covering(new).covering(implied)
    old_values = {name: labels[name] for name in added}
    points = ledger.points["values"]
    if stored.span:
        further = Span({name: span.levels[name] for name in added})
        points = np.hstack([points, further.hold(designs.Region({}), points[:, :0], old_values)])
    else:
        points = span.hold(old, points, old_values)
    ledger.restate(replace(experiment, span=replace(span, held=held)), points)
    set_reach(ledger)
    ledger.log("factors changed", runs=len(ledger.runs), changes=changes)
    warnings.warn(
        f"The factors of {store} have changed: {listed(changes, 8, '; ')}. {standing(ledger)}",
        stacklevel=6,
    )


def _start_afresh(ledger: Ledger, experiment: Experiment, store: str) -> None:
    """Until a run has succeeded, failures are the set-up's, and say nothing of the region."""
    failed = len(ledger.runs)
    vars(ledger).update(vars(Ledger(experiment)))
    ledger.log("factors changed", runs=0, changes=[])
    if failed:
        warnings.warn(
            f"The factors of {store} have changed. None of its {counted(failed, 'run')} had "
            "succeeded, so it starts afresh.",
            stacklevel=7,
        )


def make_room(ledger: Ledger, points: Floats) -> None:
    """Let the ledger hold these points, which may lie outside its region or between its levels."""
    experiment, held = ledger.experiment, ledger.points["values"]
    region, span = experiment.region, experiment.span
    if not span:
        span = Span().covering(region)
        held = span.hold(region, held, {})
    real = [name for name, column in zip(region.names, points.T, strict=True) if (column % 1).any()]
    if (numbers := span.numbers | dict.fromkeys(real, "real")) != span.numbers:
        span = replace(span, numbers=numbers)
    ledger.restate(replace(experiment, span=span), held)


def set_reach(ledger: Ledger) -> None:
    """Settle how far outside the ranges runs bear: farther where few lie within them."""
    experiment, points = ledger.experiment, ledger.points["values"]
    region, span = experiment.region, experiment.span
    assert span
    run = np.unique(ledger.runs["point"])
    placed, misfits = place(span.decode(points[run]), len(run), region, span.held)
    fits = ~np.any([np.zeros(len(run), dtype=bool), *misfits.values()], axis=0)
    distances = np.sort(beyond(region, placed[fits]))[: _FEWEST * region.k]
    span = replace(span, reach=float(distances.max(initial=MARGIN)))
    ledger.restate(replace(experiment, span=span), points)


def standing(ledger: Ledger) -> str:
    """What has become of the runs so far."""
    total, used = len(ledger.runs), len(ledger.history().ok)
    inside = int(ledger.runnable(ledger.runs["point"]).sum())
    counts = {
        "lie in the region": inside,
        "lie outside it but inform the metamodel": used - inside,
        "no longer bear on it and are set aside": total - used,
    }
    parts = [f"{count:,} {fate}" for fate, count in counts.items() if count]
    return f"All {counted(total, 'run')} are kept: {', '.join(parts)}."


def implied_region(values: Mapping[str, Any]) -> "designs.Region":
    with users_input("defaults"):
        return designs.Region({name: [value] for name, value in values.items()})


def _in_stored_order(region: "designs.Region", stored: "designs.Region") -> "designs.Region":
    """The order of the factors shows in a design, and is no change."""
    every = {**region.factors, **{name: [value] for name, value in region.constants.items()}}
    order = [
        name for name in dict.fromkeys([*stored.to_json()["factors"], *every]) if name in every
    ]
    if [name for name in order if name in region.factors] == region.names:
        return region
    return designs.Region({name: every[name] for name in order}, region.constraints)


def _unknown(name: str, is_new: bool, runs: int, store: str) -> InputError:
    state, when = (
        ("new", f"had it in the {counted(runs, 'run')} so far")
        if is_new
        else ("gone", "has it from now on")
    )
    question = f"is {state}, and the model has no default for it. Which value {when}?"
    return InputError(
        f'{store}: factor "{name}" {question} Say so with defaults={{"{name}": ...}}, or under '
        "[defaults] in the experiment file."
    )


def _changes(
    old: "designs.Region", new: "designs.Region", before: Mapping[str, Any], held: Mapping[str, Any]
) -> list[str]:
    tables = _tables(old), _tables(new)
    found = []
    for name in dict.fromkeys([*tables[0], *tables[1], *held]):
        was, now = (
            table[name] if name in table else ("default", implied[name])
            for table, implied in zip(tables, (before, held), strict=True)
        )
        # True is not 1, but 30.0 is 30.
        if was != now or isinstance(was, bool) != isinstance(now, bool):
            spelt = _spelt(old, name, before), _spelt(new, name, held)
            found.append(f'"{name}" was {spelt[0]} and is now {spelt[1]}')
    return found


def _tables(region: "designs.Region") -> dict[str, Any]:
    """Each factor as a store describes it, but for its labels."""
    return {
        name: {k: x for k, x in each.items() if k not in _LABELS}
        if isinstance(each, dict)
        else each
        for name, each in region.to_json()["factors"].items()
    }


def _spelt(region: "designs.Region", name: str, implied: Mapping[str, Any]) -> str:
    if name in region.constants:
        return f"fixed at {constant_labels(region)[name]}"
    if name not in region.factors:
        return f"left at its default of {implied[name]}"
    factor = region.factors[name]
    if isinstance(factor, designs.Choice):
        text = f"[{listed([str(each) for each in factor.labels])}]"
    else:
        text = f"{factor.low:.10g} to {factor.high:.10g}"
        if isinstance(factor, designs.Integer):
            text += " in whole numbers"
        if factor.log:
            text += " on a log scale"
        if distribution := getattr(factor, "distribution", None):
            text += f" by {' '.join(map(str, distribution.values()))}"
    return f"{text} when {factor.when}" if factor.when else text
