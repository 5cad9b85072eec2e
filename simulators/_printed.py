"""Values as R prints them: vectors, with names or without, lists of those, frames and matrices."""

import re
from collections.abc import Sequence
from typing import Any

from ._values import Found, as_series, number

_POSITION = re.compile(r"\s*\[(\d+)\] +(.*)")
_QUOTED_LINE = re.compile(r'(?m)^\[1\] "([^"]*)"\s*?$')
_WORD = re.compile(r'"[^"]*"|\S+')
_WORDS = {"TRUE": 1.0, "FALSE": 0.0, "<NA>": float("nan")}
# Tibbles and data tables add a heading, and a line of types.
_ASIDE = re.compile(r"# A tibble.*|(\s*<\w+>)+\s*")
_TIME_SERIES = re.compile(r"(?m)^Time Series: *\nStart = .*\nEnd = .*\nFrequency = .*\n")


def without_headings(text: str) -> str:
    """The heading of a time series would pass for three outputs."""
    return _TIME_SERIES.sub("", text) if "Time Series:" in text else text


def unquoted(text: str) -> str:
    """What `print(paste(...))` gives, as `cat` would."""
    return _QUOTED_LINE.sub(r"\1", text)


def read_printed(text: str, wanted: Sequence[str]) -> Found:
    """Everything that has a name; or else the vectors without one, which `wanted` then names."""
    lines = [line for line in text.splitlines()[-100_000:] if not _ASIDE.fullmatch(line)]
    named: dict[str, Any] = {}
    bare: list[list[Any]] = []
    columns: dict[str, list[Any]] = {}
    vector: list[Any] = []
    i = last = 0
    while i < len(lines):
        if found := _POSITION.fullmatch(lines[i]):
            if found[1] == "1":
                vector = []
                if i and lines[i - 1].startswith("$"):
                    named[lines[i - 1][1:].strip().replace("`", "").replace("$", "_")] = vector
                else:
                    bare.append(vector)
            vector += _values(found[2])
            i, last = i + 1, i
        elif block := _block(lines, i):
            # A wide frame comes in blocks of columns.
            height = len(next(iter(block.values())))
            fits = all(len(each) == height for each in columns.values()) and last == i - 1
            columns = (columns if fits else {}) | block
            i, last = i + height + 1, i + height
        else:
            i += 1
    end = text.rfind(lines[last]) if lines else -1
    values = {name: _single(each) for name, each in named.items() if each}
    if any(len(each) > 1 for each in columns.values()):
        values |= as_series(columns)
    else:
        values |= {name: each[0] for name, each in columns.items()}
    bare = [each for each in bare if each and not any(isinstance(x, str) for x in each)]
    if values or not bare:
        return Found(values, end)
    if len(bare) == 1 and len(bare[0]) == len(wanted):
        bare = [[each] for each in bare[0]]
    if len(bare) == len(names := wanted or ["y"]):
        return Found(dict(zip(names, map(_single, bare), strict=True)), end)
    count = len(bare) if len(bare) > 1 else len(bare[0])
    doubt = f"it prints {count} values without names. Print names, or list as many in outputs."
    return Found({}, end, doubt)


def _block(lines: list[str], start: int) -> dict[str, list[Any]] | None:
    """Names over values. R aligns both to the right, which prose does not."""
    ends = [each.end() for each in _WORD.finditer(lines[start])]
    rows: list[list[re.Match[str]]] = []
    for line in lines[start + 1 : start + 2] if ends else ():
        first = list(_WORD.finditer(line))
        # A frame's rows have labels, which stand before the first name.
        margin = len(lines[start]) - len(lines[start].lstrip())
        labelled = len(first) > 1 and first[0].end() < margin and not _POSITION.match(line)
        skipped = 1 if labelled else 0
        cuts = [each.end() for each in first[skipped:]]
        for i in range(start + 1, len(lines) if labelled else start + 2):
            cells = list(_WORD.finditer(lines[i]))[skipped:]
            if [each.end() for each in cells] != cuts or not set(cuts) <= set(ends):
                break
            rows.append(cells)
        if not rows or cuts[-1] != ends[-1]:
            return None
        names = [lines[start][a:b].strip() for a, b in zip([0, *cuts], cuts, strict=False)]
        block = {name: [_value(row[j][0]) for row in rows] for j, name in enumerate(names)}
        numbers = any(isinstance(each[0], float) for each in block.values())
        words = all(isinstance(number(name), str) and not name.startswith("[,") for name in names)
        if numbers and words and "=" not in line:
            return block
    return None


def _value(word: str) -> float | str:
    value = _WORDS.get(word, number(word))
    return value.strip('"') if isinstance(value, str) else value


def _values(text: str) -> list[float | str]:
    return [_value(word) for word in _WORD.findall(text)]


def _single(vector: list[Any]) -> Any:
    words = [each for each in vector if isinstance(each, str)]
    return words[-1] if words else vector[0] if len(vector) == 1 else vector
