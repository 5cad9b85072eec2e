"""Enters other stores' and tables' runs into a ledger: those that fit, and each once."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from farm.common.rows import Floats, Ints, occurrence, run_keys
from farm.common.text import counted, listed
from farm.core.admitting import check_returned
from farm.core.ledger import UNKNOWN_SEED, Ledger
from farm.core.outlook import Bools, beyond, constant_labels, is_inside, place
from farm.core.replicates import Replicates
from farm.errors import InputError, users_input
from farm.study.changing import implied_region, make_room, set_reach, standing
from farm.study.sources import Offered, Source, sources_in
from farm.tables.gathering import numbered
from farm.tables.suspects import comparable, is_telling, snapped

_FAR = 1.0  # of a range: if no run is nearer to the region, they are likely in other units


def take_over(ledger: Ledger, start_from: Any, defaults: Mapping[str, Any], store: Path) -> None:
    before, told = len(ledger.runs), []
    for source in sources_in(start_from):
        key = source.key(store)
        events = (each for each in ledger.events if each["kind"] == "taken over")
        earlier = [each["origin"] for each in events if each["key"] == key]
        if source.path and source.path.resolve() == store.resolve():
            continue
        if source.path and earlier and not source.path.exists():
            continue  # The store has its runs.
        with users_input(f"start_from {source.name}"):
            offered = source.read(ledger, list(defaults))
            told += _enter(ledger, offered, source, key, earlier if key else [], defaults)
    if len(ledger.runs) == before:
        return
    if ledger.experiment.span:
        set_reach(ledger)
        told.append(standing(ledger))
    warnings.warn(" ".join(told), stacklevel=6)


def _enter(
    ledger: Ledger,
    offered: Offered,
    source: Source,
    key: str,
    earlier: list[int],
    defaults: Mapping[str, Any],
) -> list[str]:
    if not len(offered.runs["status"]):
        return []
    region = ledger.experiment.region
    points, fits, misfit = _placed(ledger, offered, defaults)
    outputs = _fitting_outputs(ledger, offered)
    if not is_inside(region, points[fits]).all():
        make_room(ledger, points[fits])
    point = np.full(len(points), -1)
    point[fits] = ledger.register(points[fits])
    rows = np.flatnonzero(
        fits & ~_known(ledger, point, offered.runs["seed"], outputs, earlier, source.name)
    )
    if not len(rows):
        return []

    origin = 1 + sum(each["kind"] == "taken over" for each in ledger.events)
    runs = {name: each[rows] for name, each in offered.runs.items()}
    runs |= {"point": point[rows], "replicate": _replicates(ledger, point[rows], runs["seed"])}
    entered = ledger.enter(
        runs | {"origin": origin, "choice": -1},
        {name: each[rows] for name, each in outputs.items()},
        {name: each[rows] for name, each in offered.errors.items() if name in outputs},
    )
    for old, new in zip(rows.tolist(), entered.tolist(), strict=True):
        if old in offered.messages:
            ledger.failures.append({"run": new, "message": offered.messages[old]})
    ledger.log("taken over", origin=origin, source=source.name, key=key, runs=len(rows))
    told = [f"Took over {counted(len(rows), 'run')} of {listed(list(outputs))} from {source.name}."]
    if known := int(fits.sum()) - len(rows):
        told.append(f"{known:,} more were here already.")
    if not fits.all():
        told.append(f"{int((~fits).sum()):,} do not fit and are left out: {misfit}.")
    return told


def _completed(
    ledger: Ledger, offered: Offered, defaults: Mapping[str, Any]
) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """A column for each factor of either side; and the values here of those that are not ours."""
    region, span = ledger.experiment.region, ledger.experiment.span
    ours, columns = [*region.names, *region.constants], dict(offered.factors)
    known = {**defaults, **(span.held if span else {})}
    known |= {} if offered.has_constants else constant_labels(region)
    conditional = [name for name, factor in region.factors.items() if factor.when]
    lacking = [name for name in ours if name not in columns]
    further = [name for name in columns if name not in ours]
    for name in [*lacking, *further]:
        if name not in known and name not in conditional:
            there = "is no factor here" if name in further else "is not among its factors"
            raise InputError(
                f'"{name}" {there}, and the model has no default for it. Say which value the model '
                f'has when it is not given one, with defaults={{"{name}": ...}}.'
            )
    values = constant_labels(
        implied_region({name: known.get(name, "") for name in [*lacking, *further]})
    )
    columns |= {
        name: np.full(len(offered.runs["status"]), values[name], object) for name in lacking
    }
    return columns, {name: values[name] for name in further}


def _placed(
    ledger: Ledger, offered: Offered, defaults: Mapping[str, Any]
) -> tuple[Floats, Bools, str]:
    """The runs' points, which of them fit, and why the first of the others does not."""
    region, count = ledger.experiment.region, len(offered.runs["status"])
    columns, held = _completed(ledger, offered, defaults)
    points, misfits = place(columns, count, region, held)
    fits = ~np.any([np.zeros(count, dtype=bool), *misfits.values()], axis=0)
    why = ""
    for name, rows in list(misfits.items())[:1]:
        cell = columns[name][rows].tolist()[0]
        here = {**held, **constant_labels(region)}.get(name)
        cell = "empty" if pd.isna(cell) is True or cell == "" else repr(cell)
        now = "which it cannot be here" if name in region.factors else f"and here {here!r}"
        why = f'"{name}" is {cell} there, {now}'
    if not fits.any():
        raise InputError(f"None of its runs fits: {why}. Change the factors, or leave it out.")

    known = ledger.history().points
    for j, factor in enumerate(region.factors.values()):
        levels = () if j in region.categorical else getattr(factor, "levels", ())
        points[:, j] = snapped(
            points[:, j], np.concatenate([known[:, j], region.bounds[j], levels])
        )
    if beyond(region, points[fits]).min() > _FAR:
        excess = [beyond(region.part([j]), points[fits][:1, [j]])[0] for j in range(region.k)]
        j = int(np.argmax(excess))
        raise InputError(
            f'All its runs lie far outside the region: "{region.names[j]}" is '
            f"{points[fits][0, j]:g} in one, and here {region.bounds[j, 0]:g} to "
            f"{region.bounds[j, 1]:g}. Check the units."
        )
    return points, fits, why


