"""The Zarr arrays, which show the journal's runs to other programs. simfarm can always remake them.

New rows go past the arrays' stated ends, where no reader looks, and an array that changes its form
is written beside its old self. The root's consolidated metadata is replaced last. So a reader of
that metadata always sees one whole commit.
"""

import json
import math
import re
import shutil
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from hashlib import blake2b
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farm.core.curves import Curves, Grid, begins
from farm.core.ledger import Ledger
from farm.core.variables import Variable, variables
from farm.store import disk
from farm.store.arrays import Array, DamageError, data_type, group_file, storable
from farm.store.root import BOOKS, Root

NAME, DIMS = "simfarm_name", "simfarm_dims"
"""Attributes with an array's real name, and the names that the model gave its dimensions."""
# The last chunk is rewritten as runs arrive, so it is small; but clusters ration files, so a large
# experiment gets larger ones. A chunk of series holds as many numbers as 32 of single values.
_ROWS, _MANY_RUNS, _MORE_ROWS, _SERIES_WEIGHT = 1024, 2**18, 8192, 32
_TIME = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_UNSAFE = re.compile(r'[/\\:*?"<>|]|%(?=[0-9A-F]{2})|^[.\s]|^_(?=_)|[.\s]$')
_RESERVED = re.compile(rf"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?|{BOOKS}|zarr\.json")
_LONGEST_FOLDER = 200
_CHUNK_FILE = re.compile(r"(c\.)?\d+(\.0)*")


class Snapshot:
    """A ledger's runs at one commit. Taking it costs next to nothing."""

    def __init__(self, ledger: Ledger, commit: int) -> None:
        self.commit = commit
        self.large = max(len(ledger.plan), len(ledger.runs)) > _MANY_RUNS
        self.outputs: dict[str, NDArray[Any] | Curves] = {**ledger.outputs.views()}
        self.outputs |= ledger.outputs.curves()
        self._errors = {f"{name}_se": each for name, each in ledger.errors.views().items()}
        self._rest = ledger.region, ledger.points["values"], ledger.runs.views()
        self._declared = ledger.experiment.outputs

    def variables(self) -> dict[str, Variable]:
        return variables(*self._rest, self.outputs | self._errors, self._declared)


class _Shown(NamedTuple):
    array: Array
    grid: Grid | None


