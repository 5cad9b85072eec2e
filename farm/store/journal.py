"""The journal, which is the truth of a store: its records, in numbered files, each kept twice.

A commit adds one record to both copies of the last file. Each record names the one before it, so
a file that is older, cut short, missing or another store's shows as a break in the chain.
"""

import re
import secrets
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from farm.core.ledger import Ledger
from farm.store import books, disk
from farm.store.records import Record, Wanted, decode, encode
from farm.store.root import BOOKS

JOURNAL = f"{BOOKS}/journal"
_COPIES = "ab"
# A file's records are folded into one when they are this many, so that reading stays quick; and
# a file is closed at this size, so that folding stays cheap.
_MOST_RECORDS = 200
_MOST_BYTES = 2**21


class _Copy(NamedTuple):
    path: Path
    records: list[Record]
    size: int
    """Of its whole records; −1 if it is missing."""

    @property
    def commit(self) -> int:
        return self.records[-1].commit if self.records else 0


@dataclass
class Scan:
    """What a journal holds."""

    records: list[Record] = field(default_factory=list)
    """The unbroken chain from the first."""
    last: list[_Copy] = field(default_factory=list)
    """The copies of the file in which that chain ends, the better one first."""
    numbers: list[int] = field(default_factory=list)
    """Of all files, in the chain or not."""
    blemishes: list[str] = field(default_factory=list)
    """Files that are not whole, where the other copy is."""
    broken: str | None = None
    """Where the chain breaks, if later files lie beyond it."""

    @property
    def commit(self) -> int:
        return self.records[-1].commit if self.records else 0


def scan(store: Path, wanted: Wanted | None = None) -> Scan:
    """With only some columns `wanted`, a second copy is read only if the first may not do."""
    if (
        wanted
        and (found := _scan(store / JOURNAL, wanted, both=False)).records
        and not found.broken
    ):
        return found
    wanted = wanted or (lambda column: True)
    found = _scan(store / JOURNAL, wanted)
    # A writer that starts anew removes old files, so a break may need a second look.
    while (found.broken or not found.records) and _numbers(store / JOURNAL) != found.numbers:
        found = _scan(store / JOURNAL, wanted)
    return found


def _scan(folder: Path, wanted: Wanted, *, both: bool = True) -> Scan:
    found = Scan(numbers=_numbers(folder))
    files = []
    for number in reversed(found.numbers):
        first, second = _paths(folder, number)
        files.append([_read(first, wanted)])
        # That a file is whole shows in the next one, so only the last needs its second copy.
        if both or len(files) == 1:
            files[-1].append(_read(second, wanted))
        if any(copy.records and copy.records[0].after is None for copy in files[-1]):
            break
    for copies in reversed(files):
        token = found.records[-1].token if found.records else None
        fitting = [each for each in copies if each.records and each.records[0].after == token]
        if not fitting:
            place = found.last[0].path if found.last else copies[0].path
            found.broken = f"the journal breaks off at {place.with_suffix('')}"
            break
        best = max(fitting, key=lambda copy: copy.commit)
        # A kill may leave one copy of the last file a commit behind, or not yet made.
        behind = 1 if copies is files[0] else 0
        for copy in (each for each in copies if each is not best):
            reached = copy.commit if any(copy is each for each in fitting) else found.commit
            new = behind and copy.size < 0 and len(best.records) == 1 and token is None
            if reached < best.commit - behind and not new:
                state = "is missing" if copy.size < 0 else "is older than the rest, or damaged"
                found.blemishes.append(f"{copy.path} {state}")
        found.records += best.records
        found.last = sorted(copies, key=lambda copy: copy is not best)
    return found


