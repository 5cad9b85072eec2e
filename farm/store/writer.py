"""Mirrors a ledger into a store, one atomic commit at a time.

A commit writes rows past the arrays' stated ends, where no reader looks, and then replaces the
root's consolidated metadata. A kill at any moment therefore leaves the last commit whole.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from platform import python_version
from typing import Any

from farm import __version__
from farm.core.ledger import Ledger
from farm.errors import FarmError
from farm.store.arrays import PARTIAL, group_metadata, sync_folder, write_all
from farm.store.layout import BOOKS, FORMAT_VERSION, Column, columns
from farm.store.lock import Lock

_PACKAGES = ("numpy", "scipy", "scikit-learn", "distributed", "xarray", "zarr")
_LONGEST_SETTING = 10_000


@cache
def package_versions() -> dict[str, str]:
    found = {"python": python_version(), "simfarm": __version__}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "unknown"
    return found


class Writer:
    """`ledger` must hold just what the store does. Changes to it are stored by `commit`."""

    def __init__(self, path: Path, ledger: Ledger, lock: Lock) -> None:
        self._path, self._ledger, self._lock = path, ledger, lock
        self._lengths = {name: column.length for name, column in columns(ledger).items()}
        self._attributes: dict[str, Any] = {}
        self._described: set[str] = set()

    @property
    def runs(self) -> int:
        """How many are in the store."""
        return self._lengths["status"]

    def open(self) -> None:
        """Make the store, or take it over and clear up after a writer that was killed."""
        experiment = self._ledger.experiment.to_json()
        # A table of scenarios may be large, and the root is rewritten at every commit.
        experiment["strategy"] = {
            key: value if len(json.dumps(value)) < _LONGEST_SETTING else f"see {BOOKS}/events"
            for key, value in experiment["strategy"].items()
        }
        versions = package_versions()
        self._attributes = {
            "format_version": FORMAT_VERSION,
            "simfarm_version": versions["simfarm"],
            "versions": json.dumps(versions),
            "experiment": json.dumps(experiment),
        }
        with self._explained():
            for leftover in self._path.rglob(f"*{PARTIAL}"):
                if leftover.is_file():
                    leftover.unlink()
            if not (self._path / "zarr.json").exists():
                # The root goes first, so that the folder is a store from its first file on.
                self._publish(columns(self._ledger), self._lengths)
                sync_folder(self._path.resolve().parent)
        self.commit()

    def commit(self) -> None:
        current = columns(self._ledger)
        with self._explained():
            self._lock.check()
            if current.keys() != self._described:
                self._describe(current)
            if self._ledger.retried:
                # The status is a retried run's own commit, so its outputs must be visible first.
                self._write(column for name, column in current.items() if name != "status")
                self._publish(current, self._committed(current))
                self._write([current["status"]])
            else:
                self._write(current.values())
            lengths = {name: column.length for name, column in current.items()}
            self._publish(current, lengths)
        self._lengths = lengths
        self._ledger.retried.clear()

    def close(self) -> None:
        """Bring each array's own metadata up to date, for readers that ignore the root's."""
        with self._explained():
            self._lock.check()
            self._describe(columns(self._ledger))

    def _committed(self, current: dict[str, Column]) -> dict[str, int]:
        """The last commit's lengths. An output that it lacked is as long as the runs were."""
        return {name: self._lengths.get(name, self.runs) for name in current}

    def _write(self, chosen: Iterable[Column]) -> None:
        work = []
        for column in chosen:
            array, stored = column.array, self._lengths.get(column.array.name, 0)
            indices = set()
            if column.length > stored:
                indices = set(range(stored // array.chunk, (column.length - 1) // array.chunk + 1))
            if array.dimension == "run":
                indices |= {row // array.chunk for row in self._ledger.retried}
            work += [(index, column) for index in indices]
        # Chunk by chunk, so that the factors' columns share one decoding.
        write_all(
            (
                self._path / array.file(index),
                array.encode(rows(slice(index * array.chunk, (index + 1) * array.chunk))),
            )
            for index, (array, _, rows) in sorted(work, key=lambda item: item[0])
        )

    def _publish(self, current: dict[str, Column], lengths: dict[str, int]) -> None:
        members = {name: column.array.metadata(lengths[name]) for name, column in current.items()}
        members[BOOKS] = group_metadata({}, {})
        attributes = {**self._attributes, "outputs": self._ledger.outputs.names}
        self._put({".": group_metadata(attributes, members)})

    def _describe(self, current: dict[str, Column]) -> None:
        nodes = {BOOKS: group_metadata({})}
        folders: dict[tuple[int, int], str] = {}
        for name, length in self._committed(current).items():
            (self._path / name).mkdir(parents=True, exist_ok=True)
            status = (self._path / name).stat()
            twin = folders.setdefault((status.st_dev, status.st_ino), name)
            if twin != name and status.st_ino:
                raise FarmError(
                    f'This file system takes "{twin}" and "{name}" for one name. Rename one of '
                    "them, and start a new store."
                )
            nodes[name] = current[name].array.metadata(length)
        self._put(nodes)
        self._described = set(current)

    def _put(self, nodes: dict[str, Any]) -> None:
        write_all(
            (self._path / name / "zarr.json", json.dumps(metadata).encode())
            for name, metadata in nodes.items()
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FarmError(
                f"Cannot write to {self._path}: {error.strerror or error}. The "
                f"{self.runs:,} runs stored before are safe. Make room or restore "
                "access, then start again to carry on."
            ) from None
