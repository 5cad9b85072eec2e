"""What `start_from` names, read as runs: from other stores, and from tables."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from farm.common.rows import Floats
from farm.common.settings import check_keys
from farm.core.experiment import Experiment, model_names
from farm.core.ledger import UNKNOWN_SEED, Ledger
from farm.errors import InputError
from farm.result import Result
from farm.store.reader import read_ledger
from farm.tables.runs import read_runs

_OPTIONS = ("output", "missing", "decimal", "encoding", "sheet")


@dataclass(frozen=True)
class Offered:
    """A source's runs. Each array has a row per run."""

    factors: Mapping[str, NDArray[Any]]
    outputs: Mapping[str, Any]
    errors: Mapping[str, Floats]
    runs: Mapping[str, NDArray[Any]]
    """At least `status` and `seed`."""
    messages: Mapping[int, str]
    has_constants: bool = False
    """Whether it lists all that the model was given. A table seldom lists what never varied."""


@dataclass(frozen=True)
class Source:
    given: Any
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, entry: Any) -> "Source":
        """A table may come with the settings of `from_table`, as in {"table": …, "missing": -1}."""
        if isinstance(entry, Mapping) and isinstance(
            entry.get("table"), str | os.PathLike | pd.DataFrame
        ):
            check_keys(entry, ["table", *_OPTIONS], "start_from")
            return cls(entry["table"], {key: entry[key] for key in _OPTIONS if key in entry})
        return cls(entry)

    @property
    def path(self) -> Path | None:
        if isinstance(self.given, Result):
            return self.given.store
        return Path(self.given).expanduser() if isinstance(self.given, str | os.PathLike) else None

    @property
    def name(self) -> str:
        return str(self.path or "a table in memory")

    def key(self, store: Path) -> str:
        """The same from whichever folder the experiment is started."""
        if not self.path:
            return ""
        try:
            return Path(os.path.relpath(self.path.resolve(), store.resolve().parent)).as_posix()
        except ValueError:  # On another drive.
            return str(self.path.resolve())

    def read(self, ledger: Ledger, parameters: Sequence[str]) -> Offered:
        """`parameters` are the model's, which a table may have as columns though no factors."""
        if isinstance(self.given, Result):
            return _from_ledger(self.given.ledger, ledger.experiment, self.name)
        if self.path and (self.path.is_dir() or self.path.suffix == ".zarr"):
            return _from_ledger(read_ledger(self.path), ledger.experiment, self.name)
        return self._from_table(ledger, parameters)

    def _from_table(self, ledger: Ledger, parameters: Sequence[str]) -> Offered:
        region, options = ledger.experiment.region, dict(self.options)
        output = options.pop("output", None)
        outputs = [output] if isinstance(output, str) else output
        returned = ledger.own_outputs()
        optional = [name for name in parameters if name not in (*returned, *(outputs or ()))]
        table = read_runs(
            self.given,
            outputs,
            region,
            optional=[*optional, *region.names],
            likely=returned,
            **options,
        )
        if table.unnamed:
            raise InputError(
                f'Its runs differ in "{table.unnamed[0]}", which is no factor here. '
                "Add it to the factors, or keep only the rows of one value."
            )
        seeds = pd.to_numeric(
            table.labels.get("seed", pd.Series(np.nan, table.factors.index)), errors="coerce"
        )
        known = ((seeds % 1 == 0) & seeds.between(0, 2**53)).to_numpy()
        runs = {
            "status": table.status,
            "seed": np.where(known, seeds, UNKNOWN_SEED).astype(np.int64),
        }
        factors = {str(name): column.to_numpy() for name, column in table.factors.items()}
        return Offered(factors, table.outputs, table.errors, runs, table.messages)


def sources_in(start_from: Any) -> list[Source]:
    listed = isinstance(start_from, list | tuple) and bool(start_from)
    # Mesa gives a list of rows, and EMA Workbench a pair of experiments and outcomes.
    if listed and isinstance(start_from[0], Mapping) and "RunId" in start_from[0]:
        listed = False
    if listed and [type(each) for each in start_from] == [pd.DataFrame, dict]:
        listed = isinstance(start_from, list)
    if start_from is None or (isinstance(start_from, list | tuple) and not start_from):
        return []
    return [Source.of(entry) for entry in (start_from if listed else [start_from])]


def _from_ledger(other: Ledger, ours: Experiment, name: str) -> Offered:
    theirs = other.experiment.model
    if theirs and len(set(names := model_names(theirs, ours.model))) > 1:
        raise InputError(
            f"Its runs are of the model {names[0]}, not {names[1]}. If the two are one model, "
            "export its runs and start from that table."
        )
    if theirs and theirs["source"] != ours.model["source"]:
        warnings.warn(
            f"The runs of {name} were made with another source of the model {theirs['name']}. "
            "If that gave other outputs, they do not belong here.",
            stacklevel=2,
        )
    rows = np.arange(len(other.runs))
    runs = {key: other.runs[key] for key in ("status", "seed", "seconds")}
    return Offered(
        other.region.decode(other.points["values"][other.runs["point"]]),
        {key: other.outputs.column(key, rows) for key in other.outputs.names},
        other.errors.views(),
        runs,
        other.messages(),
        has_constants=bool(theirs),
    )