class Journal:
    """Adds to a journal what a ledger has gained. The ledger must hold all that it does."""

    def __init__(self, store: Path, ledger: Ledger) -> None:
        self._folder, self._ledger = store / JOURNAL, ledger
        self.commit = 0
        self.lengths = books.NOTHING
        self._token: str | None = None
        self._number = 0
        self._changed: set[int]
        self._begin_file()

    def open(self, found: Scan) -> None:
        """Go on where `found` ends."""
        self._number = max(found.numbers, default=0)
        self.commit = max(self.commit, found.commit)
        if not found.records or found.blemishes or found.broken:
            return self.rewrite()
        self._token, self.lengths = found.records[-1].token, books.ends(found.records[-1])
        best, other = found.last
        self._first = best.records[0].after, books.starts(best.records[0])
        self._records, self._size = len(best.records), best.size
        self._changed = books.changed_in(best.records)
        self._described = any(books.EXPERIMENT in record.columns for record in best.records)
        alike = other.commit == best.commit and other.size == best.size
        if not alike or any(each.path.stat().st_size != each.size for each in found.last):
            self._records = _MOST_RECORDS  # The next commit then replaces both.
            disk.write_durably(other.path, disk.read_whole(best.path)[: best.size])
        stored = books.experiment_in(found.records)
        self.add(experiment=not books.same_experiment(stored, self._ledger.experiment))
        return None

    def rewrite(self) -> None:
        """Start anew, with one record that holds the whole ledger."""
        disk.make_folder(self._folder)
        self._token, self.lengths = None, books.NOTHING
        self._number += 1
        self._begin_file()
        self.add(experiment=True)

    def clear_up(self) -> None:
        """Remove the files that a `rewrite` has outdated."""
        if self._first[0] is None:
            for number in _numbers(self._folder):
                for path in _paths(self._folder, number) if number < self._number else ():
                    path.unlink(missing_ok=True)

    def add(self, *, experiment: bool = False) -> None:
        """Commit what is new, and with `experiment` that too."""
        ledger = self._ledger
        if books.lengths(ledger) == self.lengths and not ledger.changed and not experiment:
            return
        if self._size >= _MOST_BYTES:
            self._number += 1
            self._begin_file()
        self._changed.update(ledger.changed)
        self._described |= experiment
        paths, token = _paths(self._folder, self._number), secrets.token_hex(6)
        if 0 < self._records < _MOST_RECORDS:
            added = books.additions(ledger, self.lengths, ledger.changed, experiment)
            raw = encode(Record(self.commit + 1, token, self._token, *added))
            writes = [partial(disk.write_at, path, self._size, raw) for path in paths]
            # Should a write fail, the copies differ, and the next commit must replace both.
            records, self._records = self._records + 1, _MOST_RECORDS
            disk.together(writes)
            self._records, self._size = records, self._size + len(raw)
        else:
            after, since = self._first
            added = books.additions(ledger, since, self._changed, self._described)
            raw = encode(Record(self.commit + 1, token, after, *added))
            disk.write_all((path, raw) for path in paths)
            self._records, self._size = 1, len(raw)
        self.commit, self._token, self.lengths = self.commit + 1, token, books.lengths(ledger)

    def _begin_file(self) -> None:
        self._first = self._token, self.lengths
        self._records = self._size = 0
        self._changed = set()
        self._described = False


def _numbers(folder: Path) -> list[int]:
    names = (each.name for each in folder.iterdir()) if folder.is_dir() else ()
    return sorted({int(name[:-2]) for name in names if re.fullmatch(r"[0-9]{6,}\.[ab]", name)})


def _paths(folder: Path, number: int) -> list[Path]:
    return [folder / f"{number:06}.{copy}" for copy in _COPIES]


def _read(path: Path, wanted: Wanted) -> _Copy:
    try:
        records, size = disk.reading(path, partial(decode, wanted=wanted))
    except PermissionError:
        raise
    except OSError:
        return _Copy(path, [], -1)
    chained = (later.after == record.token for record, later in pairwise(records))
    whole = 1 + next((i for i, fits in enumerate(chained) if not fits), len(records))
    return _Copy(path, records[:whole], size if whole >= len(records) else 0)
