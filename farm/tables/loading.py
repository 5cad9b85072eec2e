"""A result made from a plain table of runs that were done elsewhere."""

import os
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from farm._siblings import designs
from farm.common.rows import distinct_rows, occurrence, run_keys
from farm.common.settings import checked
from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.core.names import RUN_COLUMNS, check_distinct
from farm.core.outcome import ERROR, OK
from farm.core.outputs import Output
from farm.errors import InputError, suggest, users_input
from farm.files.tables import read_table
from farm.result import Result

Table = pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]
LABELS = ("point", "replicate", "seed")
_BOOKKEEPING = (*RUN_COLUMNS, "run")


def from_table(
    table: Table,
    output: str | Sequence[str],
    factors: Mapping[str, Any] | Sequence[str] | None = None,
    *,
    constraints: Any = (),
    ratios: Mapping[str, tuple[str, str]] | None = None,
    common_random_numbers: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    outputs: Mapping[str, Output] | None = None,
) -> Result:
    """A result from a table with a row per run; rows with equal factors are replicates.

    `output` names one or more columns, or `ratios` of them. To name both parts of a ratio is to
    name the ratio. `factors` names other columns, or describes them as `farm.run` takes them; by
    default they are all the rest. `common_random_numbers` are assumed if points share a `seed`.
    Runs then pair up by that column, by `replicate`, or else by their order within each point.
    `decimal`, `encoding` and `sheet` settle an ambiguous file. `outputs` is as in `farm.run`.
    """
    reading: dict[str, Any] = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    described = factors, constraints, ratios, common_random_numbers, outputs
    return load(table, output, *described, **reading)[0]


def load(
    table: Table,
    output: str | Sequence[str],
    factors: Mapping[str, Any] | Sequence[str] | None = None,
    constraints: Any = (),
    ratios: Mapping[str, tuple[str, str]] | None = None,
    common_random_numbers: bool | None = None,
    declared: Mapping[str, Output] | None = None,
    **reading: Any,
) -> tuple[Result, pd.DataFrame]:
    """`from_table`, and those of the table's columns that label its runs."""
    named = [output] if isinstance(output, str) else list(output)
    given = checked("ratios", ratios or {}, dict[str, tuple[str, str]])
    ratios = {
        name: parts for name, parts in given.items() if name in named or set(parts) <= set(named)
    }
    outputs = list(dict.fromkeys(part for name in named for part in ratios.get(name, [name])))
    factors = [factors] if isinstance(factors, str) else factors
    path = None
    if isinstance(table, str | os.PathLike):
        path, frame = Path(table), _read(Path(table), outputs, factors, reading)
    else:
        frame = pd.DataFrame(table).rename(columns=str)
    with users_input(path):
        region = designs.Region(_factors(frame, outputs, factors), constraints)
        strategy = {"kind": "fixed", "design": "lhs"}
        labels = frame[[name for name in LABELS if name in frame]]
        labels = labels.drop(columns=[*outputs, *region.names], errors="ignore")
        experiment = Experiment(region, strategy, ratios=dict(ratios), outputs=declared or {})
        ledger = _ledger(frame, outputs, experiment)
    _pair(ledger, labels, common_random_numbers)
    # The reader of files has said so already, by the file's own row numbers.
    if not path and (failures := ledger.failures):
        warnings.warn(
            f"{failures[0]['message'][:-1]} in row {failures[0]['run'] + 1}. "
            f"Such values are left out; {len(failures):,} of the rows have one.",
            stacklevel=3,
        )
    result = Result(ledger)
    result.history.check_outputs(())
    result.history.check_bounds()
    return result, labels


def _read(
    path: Path, outputs: list[str], factors: Iterable[str] | None, reading: Mapping[str, Any]
) -> pd.DataFrame:
    text = []
    if isinstance(factors, Mapping):
        with users_input():
            region = designs.Region(factors)
        factors, text = region.names, [region.names[j] for j in region.categorical]
    read = partial(
        read_table,
        path,
        text=text,
        columns=None if factors is None else [*factors, *outputs],
        optional=_BOOKKEEPING if factors is None else LABELS,
        numeric=outputs,
        **reading,
    )
    try:
        return read(gaps=[*outputs, *_BOOKKEEPING])
    except InputError as refusal:
        if factors is not None:
            raise
        # In an export, further outputs have gaps too: just where the run failed.
        with warnings.catch_warnings(action="ignore"):
            frame = read(gaps=True)
        if {"n_ok", "n_failed"} <= set(frame):
            return frame
        failed = (frame["status"] != "ok") if "status" in frame else None
        rest = [name for name in frame if name not in outputs]
        others = [name for name in rest if failed is not None and frame[name].isna().equals(failed)]
        if not others or frame.drop(columns=[*others, *outputs]).isna().any(axis=None):
            raise refusal from None
        return read(columns=list(frame.columns.drop(others)), gaps=outputs)


