"""Mirrors a ledger into a store. A commit adds to the journal, and the arrays follow it closely."""

import json
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from platform import python_version
from typing import Any

from farm import __version__
from farm.core.ledger import Ledger
from farm.errors import FarmError
from farm.store import format1
from farm.store.disk import PARTIAL
from farm.store.journal import JOURNAL, Journal, Scan, scan
from farm.store.lock import Lock
from farm.store.root import BOOKS, FORMAT_VERSION, root_if_any
from farm.store.shelving import ShelfFiles
from farm.store.view import Snapshot, View

_PACKAGES = ("numpy", "scipy", "scikit-learn", "distributed", "xarray", "zarr")
_LONGEST_SETTING = 10_000
# After a refresh of the arrays their thread rests: for a moment, and for so many times as long as
# it worked, so that it takes a twentieth of the coordinator's time at most.
_LEAST_REST, _REST = 0.25, 19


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
    """`ledger` must hold all that the store does. What is added to it is stored by `commit`."""

    def __init__(self, path: Path, ledger: Ledger, lock: Lock) -> None:
        self._path, self._ledger, self._lock = path, ledger, lock
        self._journal = Journal(path, ledger)
        self._shelf = ShelfFiles(path)
        self.runs = len(ledger.runs)
        """How many are in the store."""
        self._keeper: _Keeper | None = None

    def open(self, *, anew: bool = False) -> None:
        """Make the store, or take it over: mend it, and bring it to the present format.

        `anew` replaces all that it holds by the ledger, in one step. That is for a ledger which
        has changed in other ways than by growing.
        """
        if self._keeper:
            self._keeper.halt()
        root = root_if_any(self._path)
        found = scan(self._path)
        with self._explained():
            self._lock.check()
            for folder in (self._path, self._path / JOURNAL):
                for leftover in folder.glob(f"*{PARTIAL}"):
                    if leftover.is_file():
                        leftover.unlink()
            self._shelf.save(self._ledger.outputs.shelf)
            view = View(self._path, root)
            # Until the root says otherwise, a journal is only what a killed migration left.
            if anew or root.format == 1:
                found = Scan(numbers=found.numbers)
            self._journal.commit = root.commit
            self._journal.open(found)
            self._ledger.changed.clear()
            self.runs = len(self._ledger.runs)
            attributes = self._attributes()
            snapshot = Snapshot(self._ledger, self._journal.commit)
            if root.format != 1:
                view.faults(snapshot)
            view.show(snapshot, (), attributes | {"outputs": list(snapshot.outputs)})
            view.describe()
            view.clear_up()
            self._journal.clear_up()
            for name in format1.BOOK_ARRAYS:
                shutil.rmtree(self._path / BOOKS / name, ignore_errors=True)
        self._keeper = _Keeper(view, attributes, self._lock)

    def commit(self) -> None:
        """Once this returns, neither a kill nor a power cut loses what the ledger holds."""
        assert self._keeper
        ledger = self._ledger
        with self._explained():
            self._lock.check()
            self._shelf.save(ledger.outputs.shelf)
            self._journal.add()
            news = len(ledger.runs) > self.runs or ledger.changed
            self.runs = len(ledger.runs)
            self._keeper.offer(Snapshot(ledger, self._journal.commit), ledger.changed, bool(news))
            ledger.changed = []
            self._keeper.check()

    def close(self) -> None:
        """Bring the arrays up to the last commit."""
        assert self._keeper
        with self._explained():
            self._keeper.finish()

    def _attributes(self) -> dict[str, Any]:
        experiment = self._ledger.experiment.to_json()
        # A table of scenarios may be large, and the root is rewritten often.
        experiment["strategy"] = {
            key: value if len(json.dumps(value)) < _LONGEST_SETTING else "see the journal"
            for key, value in experiment["strategy"].items()
        }
        versions = package_versions()
        return {
            "format_version": FORMAT_VERSION,
            "simfarm_version": versions["simfarm"],
            "versions": json.dumps(versions),
            "experiment": json.dumps(experiment),
        }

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


class _Keeper:
    """Keeps the arrays up with the journal, from a thread that lives while they are behind."""

    def __init__(self, view: View, attributes: dict[str, Any], lock: Lock) -> None:
        self._view, self._attributes, self._lock = view, attributes, lock
        self._guard = threading.Lock()
        self._latest: Snapshot | None = None
        self._changed: set[int] = set()
        self._behind = False
        self._thread: threading.Thread | None = None
        self._finishing = threading.Event()
        self._error: Exception | None = None

    def offer(self, snapshot: Snapshot, changed: list[int], news: bool) -> None:
        with self._guard:
            self._latest = snapshot
            self._changed.update(changed)
            self._behind |= news
            if self._behind and not self._thread and not self._error:
                self._thread = threading.Thread(target=self._keep_up, daemon=True)
                self._thread.start()

    def check(self) -> None:
        if self._error:
            raise self._error

    def halt(self) -> None:
        self._finishing.set()
        if thread := self._thread:
            thread.join()

    def finish(self) -> None:
        self.halt()
        self.check()
        if self._latest:
            self._refresh()
        self._lock.check()
        self._view.describe()
        self._view.clear_up()

    def _keep_up(self) -> None:
        while True:
            with self._guard:
                if not self._behind or self._finishing.is_set() or self._error:
                    self._thread = None
                    return
            start = time.thread_time()
            try:
                self._refresh()
            except Exception as error:
                self._error = error
            self._finishing.wait(max(_LEAST_REST, _REST * (time.thread_time() - start)))

    def _refresh(self) -> None:
        with self._guard:
            snapshot, changed = self._latest, self._changed
            self._latest, self._changed, self._behind = None, set(), False
        assert snapshot
        self._lock.check()
        self._view.show(snapshot, changed, self._attributes | {"outputs": list(snapshot.outputs)})
