"""Writing tables that read back the same, and that a spreadsheet can open safely."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from farm.errors import InputError
from farm.files._inert import disarm, to_workbook
from farm.files.whole import write_whole

_XLSX_ROWS, _XLSX_COLUMNS, _XLSX_CHARACTERS = 1_048_575, 16_384, 32_767
_BLOCK = 20_000  # rows spelt out at a time
_NEEDS_QUOTES = re.compile(r'[",;|\t\n\r]')


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str] | TextIO) -> None:
    """Write a frame's columns as CSV, TSV or xlsx, by the suffix; or to an open stream as CSV.

    A file is replaced whole or not at all. Numbers read back exactly. Text that a spreadsheet
    would take for a formula is made inert, in a way that `read_table` undoes.
    """
    if not isinstance(path, str | os.PathLike):
        path.writelines(_lines(frame, ","))
        return
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".tsv", ".xlsx"):
        raise InputError(f"{path}: the kind of table is unknown. End it in .csv, .tsv or .xlsx.")
    if suffix == ".xlsx":
        _check_fit(frame, str(path))
        write_whole(path, lambda draft: _write_workbook(frame, draft))
    else:
        write_whole(
            path, lambda draft: _write_text(frame, draft, "," if suffix == ".csv" else "\t")
        )


def _blocks(frame: pd.DataFrame) -> Iterator[list["pd.Series[Any]"]]:
    for start in range(0, len(frame), _BLOCK):
        yield [column for _, column in frame.iloc[start : start + _BLOCK].items()]


def _plain(value: Any) -> bool | int | float | str | None:
    """A cell as one of Python's own types, or None if it is missing."""
    if isinstance(value, np.bool_ | np.number):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, int):
        return value
    # Neither a lone surrogate nor a zero byte belongs in a text file.
    return str(value).encode(errors="backslashreplace").decode().replace("\0", "\ufffd")


def _spell(value: object) -> str:
    value = _plain(value)
    if not isinstance(value, str):
        return "" if value is None else repr(value)
    text = disarm(value)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def _lines(frame: pd.DataFrame, separator: str) -> Iterator[str]:
    yield separator.join(_spell(str(name)) for name in frame.columns) + "\n"
    for block in _blocks(frame):
        columns = []
        for column in block:
            plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
            columns.append(map(repr if plain and not column.hasnans else _spell, column.tolist()))
        # A row of nothing would be passed over when read.
        rows = (row if any(row) else ("NaN", *row[1:]) for row in zip(*columns, strict=True))
        yield "\n".join(map(separator.join, rows)) + "\n"


def _write_text(frame: pd.DataFrame, path: Path, separator: str) -> None:
    # Excel garbles accents without a byte-order mark, and some programs stumble on one.
    texts = (column for _, column in frame.items() if column.dtype.kind not in "biuf")
    ascii_only = all(str(value).isascii() for values in (frame.columns, *texts) for value in values)
    with path.open("w", encoding="utf-8" if ascii_only else "utf-8-sig", newline="") as file:
        file.writelines(_lines(frame, separator))


def _check_fit(frame: pd.DataFrame, name: str) -> None:
    sizes = [("rows", len(frame), _XLSX_ROWS), ("columns", frame.shape[1], _XLSX_COLUMNS)]
    for label, column in frame.items():
        if column.dtype.kind not in "biuf":
            longest = max((len(to_workbook(str(value))) for value in column), default=0)
            sizes.append((f'characters in a cell of "{label}"', longest, _XLSX_CHARACTERS))
    for what, size, limit in sizes:
        if size > limit:
            raise InputError(
                f"{name}: the table has {size:,} {what}, and an xlsx sheet holds {limit:,}. "
                "Write a .csv file instead."
            )


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    import openpyxl  # Slow to load, and most tables are text.
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("table")
    sheet.freeze_panes = "A2"

    def cell(value: bool | int | float | str | None) -> object:
        if value is None or isinstance(value, bool):
            return value
        # Left to itself, openpyxl rounds numbers to 16 digits and takes "=…" for a formula.
        made = WriteOnlyCell(sheet, to_workbook(value) if isinstance(value, str) else repr(value))
        made.data_type = "s" if isinstance(value, str) or value in (math.inf, -math.inf) else "n"
        if isinstance(value, str) and disarm(value) != value:
            made.quotePrefix = True  # stays text even when the cell is edited
        return made

    sheet.append([cell(_plain(str(name))) for name in frame.columns])
    for block in _blocks(frame):
        for row in zip(*(map(_plain, column.tolist()) for column in block), strict=True):
            empty = all(value is None for value in row)
            sheet.append(["NaN"] if empty else list(map(cell, row)))
    book.save(path)
