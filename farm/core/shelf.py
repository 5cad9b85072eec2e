"""Where series are kept. They may be too many for memory, so a run's row holds only their place."""

import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from farm.core.outcome import Series

PLACE = np.dtype([("at", "<i8"), ("size", "<u4"), ("check", "<u4")])
CELL = np.dtype([("values", PLACE), ("axes", PLACE), ("length", "<u4")])
"""A run's series, with its length along the first dimension; all zero if it has none."""
Place = tuple[int, int, int]
# Most runs share their axes. Those that never do must not fill memory with them.
_REMEMBERED_BYTES = 2**25
_MOST_REMEMBERED = 2**14
_HELD_BYTES, _OVERHEAD = 2**25, 150


class Axes(NamedTuple):
    dims: tuple[str, ...]
    coords: tuple[NDArray[Any], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(each) for each in self.coords)


class Source(Protocol):
    def read(self, places: Sequence[Place]) -> Iterator[bytes]:
        """The bytes at each place, which must bear its checksum."""


class Shelf:
    """One endless row of bytes. A store takes what is `unsaved`, and becomes its `source`."""

    def __init__(self) -> None:
        self.unsaved: dict[int, bytes] = {}
        self.source: Source | None = None
        self._held: dict[int, bytes] = {}
        """Saved entries, as far as there is room. So a small result needs its store no more."""
        self._room = _HELD_BYTES
        self.end = 0
        self._place_of_axes: dict[bytes, Place] = {}
        self._axes: dict[Place, Axes] = {}
        self._remembered = 0

    def __getstate__(self) -> dict[str, Any]:
        """Another thread may be adding to the shelf, and caches need not travel."""
        return vars(Shelf()) | {"unsaved": self.unsaved.copy(), "source": self.source}

    def put(self, series: Series) -> tuple[Place, Place, int]:
        """The cell of a series."""
        axes = _encode_axes(series)
        key = blake2b(axes, digest_size=16).digest()
        if key not in self._place_of_axes:
            if len(self._place_of_axes) > _MOST_REMEMBERED:
                self._place_of_axes.clear()
            self._place_of_axes[key] = self._add(axes)
        values = self._add(_encode_values(series.values))
        return values, self._place_of_axes[key], len(series.values)

    def saved_to(self, source: Source) -> None:
        self.source = source
        self._hold(self.unsaved.items())
        self.unsaved = {}

    def fetch(self, cells: Sequence[NDArray[Any]]) -> None:
        """Read, and so prove, these series now, if they are few enough to hold."""
        places = [each[part][each["length"] > 0] for each in cells for part in ("values", "axes")]
        if (
            places
            and sum(int(x["size"].sum()) + _OVERHEAD * len(x) for x in places[::2]) < self._room
        ):
            wanted = sorted({place for each in places for place in each.tolist()})
            self._hold(zip((at for at, _, _ in wanted), self._read(wanted), strict=True))

    def get(self, cells: NDArray[Any]) -> Iterator[tuple[NDArray[Any], Axes]]:
        """The values and the axes of each cell, none of which may be empty."""
        places = cells["values"].tolist()
        for raw, place in zip(self._read(places), cells["axes"].tolist(), strict=True):
            axes = self.axes(place)
            yield np.frombuffer(raw, f"<f{raw[0]}", offset=1).reshape(axes.shape), axes

    def axes(self, place: Place) -> Axes:
        if (found := self._axes.get(place)) is None:
            (raw,) = self._read([place])
            found = _decode_axes(raw)
            self._remembered += sum(each.nbytes for each in found.coords)
            if self._remembered > _REMEMBERED_BYTES:
                self._axes, self._remembered = {}, 0
            self._axes[place] = found
        return found

    def _add(self, raw: bytes) -> Place:
        at, self.end = self.end, self.end + len(raw)
        self.unsaved[at] = raw
        return at, len(raw), zlib.crc32(raw)

    def _hold(self, entries: Iterable[tuple[int, bytes]]) -> None:
        for at, raw in entries:
            if len(raw) + _OVERHEAD > self._room:
                break
            self._held[at] = raw
            self._room -= len(raw) + _OVERHEAD

    def _read(self, places: Sequence[Place]) -> Iterator[bytes]:
        held = [self.unsaved.get(at) or self._held.get(at) for at, _, _ in places]
        saved = [place for place, raw in zip(places, held, strict=True) if raw is None]
        read = self.source.read(saved) if self.source else iter(())
        return (next(read) if raw is None else raw for raw in held)


def _encode_values(values: NDArray[np.float64]) -> bytes:
    """Counts, the commonest series, lose nothing in half the bytes."""
    with np.errstate(over="ignore"):
        narrow = values.astype("<f4")
    lossless = (narrow == values).sum() + np.isnan(values).sum() == values.size
    kept = narrow if lossless else values.astype("<f8", copy=False)
    return bytes([kept.itemsize]) + kept.tobytes()


def _encode_axes(series: Series) -> bytes:
    """A line of JSON with each dimension's name, length and type, and then the coordinates."""
    given = [each for each in series.coords if each is not None]
    types = [None if each is None else each.dtype.str for each in series.coords]
    line = json.dumps([series.dims, series.values.shape, types])
    return b"".join([line.encode(), b"\n", *(each.tobytes() for each in given)])


def _decode_axes(raw: bytes) -> Axes:
    offset = raw.index(b"\n") + 1
    dims, shape, types = json.loads(raw[:offset])
    coords = []
    for length, dtype in zip(shape, types, strict=True):
        coords.append(np.frombuffer(raw, dtype, length, offset) if dtype else np.arange(length))
        offset += coords[-1].nbytes if dtype else 0
    return Axes(tuple(dims), tuple(coords))
