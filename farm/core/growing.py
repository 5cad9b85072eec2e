"""A table in memory that only grows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class GrowingTable:
    """Columns that grow at the end, so that a view taken earlier stays valid."""

    def __init__(
        self,
        columns: Mapping[str, DTypeLike],
        row: tuple[int, ...] = (),
        defaults: Mapping[str, Any] | None = None,
    ) -> None:
        self._columns = {name: np.empty((0, *row), dtype) for name, dtype in columns.items()}
        self._defaults = dict(defaults or {})
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name][: self._length]

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def views(self) -> dict[str, NDArray[Any]]:
        return {name: self[name] for name in self._columns}

    def append(self, rows: int, values: Mapping[str, Any]) -> None:
        end = self._length + rows
        for name, column in self._columns.items():
            if end > len(column):
                grown = np.empty((max(end, 2 * len(column)), *column.shape[1:]), column.dtype)
                grown[: self._length] = column[: self._length]
                column = self._columns[name] = grown
            column[self._length : end] = values[name] if name in values else self._defaults[name]
        self._length = end

    def put(self, name: str, default: NDArray[Any]) -> None:
        """Add a column, or replace one, with `default` in every row and in any that gives none."""
        self._defaults[name] = default
        self._columns[name] = np.full(self._length, default, default.dtype)
