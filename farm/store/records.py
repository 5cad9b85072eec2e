"""A record: what one commit, or several in a row, added to the ledger. It proves itself."""

import json
import struct
import zlib
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farm.core.shelf import CELL

_MAGIC = b"SFJ2"
_PREFIX = struct.Struct("<4sII")
"""The magic bytes, and the header's length and checksum."""
_NARROW = (np.int8, np.int16, np.int32)

Column = NDArray[Any] | list[Any]
"""An array, or a list that goes as JSON."""
Wanted = Callable[[str], bool]


class Record(NamedTuple):
    commit: int
    """The number of the last commit that it holds."""
    token: str
    """A random name for the state after it."""
    after: str | None
    """The token of the state that it adds to; None if it holds the whole ledger."""
    facts: Mapping[str, Any]
    columns: Mapping[str, Column]


def encode(record: Record) -> bytes:
    listed, parts = [], []
    for name, column in record.columns.items():
        form, raw = _encode_column(column)
        listed.append([name, form, len(raw), zlib.crc32(raw)])
        parts.append(raw)
    header = json.dumps([*record[:-1], listed], separators=(",", ":")).encode()
    return b"".join([_PREFIX.pack(_MAGIC, len(header), zlib.crc32(header)), header, *parts])


def decode(file: BinaryIO, wanted: Wanted) -> tuple[list[Record], int]:
    """A file's records up to the first that is not whole, and the offset at which they end."""
    found: list[Record] = []
    size, end = file.seek(0, 2), file.seek(0)
    while end + _PREFIX.size <= size and (record := _decode_one(file, size, wanted)):
        found.append(record)
        end = file.tell()
    return found, end


def _decode_one(file: BinaryIO, size: int, wanted: Wanted) -> Record | None:
    magic, length, check = _PREFIX.unpack(file.read(_PREFIX.size).ljust(_PREFIX.size))
    if (
        magic != _MAGIC
        or not 0 < length <= size
        or zlib.crc32(header := file.read(length)) != check
    ):
        return None
    commit, token, after, facts, listed = json.loads(header)
    columns = {}
    for name, form, length, check in listed:
        if not wanted(name):
            file.seek(length, 1)
        elif len(raw := file.read(length)) == length and zlib.crc32(raw) == check:
            columns[name] = _decode_column(form, raw)
        else:
            return None
    return Record(commit, token, after, facts, columns) if file.tell() <= size else None


def _encode_column(column: Column) -> tuple[list[Any], bytes]:
    """The column's form, which is its type and then its shape, and its bytes."""
    if isinstance(column, list):
        return ["json"], json.dumps(column, default=lambda value: value.tolist()).encode()
    if column.dtype == object:
        return ["text"], json.dumps(column.tolist()).encode()
    if column.dtype == CELL:
        return ["cell"], column.tobytes()
    if column.dtype.kind == "i":
        widest = max(-column.min(initial=0), column.max(initial=0))
        fitting = (each for each in _NARROW if widest <= np.iinfo(each).max)
        column = column.astype(next(fitting, np.int64))
    return [column.dtype.str, *column.shape], column.tobytes()


def _decode_column(form: list[Any], raw: bytes) -> Column:
    match form:
        case ["json"]:
            return list(json.loads(raw))
        case ["text"]:
            return np.array(json.loads(raw), dtype=object)
        case ["cell"]:
            return np.frombuffer(raw, CELL)
    return np.frombuffer(raw, form[0]).reshape(form[1:])
