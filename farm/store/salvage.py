"""Takes runs back from the arrays, where the journal or the shelf has lost them.

A chunk is written whole, so one that is older than the rest ends in padding. A row that holds a
value in every array is therefore true, and one with a gap cannot be told from padding.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Ints, find_rows, occurrence, run_keys
from farm.core.ledger import Ledger
from farm.core.outcome import OK, Series
from farm.core.returned import has_value
from farm.store.arrays import Array, DamageError
from farm.store.format1 import status_codes
from farm.store.root import Root
from farm.store.view import DIMS, own_arrays


class Salvage:
    def __init__(self, path: Path, root: Root) -> None:
        self._path, self._root = path, root
        self._arrays = own_arrays(root)
        self._by_folder = {each.folder: each for each in self._arrays.values()}

    def restore_series(self, ledger: Ledger, unreadable: Mapping[str, Ints]) -> Ints:
        """Put back each series that the arrays still have. Returns the runs that are lost."""
        gone: set[int] = set()
        for name, rows in unreadable.items():
            cells, shelf = ledger.outputs[name], ledger.outputs.shelf
            lengths = cells["length"][rows].tolist()
            for row, series in zip(rows.tolist(), self._series(name, rows, lengths), strict=True):
                cell = shelf.put(series) if series else None
                # The journal has the checksum of the values, so only the very same ones pass.
                if cell and cell[0][1:] == cells[row]["values"].tolist()[1:]:
                    cells[row] = cell
                else:
                    gone.add(row)
        return np.array(sorted(gone), dtype=np.int64)

    def add_later_runs(self, ledger: Ledger) -> tuple[list[int], bool]:
        """Enter the runs past the ledger's last.

        Returns those of them that are lost, and whether the plan had to be given up.
        """
        count = self._arrays["status"].shape[0] if "status" in self._arrays else 0
        rows = np.arange(len(ledger.runs), count)
        runs: dict[str, NDArray[Any]] = {
            name: np.nan_to_num(self._column(name, rows).astype(float), nan=-1).astype(np.int64)
            for name in ("point", "replicate", "seed")
        }
        runs["seconds"] = self._column("seconds", rows).astype(float)
        runs["status"] = status_codes(self._column("status", rows))
        runs["origin"] = np.zeros(len(rows), np.int64)
        if "origin" in self._arrays and "origin" not in self._root.attributes["outputs"]:
            runs["origin"] = np.nan_to_num(self._column("origin", rows).astype(float)).astype(int)
        sound = (runs["status"] >= 0) & (runs["point"] >= 0) & (runs["replicate"] >= 0)
        seeds = ledger.seeds(runs["point"].clip(0), runs["replicate"].clip(0))
        keys = run_keys(runs["point"], runs["replicate"])
        # The seed follows from the point and the replicate, so it proves all three. Without it,
        # padding in those two would show as a run that is there twice.
        unseeded = (runs["seed"] <= 0) & (runs["origin"] == 0)
        if not occurrence(keys[sound]).any():
            runs["seed"][unseeded] = seeds[unseeded]
        sound &= (runs["seed"] == seeds) | (runs["origin"] > 0)
        ok = runs["status"] == OK
        outputs = {}
        for name in self._root.attributes.get("outputs", ()):
            outputs[name], given = self._output(name, rows)
            sound &= given | ~ok
        known = len(ledger.points)
        sound &= self._find_points(ledger, rows, runs["point"], sound)

        keys = run_keys(runs["point"], runs["replicate"])
        sound &= ~np.isin(keys, run_keys(ledger.runs["point"], ledger.runs["replicate"]))
        planned = run_keys(ledger.plan["point"], ledger.plan["replicate"]).tolist()
        choices = dict(zip(planned, ledger.plan["choice"].tolist(), strict=True))
        runs["choice"] = np.array([choices.get(key, -1) for key in keys.tolist()], dtype=np.int64)
        unplanned = sound & (runs["choice"] < 0)
        replanned = bool(unplanned.any() or len(ledger.points) > known or not planned)
        if replanned:
            runs["choice"][unplanned] = len(ledger.notes)
            ledger.notes.append({})
            plan = {name: runs[name][unplanned] for name in ("point", "replicate", "choice")}
            ledger.plan.append(int(unplanned.sum()), {**plan, "pending": False})
        chosen = np.flatnonzero(sound).tolist()
        entered = ledger.enter(
            {name: each[sound] for name, each in runs.items()},
            {name: [each[i] if ok[i] else None for i in chosen] for name, each in outputs.items()},
        )
        self._keep_messages(ledger, dict(zip(rows[sound].tolist(), entered.tolist(), strict=True)))
        return rows[~sound].tolist(), replanned

    def _keep_messages(self, ledger: Ledger, moved: Mapping[int, int]) -> None:
        first = len(ledger.runs) - len(moved)
        ledger.failures = [
            each | {"run": moved.get(each["run"], each["run"])}
            for each in ledger.failures
            if each["run"] < first or each["run"] in moved
        ]
        explained = ledger.messages()
        for row in np.flatnonzero(ledger.runs["status"] != OK).tolist():
            if row not in explained:
                ledger.failures.append({"run": row, "message": "Its message was lost in damage."})

    def _find_points(
        self, ledger: Ledger, rows: Ints, point: Ints, sound: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """Add points that the ledger lacks, from the factors. Returns which rows have a point."""
        known, region = len(ledger.points), ledger.region
        found = point < known
        columns = {name: self._column(name, rows, proven=True) for name in region.names}
        complete = np.all([each == each for each in columns.values()], axis=0) & sound & ~found
        numbers, first = np.unique(point[complete], return_index=True)
        stored = point.copy()
        for number, i in zip(numbers.tolist(), np.flatnonzero(complete)[first], strict=True):
            try:
                values = region.encode({name: [each[i]] for name, each in columns.items()})
            except ValueError:
                continue
            # Points that had no run leave no trace, so later ones may get lower numbers.
            if (place := int(find_rows(ledger.points["values"], values)[0])) < 0:
                place = len(ledger.points)
                ledger.points.append(1, {"values": values})
            point[stored == number], found[stored == number] = place, True
        return found

    def _output(self, name: str, rows: Ints) -> tuple[Any, NDArray[np.bool_]]:
        if name in self._arrays and len(self._arrays[name].shape) > 1:
            series = self._series(name, rows, None)
            return series, np.array([each is not None for each in series], dtype=bool)
        values = self._column(name, rows)
        if name not in self._arrays or self._arrays[name].data_type != "string":
            values = values.astype(float)
        return values, has_value(values) & (values == values)

    def _column(self, name: str, rows: Ints, *, proven: bool = False) -> NDArray[Any]:
        """NaN where a chunk cannot be read, and with `proven` where it may be padding."""
        if not (array := self._arrays.get(name)):
            return np.full(len(rows), np.nan, object)
        values, whole, _ = array.read(self._path)
        if proven and array.data_type != "float64":
            for index in array.chunks:
                written = np.flatnonzero(values[array.rows(index)].astype(bool))
                whole[array.rows(index)][written[-1] + 1 if len(written) else 0 :] = False
        return np.asarray(np.where(whole, values.astype(object), np.nan)[rows])

    def _series(self, name: str, rows: Ints, lengths: list[int] | None) -> list[Series | None]:
        found: list[Series | None] = [None] * len(rows)
        array = self._arrays.get(name)
        if not array or len(array.shape) < 2:
            return found
        stamps = self._by_folder.get(array.attributes.get("coordinates", ""))
        shared = [self._coordinates(dim) for dim in array.dims[2 if stamps else 1 :]]
        if any(each is None for each in shared):
            return found
        for index in np.unique(rows[rows < array.shape[0]] // array.chunk[0]).tolist():
            within = array.rows(index)
            try:
                chunk = array.read_chunk(self._path, index)
                own = _rows_of(self._path, stamps, within) if stamps else None
            except DamageError:
                continue
            for i in np.flatnonzero((rows >= within.start) & (rows < within.stop)).tolist():
                row = rows[i] - within.start
                coords = shared if own is None else [own[row], *shared]
                dims = tuple(array.attributes[DIMS])
                found[i] = _trimmed(chunk[row], dims, coords, lengths[i] if lengths else None)
        return found

    def _coordinates(self, folder: str) -> NDArray[Any] | None:
        if not (array := self._by_folder.get(folder)):
            return None
        values, whole, _ = array.read(self._path)
        values = values.astype(str) if array.data_type == "string" else _dated(array, values)
        # Padding would repeat, or be no number.
        sound = whole.all() and len(np.unique(values)) == len(values) and (values == values).all()
        return values if sound else None


def _rows_of(path: Path, array: Array, rows: slice) -> NDArray[Any]:
    indices = range(rows.start // array.chunk[0], (rows.stop - 1) // array.chunk[0] + 1)
    values = np.concatenate([array.read_chunk(path, index) for index in indices])
    return _dated(array, values[rows.start % array.chunk[0] :])


def _dated(array: Array, values: NDArray[Any]) -> NDArray[Any]:
    return values.view("M8[ns]") if "calendar" in array.attributes else values


def _trimmed(
    values: NDArray[Any], dims: tuple[str, ...], coords: list[Any], length: int | None
) -> Series | None:
    """A row of the grid as the run's own series: without the steps that other runs brought."""
    given = np.isfinite(values).reshape(len(values), -1).any(axis=1)
    if not given.any() or (coords[0][given] != coords[0][given]).any():
        return None
    steps = np.flatnonzero(given)
    if length and len(steps) < length:  # It had gaps of its own.
        steps = np.arange(min(length, len(values)))
    return Series(values[steps], dims, (coords[0][steps], *coords[1:]))