def _fitting_outputs(ledger: Ledger, offered: Offered) -> dict[str, NDArray[Any]]:
    # An export also has the outputs that are worked out on reading.
    derived = [name for name, each in ledger.experiment.outputs.items() if each.expression]
    outputs = {
        name: each if isinstance(each, np.ndarray) else np.fromiter(each, object)
        for name, each in offered.outputs.items()
        if name not in derived
    }
    if outputs and ledger.outputs.names and not outputs.keys() & set(ledger.outputs.names):
        raise InputError(
            f"It has the outputs {list(outputs)}, but the runs so far have {ledger.outputs.names}. "
            "Name them alike."
        )
    if outputs:
        check_returned(ledger.experiment, list(dict.fromkeys([*ledger.outputs.names, *outputs])))
    return outputs


def _known(
    ledger: Ledger,
    point: Ints,
    seed: Ints,
    outputs: Mapping[str, NDArray[Any]],
    earlier: list[int],
    name: str,
) -> Bools:
    """Which runs the ledger has: by their seeds, or where one has none, by their outputs."""
    rows = np.flatnonzero(np.isin(ledger.runs["point"], point))
    old, count = len(rows), len(rows) + len(point)
    points, seeds = (
        np.append(ledger.runs[k][rows], x) for k, x in (("point", point), ("seed", seed))
    )
    columns = [
        comparable(_joined(ledger.outputs.column(each, rows), outputs[each]))
        for each in outputs
        if each in ledger.outputs.names
    ]
    result, stream = numbered([points, *columns], count), numbered([points, seeds], count)
    # A seed that several runs of a point share is their experiment's, and names no run.
    seeded = seeds != UNKNOWN_SEED
    for part in (slice(old), slice(old, None)):
        seeded[part] &= np.bincount(stream[part], minlength=count)[stream[part]] == 1
    ours, theirs = (
        np.flatnonzero(seeded & side) for side in (np.arange(count) < old, np.arange(count) >= old)
    )
    _, left, right = np.intersect1d(stream[ours], stream[theirs], return_indices=True)
    matched = np.zeros(count, dtype=bool)
    matched[ours[left]] = matched[theirs[right]] = True
    if differ := int((result[ours[left]] != result[theirs[right]]).sum()):
        warnings.warn(
            f"{name} has {counted(differ, 'run')} with the point and seed of one that is here, but "
            "other outputs. Those here are kept. Check that the model is the same.",
            stacklevel=2,
        )

    ours, theirs = np.flatnonzero(~matched[:old]), old + np.flatnonzero(~matched[old:])
    here, there = (run_keys(result[each], occurrence(result[each])) for each in (ours, theirs))
    _, left, right = np.intersect1d(here, there, return_indices=True)
    ours, theirs = ours[left], theirs[right]
    unsure = ~(seeded[ours] & seeded[theirs])
    ours, theirs = ours[unsure], theirs[unsure]
    # Counts agree by chance. That they all do, for the whole of a source, is none.
    origin = ledger.runs["origin"]
    whole = np.bincount(origin[rows[ours]], minlength=origin.max(initial=0) + 1) == np.bincount(
        origin, minlength=1
    )
    contained = len(theirs) + matched[old:].sum() == (point >= 0).sum()
    same_source = np.isin(origin[rows[ours]], earlier) | whole[origin[rows[ours]]]
    matched[theirs[contained | same_source | is_telling(points, columns)[theirs]]] = True
    return matched[old:]


def _joined(first: Any, second: NDArray[Any]) -> NDArray[Any]:
    first = first if isinstance(first, np.ndarray) else np.fromiter(first, object)
    return np.concatenate([first, second])


def _replicates(ledger: Ledger, point: Ints, seed: Ints) -> Ints:
    """The number whose seed a run has, if there is one, so that it pairs with others as it did.

    The rest take the lowest free numbers, runs that shared a seed in the same order everywhere.
    """
    replicate = np.full(len(point), -1)
    taken = run_keys(ledger.runs["point"], ledger.runs["replicate"])
    if (seed != UNKNOWN_SEED).any():
        every = np.append(ledger.runs["point"], point)
        at = every[np.isin(every, point)]
        numbers = occurrence(at)
        free = ~np.isin(run_keys(at, numbers), taken)
        at, numbers = at[free], numbers[free]
        pair = numbered(
            [np.append(at, point), np.append(ledger.seeds(at, numbers), seed)], len(at) + len(point)
        )
        _, left, right = np.intersect1d(pair[: len(at)], pair[len(at) :], return_indices=True)
        replicate[right] = numbers[left]
    rest = np.flatnonzero(replicate < 0)
    rest = rest[np.argsort(numbered([seed[rest]], len(rest)), kind="stable")]
    taken = np.append(taken, run_keys(point, replicate)[replicate >= 0])
    replicate[rest] = Replicates(taken).take(point[rest])
    return replicate
