"""What the model has returned: a column for each output, of numbers, labels or series."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Ints
from farm.core.curves import Curves
from farm.core.growing import GrowingTable
from farm.core.outcome import STEP, Series, Value
from farm.core.shelf import CELL, Axes, Shelf
from farm.errors import InputError

NUMBER, LABEL, SERIES = "f", "O", "V"
"""An output's kind is that of its column's type."""
MISSING = {NUMBER: np.array(np.nan), LABEL: np.array("", dtype=object), SERIES: np.zeros((), CELL)}
Form = tuple[tuple[str, str], ...]
"""A series' dimensions, each with what it is indexed by."""
_BARE: Form = ((STEP, "numbers"),)


class Returned(GrowingTable):
    """Whatever the order in which runs arrive, the same runs give the same columns.

    So an output that is both numbers and series becomes series, in which a number is one step.
    One that is both text and something else becomes two, the text being `<output>_text`.
    """

    def __init__(self, shelf: Shelf | None = None) -> None:
        super().__init__({})
        self.shelf = shelf or Shelf()
        self._forms: dict[str, Form] = {}
        self._counts: dict[str, int] = {}
        self._counted = 0
        """The rows that `_counts` covers."""

    def kind(self, name: str) -> str:
        return self[name].dtype.kind

    def of_kind(self, kind: str) -> dict[str, NDArray[Any]]:
        return {name: each for name, each in self.views().items() if each.dtype.kind == kind}

    def curves(self) -> dict[str, Curves]:
        return {name: Curves(cells, self.shelf) for name, cells in self.of_kind(SERIES).items()}

    def counts(self) -> dict[str, int]:
        """For each output, the number of runs that gave it."""
        known = self._counts if self._counted else {}
        self._counts = {
            name: known.get(name, 0) + int(has_value(each[self._counted :]).sum())
            for name, each in self.views().items()
        }
        self._counted = len(self)
        return self._counts

    def column(self, name: str, rows: Ints) -> Any:
        """These runs' values, in the form that `write` takes."""
        if self.kind(name) == SERIES:
            return Curves(self[name], self.shelf).each(rows)
        return self[name][rows]

    def check(self, name: str, value: Value) -> None:
        """Refuse a value that does not go with the output's others. The first sets the form."""
        if isinstance(value, Series):
            form = _form(value)
        elif isinstance(value, str) or math.isnan(value):
            return
        else:
            form = _BARE
        known = self._forms.get(name) or self._find_form(name) or form
        if self._forms.setdefault(name, known) != form:
            raise InputError(
                f'"{name}" is {_spelt(form)} here, but {_spelt(known)} in earlier runs. '
                "Return it in one form, or as None where a run has none."
            )

    def write(self, rows: Ints, columns: Mapping[str, Any]) -> list[int]:
        """Give these rows just these outputs. Returns any other rows that changed."""
        for name in self.names:
            self[name][rows] = MISSING[self.kind(name)]
        return self.set(rows, columns)

    def set(self, rows: Ints, columns: Mapping[str, Any]) -> list[int]:
        """Each column is an array of numbers, or a list of values."""
        changed: list[int] = []
        for name, given in columns.items():
            if name not in self:
                self.put(name, MISSING[NUMBER])
            for kind, (where, values) in _by_kind(given).items():
                target = self._make_room(name, kind, changed)
                if self.kind(target) == SERIES:
                    values = self._cells(values)
                self[target][rows[where]] = values
        if changed or rows.min(initial=self._counted) < self._counted:
            self._counted = 0
        return changed

    def _make_room(self, name: str, kind: str, changed: list[int]) -> str:
        """The column for values of this kind, made ready to take them."""
        present = self.kind(name)
        if kind == present or (kind, present) == (NUMBER, SERIES):
            return name
        old = self[name]
        rows = np.flatnonzero(has_value(old))
        text = f"{name}_text"
        if kind == LABEL and len(rows):
            if text not in self:
                self.put(text, MISSING[LABEL])
            return self._make_room(text, LABEL, changed)
        self.put(name, MISSING[kind])
        if len(rows) and present == LABEL:
            if text not in self:
                self.put(text, MISSING[LABEL])
            self[self._make_room(text, LABEL, changed)][rows] = old[rows]
        elif len(rows):
            self[name][rows] = self._cells(old[rows])
        changed += rows.tolist()
        return name

    def _cells(self, values: Iterable[Any]) -> NDArray[Any]:
        series = (each if isinstance(each, Series) else Series(np.array([each])) for each in values)
        return np.array([self.shelf.put(each) for each in series], CELL)

    def _find_form(self, name: str) -> Form | None:
        if name not in self or self.kind(name) == LABEL or not has_value(self[name]).any():
            return None
        if self.kind(name) == NUMBER:
            return _BARE
        cell = self[name][np.argmax(has_value(self[name]))]
        return _form(self.shelf.axes(cell["axes"].tolist()))


def has_value(column: NDArray[Any]) -> NDArray[np.bool_]:
    if column.dtype.kind == SERIES:
        return np.asarray(column["length"] > 0)
    return np.asarray(column != "" if column.dtype.kind == LABEL else np.isfinite(column))


def _by_kind(given: Sequence[Any] | NDArray[Any]) -> dict[str, tuple[Any, Any]]:
    """The values of each kind, and where they stand. Missing ones are left out."""
    numeric = isinstance(given, np.ndarray) and given.dtype.kind in "fiub"
    if numeric or set(map(type, given)) <= {float}:
        numbers = np.asarray(given, dtype=float)
        where = np.isfinite(numbers)
        return {NUMBER: (where, numbers[where])} if where.any() else {}
    found: dict[str, tuple[Any, Any]] = {}
    for i, value in enumerate(given):
        kind = SERIES if isinstance(value, Series) else LABEL if isinstance(value, str) else NUMBER
        if value not in (None, "") and (kind != NUMBER or math.isfinite(value)):
            places, values = found.setdefault(kind, ([], []))
            places.append(i)
            values.append(value)
    return found


def _form(series: Series | Axes) -> Form:
    words = {"U": "texts", "M": "dates"}
    kinds = ("" if each is None else each.dtype.kind for each in series.coords)
    return tuple(zip(series.dims, (words.get(kind, "numbers") for kind in kinds), strict=True))


def _spelt(form: Form) -> str:
    if form == _BARE:
        return "a number or a plain series"
    return "a series along " + " and ".join(f'"{dim}" ({index})' for dim, index in form)