def _factors(
    frame: pd.DataFrame, outputs: list[str], factors: Mapping[str, Any] | Sequence[str] | None
) -> Mapping[str, Any]:
    if factors is None:
        if {"n_ok", "n_failed"} <= set(frame):
            raise InputError("This table has a row per point. Export the runs, without --points.")
        factors = [str(name) for name in frame if name not in (*outputs, *_BOOKKEEPING)]
        factors = _without_other_outputs(frame, factors)
    for name in [*outputs, *([] if isinstance(factors, Mapping) else factors)]:
        if name not in frame:
            raise InputError(f'There is no column "{name}". {suggest(name, map(str, frame))}')
    if not len(frame):
        raise InputError("The table has no rows.")
    check_distinct(outputs, factors)
    if isinstance(factors, Mapping):
        return factors
    return {name: _factor(frame[name]) for name in factors}


def _without_other_outputs(frame: pd.DataFrame, names: list[str]) -> list[str]:
    """Where a table numbers its points and replicates, what varies within a point is no factor."""
    if not {"point", "replicate"} <= set(frame):
        return names
    varies = frame.groupby("point")[names].nunique().gt(1).any()
    if others := [name for name in names if varies[name]]:
        warnings.warn(
            f"Left out, as not factors but outputs, since they vary within a point: {others}.",
            stacklevel=2,
        )
    elif "status" in frame and len(names) > 1 and frame["point"].is_unique:
        warnings.warn(
            f"Without replicates, further outputs cannot be told from factors. Taken as factors: "
            f"{names}. If one is an output, name the factors.",
            stacklevel=2,
        )
    return [name for name in names if not varies[name]]


def _ledger(frame: pd.DataFrame, outputs: list[str], experiment: Experiment) -> Ledger:
    region = experiment.region
    points, point = distinct_rows(region.encode(frame))
    values = {name: _numbers(frame[name]) for name in outputs}
    if empty := [name for name in outputs if np.isnan(values[name]).all()]:
        raise InputError(f'The output "{empty[0]}" holds no finite number.')

    ledger = Ledger(experiment)
    ledger.points.append(len(points), {"values": points})
    failed = np.isnan(list(values.values())).any(axis=0)
    columns = {"point": point, "replicate": occurrence(point), "choice": 0, "worker": 0}
    timing = {"started": np.nan, "seconds": np.nan}
    ledger.runs.append(len(frame), {"status": np.where(failed, ERROR, OK), **columns, **timing})
    ledger.set_outputs(values)
    for row in np.flatnonzero(failed).tolist():
        name = next(name for name in outputs if np.isnan(values[name][row]))
        ledger.failures.append(
            {"run": row, "message": f'"{name}" is empty or not a finite number.'}
        )
    return ledger


def _factor(column: pd.Series) -> Any:
    if column.isna().any():
        row = int(np.argmax(column.isna())) + 1
        raise InputError(f'The factor "{column.name}" is empty in row {row}. Fill it in.')
    levels = column.unique().tolist()
    if len(levels) == 1:
        return levels[0]
    if column.dtype.kind not in "iuf":
        _warn_of_near_twins(str(column.name), levels)
        return sorted(levels, key=str)
    if not np.isfinite(column).all():
        row = int(np.argmin(np.isfinite(column))) + 1
        raise InputError(f'The factor "{column.name}" is infinite in row {row}. Correct it.')
    whole = column.dtype.kind != "f" and max(levels) - min(levels) < 2**31
    return (designs.Integer if whole else designs.Continuous)(min(levels), max(levels))


def _warn_of_near_twins(name: str, levels: list[Any]) -> None:
    seen: dict[str, Any] = {}
    for level in levels:
        plain = " ".join(unicodedata.normalize("NFKC", str(level)).casefold().split()).strip(".")
        if (twin := seen.setdefault(plain, level)) != level:
            warnings.warn(
                f'The factor "{name}" has the levels "{twin}" and "{level}", which count as two. '
                "Spell them alike if they are one.",
                stacklevel=2,
            )
            return


def _numbers(column: pd.Series) -> Any:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (stray := np.isnan(numbers) & column.notna().to_numpy()).any():
        row = int(np.argmax(stray))
        raise InputError(f'The output "{column.name}" is {column.iloc[row]!r} in row {row + 1}.')
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _pair(ledger: Ledger, labels: pd.DataFrame, common: bool | None) -> None:
    """Number the replicates so that runs on one stream share a number."""
    point = ledger.runs["point"]
    for name in ("seed", "replicate"):
        if name not in labels:
            continue
        number, known = pd.factorize(labels[name], sort=True)
        # A run without a label is on a stream of its own.
        number[number < 0] = len(known) + np.arange((number < 0).sum())
        shared = number.max() + 1 < len(number)
        # A design may list a point twice, each time with replicates 1 to n. They are numbered on.
        if shared and not occurrence(run_keys(point, number)).any():
            ledger.runs["replicate"][:] = number
            common = name == "seed" if common is None else common
            break
    ledger.experiment = replace(ledger.experiment, common_random_numbers=bool(common))
