"""Printing. Answers go to standard output, all else to standard error; users' text stays inert."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from farm.common.text import inert
from farm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Store = Annotated[Path, typer.Argument(metavar="STORE", help="The store's folder.")]
Json = Annotated[bool, typer.Option("--json", help="Answer in JSON.")]
Out = Annotated[Path | None, typer.Option("--out", "-o", help="A .csv, .tsv or .xlsx to write.")]
Decimal = Annotated[str | None, typer.Option(help='The table\'s decimal mark, "." or ",".')]
Encoding = Annotated[str | None, typer.Option(help="The table's code page, such as cp1250.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet.")]


def say(text: object = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(inert(str(text)).encode(encoding, "replace").decode(encoding))


def warn(text: str) -> None:
    print(inert(text), file=sys.stderr)


def say_json(answer: Any) -> None:
    # JSON has no NaN, so those become null.
    plain = json.loads(json.dumps(answer), parse_constant=lambda name: None)
    print(json.dumps(plain, indent=2))


def say_table(frame: "pd.DataFrame") -> None:
    say(frame.to_string(index=False, float_format="{:.5g}".format, na_rep="-"))


def save_table(frame: "pd.DataFrame", file: Path, store: Path | None = None) -> None:
    """Write a table to a file, or as CSV to standard output if the file is "-"."""
    from farm.files.tables import write_table

    if str(file) == "-":
        write_table(frame, sys.stdout)
        return
    check_outside(file, store)
    write_table(frame, file)
    warn(f"Wrote {len(frame):,} rows to {file}.")


def check_outside(file: Path, store: Path | None) -> None:
    if store and file.resolve().is_relative_to(store.resolve()):
        raise InputError(f"{file} lies inside the store. Name a file outside it.")
