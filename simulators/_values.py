"""Single values in a program's output, and columns of them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

_NUMBER = re.compile(
    # Fortran drops the letter before a three-digit exponent: 1.0-100.
    r"(?P<digits>[-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[edq](?P<power>[-+]?\d+))?"
    r"|(?P<fortran>[-+]?\d?\.\d+)(?P<bare>[-+]\d{3})"
    r"|(?P<special>[-+]?(?:nan|infinity|inf))(?:\(\w*\))?",
    re.IGNORECASE | re.ASCII,
)
_PLAIN = str.maketrans("０１２３４５６７８９．＋－−", "0123456789.+--")
# A number that cannot be read is an error, where other text is passed over: a decimal comma,
# marked thousands, a unit or sign attached, or the asterisks of a Fortran field that overflowed.
_SPOILT = re.compile(
    r"\*+|[-+]?\d[\d.]*[,'\s][-+\d.,'\seEdD]*\d|\([\d.,]+\)|[$€£]-?[\d.,]+"
    r"|[-+]?\d+(?:\.\d+[^\W\d]+|(?:\.\d+)?[-%])|#[A-Z/0]+[!?]|-?1\.#\w+"
)
# A column of one of these names says when a row is, if it is in order.
_CLOCK = re.compile(
    r"(?i)\W*(t|time(\W?(step|stamp))?|step|tick|day|date|hour|week|month|year|period"
    r"|iter(ation)?|generation|round|cycle)s?\W*([(\[].*)?"
)


@dataclass
class Found:
    """What one format makes of the text. Values that are not numbers are kept as text."""

    values: dict[str, Any] = field(default_factory=dict)
    end: int = -1  # where its last number stands
    doubt: str = ""  # why it cannot be used


class _Stray(str):
    """A word in a column of numbers."""


def number(text: str) -> float | str:
    text = text.strip()
    plain = text.strip("\"'").translate(_PLAIN)
    if plain.upper() in ("NA", "N/A"):
        return math.nan
    if not (match := _NUMBER.fullmatch(plain)):
        return text
    if match["special"]:
        return float(match["special"])
    return float(f"{match['digits'] or match['fortran']}e{match['power'] or match['bare'] or 0}")


def is_numeric(value: object) -> bool:
    """Whether it is a number or a series, or was meant to be one."""
    return (
        not isinstance(value, str) or type(value) is _Stray or bool(_SPOILT.fullmatch(value[:100]))
    )


def as_series(columns: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """Columns of equal length as series, along the one that is a clock if there is one.

    A column with a word in it is given as that word.
    """
    import pandas as pd

    index = None
    for name in filter(_CLOCK.fullmatch, columns if len(columns) > 1 else ()):
        stamps = pd.Index(columns[name], name=name)
        if stamps.dtype.kind != "f":
            stamps = pd.to_datetime(stamps.astype(str), format="ISO8601", errors="coerce", utc=True)
        elif (stamps.to_numpy() % 1 == 0).all() and abs(stamps.to_numpy()).max() < 2**53:
            stamps = stamps.astype(int)
        if (stamps.is_monotonic_increasing and stamps[0] < stamps[-1]) or len(stamps) == 1:
            index = stamps
            break
    found: dict[str, Any] = {}
    for name, column in columns.items():
        words = [each for each in column if isinstance(each, str) and each]
        if index is not None and name == index.name:
            continue
        if words:
            spoilt = (each for each in words if is_numeric(each))
            mixed = any(isinstance(each, float) and each == each for each in column)
            found[name] = next(spoilt, _Stray(words[-1]) if mixed else words[-1])
        else:
            values = [math.nan if each == "" else each for each in column]
            found[name] = values if index is None else pd.Series(values, index)
    return found
