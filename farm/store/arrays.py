"""The part of Zarr version 3 that a store uses, written durably and read strictly.

The zarr library reads these files. It does not write them here because it never syncs a file,
and it does not read them here because it takes a missing chunk for fill values.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from farm.errors import FarmError
from farm.store.disk import read_whole

_ZSTD = Zstd(level=1, checksum=True)
_FILL = {"float64": "NaN", "int64": 0, "bool": False, "string": ""}
_TYPES = {"f": "float64", "i": "int64", "b": "bool", "M": "int64"}


class DamageError(FarmError):
    """A file of the store is not what was written. The message is its path and its state."""


@dataclass(frozen=True)
class Array:
    """An array that is cut into chunks along its first dimension alone."""

    folder: str
    data_type: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    other_keys: bool = False
    """Zarr has two ways to name chunks, so an array can be written anew beside its old self."""

    def metadata(self) -> dict[str, Any]:
        layout = (
            {"name": "vlen-utf8", "configuration": {}}
            if self.data_type == "string"
            else {"name": "bytes", "configuration": {"endian": "little"}}
        )
        keys = "v2" if self.other_keys else "default"
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.data_type,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunk)}},
            "chunk_key_encoding": {"name": keys, "configuration": {"separator": "."}},
            "fill_value": _FILL[self.data_type],
            "codecs": [layout, {"name": "zstd", "configuration": {"level": 1, "checksum": True}}],
            "dimension_names": list(self.dims),
            "attributes": dict(self.attributes),
        }

    @classmethod
    def from_metadata(cls, folder: str, metadata: Mapping[str, Any]) -> "Array":
        return cls(
            folder,
            metadata["data_type"],
            tuple(metadata["dimension_names"]),
            tuple(metadata["shape"]),
            tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            metadata.get("attributes", {}),
            metadata["chunk_key_encoding"]["name"] == "v2",
        )

    @property
    def chunks(self) -> range:
        return range(-(-self.shape[0] // self.chunk[0]))

    def rows(self, index: int) -> slice:
        return slice(index * self.chunk[0], min((index + 1) * self.chunk[0], self.shape[0]))

    def file(self, index: int) -> str:
        return f"{self.folder}/{'' if self.other_keys else 'c.'}{index}" + ".0" * len(self.dims[1:])

    def encode(self, rows: NDArray[Any]) -> bytes:
        """A chunk that starts with `rows`."""
        if self.data_type == "string":
            # The layout is a count, then each text after its length, so zeros are empty texts.
            texts = bytes(VLenUTF8().encode(rows))[4:]
            padding = bytes(4 * (self.chunk[0] - len(rows)))
            return bytes(_ZSTD.encode(self.chunk[0].to_bytes(4, "little") + texts + padding))
        chunk = np.full(self.chunk, np.nan if self.data_type == "float64" else 0, self._dtype)
        chunk[tuple(map(slice, rows.shape))] = rows
        return bytes(_ZSTD.encode(chunk))

    def read_chunk(self, root: Path, index: int) -> NDArray[Any]:
        """As much of a chunk as lies within the array."""
        path, rows = root / self.file(index), self.rows(index)
        within = slice(rows.stop - rows.start), *map(slice, self.shape[1:])
        try:
            raw = bytes(_ZSTD.decode(read_whole(path)))
            if self.data_type == "string" and raw:
                return np.asarray(VLenUTF8().decode(raw).reshape(self.chunk)[within])
            return np.frombuffer(raw, self._dtype).reshape(self.chunk)[within]
        except FileNotFoundError:
            raise DamageError(f"{path} is missing") from None
        except (OSError, RuntimeError, ValueError, TypeError, MemoryError):
            raise DamageError(f"{path} is damaged") from None

    def read(self, root: Path) -> tuple[NDArray[Any], NDArray[np.bool_], list[str]]:
        """All that can be read; which rows those are; and what is wrong with the others."""
        text = self.data_type == "string"
        values = np.full(self.shape, "", object) if text else np.zeros(self.shape, self._dtype)
        whole, faults = np.ones(self.shape[0], bool), []
        for index in self.chunks:
            try:
                values[self.rows(index)] = self.read_chunk(root, index)
            except DamageError as error:
                whole[self.rows(index)] = False
                faults.append(str(error))
        return values, whole, faults

    @property
    def _dtype(self) -> np.dtype[Any]:
        return np.dtype(self.data_type).newbyteorder("<")


def data_type(values: NDArray[Any]) -> str:
    return _TYPES.get(values.dtype.kind, "string")


def storable(values: NDArray[Any]) -> NDArray[Any]:
    """Values as an array holds them: times as nanoseconds, and levels of mixed types as text."""
    if values.dtype.kind == "M":
        return values.view(np.int64)
    if values.dtype.kind in _TYPES:
        return values
    if set(map(type, values)) <= {str}:
        return values.astype(object, copy=False)
    return np.array([str(each) for each in values], dtype=object)


def group_file(attributes: Mapping[str, Any], members: Mapping[str, Any] | None = None) -> bytes:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if members is not None:
        inline = {"kind": "inline", "must_understand": False, "metadata": members}
        group["consolidated_metadata"] = inline
    return json.dumps(group).encode()