class View:
    def __init__(self, path: Path, root: Root) -> None:
        self._path, self._root = path, root
        self._shown: dict[str, _Shown] = {}
        """The arrays that are known to be right, by their real names."""
        self._found = own_arrays(root)
        """Those that the root lists, right or not."""
        self._described: Mapping[str, Any] = {}
        self._outdated = {each.folder for each in self._found.values()}
        self._strangers = {
            folder: metadata
            for folder, metadata in root.members.items()
            if folder not in self._outdated and folder.partition("/")[0] != BOOKS
        }

    def faults(
        self, snapshot: Snapshot, unsure: Collection[int] = (), largest: float = math.inf
    ) -> list[str]:
        """Compare the arrays with the runs, but for rows that may have changed since.

        Those that are found right are kept by `show`, and the others are written anew.
        Of a series with more numbers than `largest`, only the files' presence is checked.
        """
        faults, current = [], self._root.commit == snapshot.commit
        wanted = snapshot.variables()
        suspects = {}
        for name, variable in wanted.items():
            array = self._found.get(name)
            if array and _fits(array, variable):
                suspects[name] = array
            elif current or (array and array.shape[0] > variable.shape[0]):
                faults.append(f'{self._path / "zarr.json"} does not describe "{name}" rightly')
        for index, name in _by_rows({name: each.chunks for name, each in suspects.items()}):
            if array := suspects.get(name):
                thorough = not wanted[name].grid or math.prod(array.shape) <= largest
                if fault := self._fault(array, index, wanted[name], unsure, thorough):
                    faults.append(fault)
                    del suspects[name]
        self._shown = {name: _Shown(array, wanted[name].grid) for name, array in suspects.items()}
        return faults

    def show(
        self, snapshot: Snapshot, changed: Collection[int], attributes: Mapping[str, Any]
    ) -> None:
        wanted = snapshot.variables()
        folders = _folders(wanted, {name: each.folder for name, each in self._found.items()})
        shown, work = {}, {}
        for name, variable in wanted.items():
            array, kept = self._array(name, folders, variable, snapshot.large)
            indices = set(array.chunks[kept // array.chunk[0] :] if kept < array.shape[0] else ())
            if array.dims[0] == "run":
                indices |= {row // array.chunk[0] for row in changed if row < kept}
            shown[name], work[name] = _Shown(array, variable.grid), indices
            if name not in self._shown:
                disk.make_folder(self._path / array.folder)

        def chunks(names: Collection[str]) -> Iterator[tuple[Path, bytes]]:
            for index, name in _by_rows({name: work[name] for name in names}):
                array = shown[name].array
                rows = storable(wanted[name].rows(array.rows(index)))
                yield self._path / array.file(index), array.encode(rows)

        # A retried run is rewritten in place, so its status must wait for its outputs.
        last = ["status"] if changed else []
        waiting = list(chunks(last))
        disk.write_all(chunks([name for name in work if name not in last]))
        disk.write_all(waiting)
        forms = {name: replace(each.array, shape=()) for name, each in shown.items()}
        reformed = forms != {k: replace(each, shape=()) for k, each in self._found.items()}
        self._publish(shown, {**attributes, "commit": snapshot.commit})
        if reformed:
            self.describe()

    def describe(self) -> None:
        """Bring each array's own metadata up to date, for readers that ignore the root's."""
        files = {
            self._path / folder / "zarr.json": json.dumps(metadata).encode()
            for folder, metadata in self._described.items()
            if (self._path / folder).is_dir()
        }
        # As an empty array, the folder's other files draw no warning from Zarr's own listings.
        files[self._path / BOOKS / "zarr.json"] = group_file({})
        empty = json.dumps(Array("", "bool", ("nothing",), (0,), (1,)).metadata()).encode()
        for folder in (self._path / BOOKS).iterdir():
            if folder.name in ("journal", "series"):
                files[folder / "zarr.json"] = empty
        disk.write_all((path, raw) for path, raw in files.items() if not _holds(path, raw))

    def clear_up(self) -> None:
        """Remove what the root no longer lists. A reader that opened it earlier may need that."""
        arrays = {each.array.folder: each.array for each in self._shown.values()}
        for folder in self._outdated - arrays.keys():
            shutil.rmtree(self._path / folder, ignore_errors=True)
        self._outdated = set(arrays)
        for folder, array in arrays.items():
            listed = {Path(array.file(index)).name for index in array.chunks}
            for file in (self._path / folder).iterdir():
                name = file.name.removesuffix(disk.PARTIAL)
                if file.name not in listed and (name != file.name or _CHUNK_FILE.fullmatch(name)):
                    file.unlink()

    def _array(
        self, name: str, folders: Mapping[str, str], variable: Variable, large: bool
    ) -> tuple[Array, int]:
        """The array for a variable, and how many of its rows are in place already."""
        empty = variable.rows(slice(0, 0))
        attributes = {**variable.attributes, **(_TIME if empty.dtype.kind == "M" else {})}
        if "coordinates" in attributes:
            attributes["coordinates"] = folders[attributes["coordinates"]]
        if empty.dtype.kind != "M" and "units" in attributes:
            attributes["unit"] = attributes.pop("units")  # xarray takes "days" for a time span.
        attributes[NAME] = name
        if variable.grid and not variable.is_coordinate:
            attributes[DIMS] = list(variable.grid.dims)
        dims = tuple(folders.get(dim) or _escaped(dim) for dim in variable.dims)
        old, found = self._shown.get(name), self._found.get(name)
        rows = _MORE_ROWS if large else _ROWS
        grows = old and _fits(old.array, variable) and _extends(variable.grid, old.grid)
        if old and grows and old.array.chunk[0] >= _chunk(old.array.chunk, dims, rows)[0]:
            array = replace(old.array, dims=dims, shape=variable.shape, attributes=attributes)
            return array, old.array.shape[0]
        # Series that have outgrown their chunks once will do so again, so they get room to spare.
        shape = variable.shape
        if found and len(found.chunk) == len(shape):
            pairs = zip(shape, found.chunk, strict=True)
            shape = tuple(2 * size if size > room else size for size, room in pairs)
        other_keys = bool(found and not found.other_keys)
        form = data_type(empty), dims, variable.shape, _chunk(shape, dims, rows)
        return Array(folders[name], *form, attributes, other_keys), 0

    def _fault(
        self, array: Array, index: int, variable: Variable, unsure: Collection[int], thorough: bool
    ) -> str | None:
        file, rows = self._path / array.file(index), array.rows(index)
        if not thorough:
            return None if file.exists() else f"{file} is missing"
        try:
            found = array.read_chunk(self._path, index)
        except DamageError as error:
            return str(error)
        right = storable(variable.rows(rows))
        if right.shape != found.shape:
            return f"{self._path / 'zarr.json'} is older than the rest"
        wrong = found != right
        if right.dtype.kind == "f":
            wrong &= ~(np.isnan(found) & np.isnan(right))
        wrong_rows = rows.start + np.flatnonzero(wrong.reshape(len(wrong), -1).any(axis=1))
        if all(row in unsure for row in wrong_rows.tolist()):
            return None
        return f"{file} is older than the rest, or was changed"

    def _publish(self, shown: dict[str, _Shown], attributes: Mapping[str, Any]) -> None:
        arrays = {name: each.array for name, each in shown.items()}
        members = {each.folder: each.metadata() for each in arrays.values()}
        sizes = {
            d: n for each in arrays.values() for d, n in zip(each.dims, each.shape, strict=True)
        }
        # A variable that the user added stays, and grows with the others.
        for folder, metadata in self._strangers.items():
            if dims := metadata.get("dimension_names"):
                shape = [sizes.get(d, n) for d, n in zip(dims, metadata["shape"], strict=True)]
                metadata = metadata | {"shape": shape}
            members.setdefault(folder, metadata)
        root = group_file({**self._root.attributes, **attributes}, members)
        disk.write_all([(self._path / "zarr.json", root)])
        self._shown, self._found = shown, arrays
        self._described = {k: v for k, v in members.items() if v.get("node_type") == "array"}
        self._outdated |= {each.folder for each in arrays.values()}


def own_arrays(root: Root) -> dict[str, Array]:
    """The arrays that simfarm wrote, by their real names."""
    found = {}
    for folder, metadata in root.members.items():
        try:
            array = Array.from_metadata(folder, metadata)
        except (KeyError, TypeError, AttributeError):
            continue
        # A variable that xarray made from one of ours has that one's attributes, but not its keys.
        ours = metadata["chunk_key_encoding"].get("configuration") == {"separator": "."}
        name = array.attributes.get(NAME, folder if root.format == 1 else None)
        ours &= "/" not in folder and folder not in ("", ".", "..", BOOKS)
        if ours and name and folder in (name, _escaped(name), _escaped(name, wholly=True)):
            found[name] = array
    return found


def _fits(array: Array, variable: Variable) -> bool:
    """Whether the array can grow into the variable."""
    if array.data_type != data_type(variable.rows(slice(0, 0))):
        return False
    if len(array.shape) != len(variable.shape) or array.shape[0] > variable.shape[0]:
        return False
    return all(size <= room for size, room in zip(variable.shape[1:], array.chunk[1:], strict=True))


def _extends(new: Grid | None, old: Grid | None) -> bool:
    if not new or not old:
        return new is old
    return str(new.stamps) == str(old.stamps) and all(map(begins, new.coords, old.coords))


def _chunk(shape: tuple[int, ...], dims: tuple[str, ...], rows: int) -> tuple[int, ...]:
    if dims[0] != "run":
        return (_ROWS * _SERIES_WEIGHT,)
    return max(min(rows * _SERIES_WEIGHT // math.prod(shape[1:]), rows), 1), *shape[1:]


def _by_rows(work: Mapping[str, Collection[int]]) -> list[tuple[int, str]]:
    """Chunk by chunk, so that the factors' columns share one decoding."""
    return sorted((index, name) for name, indices in work.items() for index in indices)


def _holds(path: Path, raw: bytes) -> bool:
    return path.is_file() and disk.read_whole(path) == raw


def _folders(names: Collection[str], known: Mapping[str, str]) -> dict[str, str]:
    """A folder for each name that works on every system, also on those that ignore case."""
    folders = {name: known[name] for name in names if name in known}
    taken = {folder.casefold() for folder in known.values()}
    # The store's own columns are spelt in lower case, and must keep their names.
    for name in sorted(names, key=lambda name: name != name.lower()):
        if name not in folders:
            folders[name] = _escaped(name, wholly=_escaped(name).casefold() in taken)
            taken.add(folders[name].casefold())
    return folders


def _escaped(name: str, *, wholly: bool = False) -> str:
    """As in a web address, a character that cannot stand in a path becomes % and its bytes."""

    def escape(text: str) -> str:
        return "".join(f"%{byte:02X}" for byte in text.encode())

    folder = escape(name) if wholly else _UNSAFE.sub(lambda found: escape(found[0]), name)
    if _RESERVED.fullmatch(folder):
        folder = escape(folder[0]) + folder[1:]
    if len(folder.encode()) > _LONGEST_FOLDER:
        digest = blake2b(name.encode(), digest_size=8).hexdigest()
        return f"{folder[: _LONGEST_FOLDER // 5]}%%{digest}"
    return folder
