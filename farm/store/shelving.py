"""The files that hold a shelf: its one row of bytes, cut into pieces of equal size."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import BinaryIO

from farm.core.ledger import Ledger
from farm.core.returned import SERIES
from farm.core.shelf import Place, Shelf
from farm.errors import FarmError
from farm.store import disk
from farm.store.root import BOOKS

SHELF = f"{BOOKS}/series"
# A gigabyte of series makes some hundred files. An entry belongs to the file in which it starts.
_FILE_BYTES = 2**23


@dataclass(frozen=True)
class ShelfFiles:
    store: Path

    def read(self, places: Sequence[Place]) -> Iterator[bytes]:
        for place, raw in zip(places, self.read_or_none(places), strict=True):
            if raw is None:
                raise refusal(
                    self.store, f"{self.file(place[0])} is damaged, or older than the rest"
                )
            yield raw

    def read_or_none(self, places: Sequence[Place]) -> Iterator[bytes | None]:
        def from_file(some: list[Place], file: BinaryIO) -> list[bytes]:
            found = []
            for at, size, _ in some:
                file.seek(at % _FILE_BYTES)
                found.append(file.read(size))
            return found

        for number, group in groupby(places, lambda place: place[0] // _FILE_BYTES):
            some = list(group)
            try:
                found = disk.reading(self.file(number * _FILE_BYTES), partial(from_file, some))
            except FileNotFoundError:
                found = [b""] * len(some)
            for raw, (_, size, check) in zip(found, some, strict=True):
                yield raw if len(raw) == size and zlib.crc32(raw) == check else None

    def file(self, at: int) -> Path:
        return self.store / SHELF / f"{at // _FILE_BYTES:06}"

    def short_file(self, ledger: Ledger) -> str | None:
        """A file that lacks some of the runs' series, as far as its size shows."""
        for cells in ledger.outputs.of_kind(SERIES).values():
            for part in ("values", "axes"):
                places = cells[part][cells["length"] > 0]
                places = places[places["at"].argsort()]
                number = places["at"] // _FILE_BYTES
                last = [*(number[1:] != number[:-1]), True][: len(places)]
                for at, size, _ in places[last].tolist():
                    if not (file := self.file(at)).is_file():
                        return f"{file} is missing"
                    if file.stat().st_size < at % _FILE_BYTES + size:
                        return f"{file} is cut short, or older than the rest"
        return None

    def end(self) -> int:
        """Past all that was ever written, committed or not."""
        folder = self.store / SHELF
        files = [each for each in folder.glob("[0-9]*") if each.name.isdigit()]
        return max(
            (int(each.name) * _FILE_BYTES + each.stat().st_size for each in files), default=0
        )

    def save(self, shelf: Shelf) -> None:
        """Move what the shelf holds in memory to the files."""
        writes = []
        for _, group in groupby(shelf.unsaved, lambda at: at // _FILE_BYTES):
            entries = list(group)
            file, offset = self.file(entries[0]), entries[0] % _FILE_BYTES
            writes.append(partial(_add, file, offset, [shelf.unsaved[at] for at in entries]))
        disk.together(writes)
        shelf.saved_to(self)


def _add(file: Path, offset: int, entries: list[bytes]) -> None:
    if not file.exists():
        disk.make_folder(file.parent)
        disk.write_durably(file, b"")
    disk.write_at(file, offset, b"".join(entries))


def refusal(store: Path, fault: str) -> FarmError:
    return FarmError(
        f"{store} is not whole: {fault}. Restore the file from a later copy, or keep all that is "
        f"whole with: farm repair {store}"
    )
