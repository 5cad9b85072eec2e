"""A result made from a plain table of runs that were done elsewhere."""

import copy
import os
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from farm._siblings import designs
from farm.errors import InputError, suggest, users_input
from farm.experiment import Experiment
from farm.files.tables import read_table
from farm.ledger import Ledger
from farm.names import RUN_COLUMNS, check_distinct
from farm.outcome import ERROR, OK
from farm.result import Result
from farm.rows import Ints, distinct_rows, occurrence, run_keys
from farm.strategies.base import Stop
from farm.strategies.sequential import Sequential

_BOOKKEEPING = (*RUN_COLUMNS, "run")


def from_table(
    table: pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str],
    output: str | Sequence[str],
    factors: Mapping[str, Any] | Sequence[str] | None = None,
    *,
    constraints: Any = (),
    common_random_numbers: bool = False,
    **reading: str | None,
) -> Result:
    """A result from a table with a row per run; rows with equal factors are replicates.

    `output` names one or more columns. `factors` names others, or describes them as `farm.run`
    takes them; by default they are all the rest. Under `common_random_numbers`, runs pair up by
    the column `replicate`, or else by their order within each point. `reading` settles an
    ambiguous file by its `decimal` mark, `encoding` or `sheet`.
    """
    outputs = [output] if isinstance(output, str) else list(output)
    factors = [factors] if isinstance(factors, str) else factors
    path = None
    if isinstance(table, str | os.PathLike):
        path, frame = Path(table), _read(Path(table), outputs, factors, reading)
    else:
        frame = pd.DataFrame(table).rename(columns=str)
    with users_input(path):
        region = designs.Region(_factors(frame, outputs, factors), constraints)
        experiment = Experiment(
            region, {"kind": "fixed", "design": "lhs"}, common_random_numbers=common_random_numbers
        )
        result = Result(_ledger(frame, outputs, experiment))
    # The reader of files has said so already, by the file's own row numbers.
    if not path and (failures := result._ledger.failures):
        warnings.warn(
            f"{failures[0]['message'][:-1]} in row {failures[0]['run'] + 1}. "
            f"Such values are left out; {len(failures):,} of the rows have one.",
            stacklevel=2,
        )
    return result


def next_runs(result: Result, count: int) -> pd.DataFrame:
    """The runs that the default sequential design would add, a row each."""
    ledger = copy.deepcopy(result._ledger)
    ledger.experiment = replace(ledger.experiment, budget=len(ledger.runs) + count)
    planner = Sequential().planner(ledger.history())
    while ledger.pending < count:
        answer = planner.ask(ledger.history(), count - ledger.pending)
        if isinstance(answer, Stop):
            warnings.warn(answer.detail, stacklevel=2)
        if isinstance(answer, Stop) or not answer:
            break
        for choice in answer:
            ledger.add(choice)
    points = ledger.points["values"][ledger.history().pending.point[:count]]
    return pd.DataFrame(ledger.experiment.region.decode(points))


def _read(
    path: Path, outputs: list[str], factors: Iterable[str] | None, reading: Mapping[str, Any]
) -> pd.DataFrame:
    text = []
    if isinstance(factors, Mapping):
        with users_input():
            region = designs.Region(factors)
        factors, text = region.names, [region.names[j] for j in region.categorical]
    return read_table(
        path,
        text=text,
        columns=None if factors is None else [*factors, *outputs],
        optional=_BOOKKEEPING if factors is None else ["replicate"],
        numeric=outputs,
        gaps=[*outputs, "seconds"],
        **reading,
    )


def _factors(
    frame: pd.DataFrame, outputs: list[str], factors: Mapping[str, Any] | Sequence[str] | None
) -> Mapping[str, Any]:
    if factors is None:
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
    columns = {"point": point, "replicate": _replicates(frame, point), "choice": 0, "worker": 0}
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


def _replicates(frame: pd.DataFrame, point: Ints) -> Ints:
    if "replicate" not in frame:
        return occurrence(point)
    replicate = pd.factorize(frame["replicate"], sort=True, use_na_sentinel=False)[0]
    repeated = occurrence(run_keys(point, replicate)) > 0
    # A design may list a point twice, each time with replicates 1 to n. Number them on.
    return occurrence(point) if repeated.any() else replicate.astype(np.int64)
