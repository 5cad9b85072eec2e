"""A table's columns, from a file or from memory, and what each is for."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from farm.errors import InputError, suggest
from farm.files.layouts import Roles, archived_results, ema_frame, roles_of
from farm.files.tables import OpenTable
from farm.files.text import fold

Table = (
    pd.DataFrame
    | Mapping[str, Any]
    | Sequence[Mapping[str, Any]]
    | tuple[pd.DataFrame, Mapping[str, Any]]
    | str
    | os.PathLike[str]
)

_RUN = re.compile(
    r"(run|trial|eval|evaluation|sim|simulation|experiment|case|sample|row)(number|no|nr|num|id|index)"
    r"|run|trial|id|index|unnamed0"
)
_REPLICATE = re.compile(
    r"(rep|replicate|replication|repetition|repeat|iteration)(number|no|nr|id)?"
)
_SEED = re.compile(r"(random|rng)?seed")
_STEP = re.compile(r"(time)?steps?|ticks?|time|t|day|week|month|year|period|generation")
_AGENT = re.compile(r"agent(id)?")


class Source:
    """`wanted` are the names that the user has given, which are never bookkeeping.

    A file's columns are spelt as those and the `usual` names are, if they differ only in form.
    """

    def __init__(
        self, table: Table, wanted: Collection[str], usual: Collection[str], **reading: Any
    ) -> None:
        self.path = Path(table).expanduser() if isinstance(table, str | os.PathLike) else None
        self._file: OpenTable | None = None
        if self.path and not (table := archived_results(self.path)):  # type: ignore[assignment]
            self._file = OpenTable(self.path, [*wanted, *usual], **reading)
            self.names = self._file.names
        else:
            self._frame = _as_frame(table)
            self.names = list(self._frame.columns)
        known = roles_of(self.names)
        self.by_tool = known is not None
        roles = self._shortened(known, wanted) if known else _guessed(self.names)
        marks: dict[str, Any] = {
            key: None for key, name in vars(roles).items() if name in roles.marks and name in wanted
        }
        self.roles = replace(roles, **marks)

    def read(
        self,
        columns: Sequence[str] | None,
        *,
        numeric: Collection[str] = (),
        text: Collection[str] = (),
        missing: Collection[str] = (),
    ) -> pd.DataFrame:
        """The columns, by default all, with any gaps. `missing` are words for a numeric one's."""
        if self._file:
            return self._file.read(columns, numeric=numeric, text=text, quiet=True, missing=missing)
        for name in [*(columns or ()), *numeric]:
            if name not in self.names:
                raise InputError(f'There is no column "{name}". {suggest(name, self.names)}')
        if not len(self._frame):
            raise InputError("The table has no rows.")
        frame = self._frame[list(self.names if columns is None else columns)]
        return frame.assign(**{name: _numbers(frame[name], missing) for name in numeric})

    def has_numbers(self, name: str) -> bool:
        """Whether a column is of single numbers, and not of labels or of lists."""
        if self._file:
            return self._file.has_numbers(name)
        if name not in self.names or self._frame[name].dtype.kind in "iufb":
            return True
        cells = self._frame[name].dropna().astype(object)
        single = cells[[np.ndim(cell) == 0 for cell in cells]]
        return not len(cells) or bool(pd.to_numeric(single, errors="coerce").notna().any())

    def row(self, index: int) -> int:
        """As the user's editor numbers it."""
        return self._file.rows[index] if self._file else index + 1

    def refuse_gaps(self, name: str) -> None:
        """Raise for the first empty cell of a factor."""
        if self._file:
            self._file.read([name])
        row = int(np.argmax(self._frame[name].isna())) + 1
        raise InputError(f'The factor "{name}" is empty in row {row}. Fill it in.')

    def _shortened(self, roles: Roles, wanted: Collection[str]) -> Roles:
        """Columns lose the tool's prefix, unless the user spells them with it."""
        short: dict[str, str] = {}
        for name, new in roles.short.items():
            if name not in wanted and new not in (*self.names, *short.values()):
                short[name] = new
        self.names[:] = [short.get(name, name) for name in self.names]
        if not self._file:
            self._frame = self._frame.rename(columns=short)
        factors = roles.factors and [short.get(name, name) for name in roles.factors]
        return replace(roles, factors=factors)


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, tuple) and len(table) == 2 and isinstance(table[0], pd.DataFrame):
        table = ema_frame(*table)
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The table will not do ({error}). Give a file, a DataFrame or a mapping of columns."
        ) from None
    names = [
        "_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f'Two columns are named "{twice}". Rename one.')
    return frame.set_axis(names, axis="columns").reset_index(drop=True)


def _guessed(names: Sequence[str]) -> Roles:
    """The roles that names suggest. Their columns' contents have yet to bear them out."""

    def find(pattern: re.Pattern[str], own: str = "") -> str | None:
        found = (name for name in names if pattern.fullmatch(re.sub(r"\W", "", fold(name))))
        return own if own in names else next(found, None)

    run = find(_RUN, "run") or next((name for name in names if name == "#"), None)
    marks = find(_STEP), find(_AGENT), find(_REPLICATE, "replicate"), find(_SEED, "seed")
    return Roles(run, *marks)


def _numbers(column: pd.Series, missing: Collection[str]) -> Any:
    if column.dtype.kind not in "iufb":
        column = column.astype(object).where(~column.isin(list(missing)))
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (stray := np.isnan(numbers) & column.notna().to_numpy()).any():
        row = int(np.argmax(stray))
        raise InputError(
            f'The output "{column.name}" is {column.iloc[row]!r} in row {row + 1}. Correct it, '
            "or if it marks a failed run, give it as missing."
        )
    return numbers
