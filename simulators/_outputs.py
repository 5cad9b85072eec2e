"""Reading a program's outputs amid its logs, in whichever form it wrote them."""

import codecs
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ._documents import array, read_csv, read_json
from ._printed import read_printed, unquoted, without_headings
from ._values import Found, is_numeric, number

FORMATS = ("auto", "json", "csv", "text", "series")
BLOCK = 4_000_000  # characters held at a time
_LINES = 100_000  # of those, the last that are searched for a table
_LONGEST_SERIES = 150_000_000  # characters: the most values that a run may give, in full precision
MOST_OUTPUTS = 10_000

# A comma or space before a digit may lie within a number (1,5 or 1 250), so it ends no value.
_VALUE = re.compile(r"[^\S\n]*((?:[^\s,;]|,(?=\d)|(?<=\d)[^\S\n]+(?=[-+.]?\d)){0,1000})")
_NAME = re.compile(r"[^\W\d][^,;:=\t]*$")
# Bytes that are not UTF-8 are taken as Windows-1252.
_WESTERN = {0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(128, 256)}
_COLON = re.compile(r"(?<=[^\s:]) ?:(?=[ \t])|(?<=[^\d\s:]):(?=[-+.]?\d)")
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def read_outputs(path: Path, format: str, wanted: Sequence[str]) -> dict[str, Any]:
    """The `wanted` outputs in a file, or else every number and series that it names.

    With the format "auto", the one that holds the wanted outputs and ends last is taken, since
    programs print their results after their logs.
    """
    pairs, tail, seen, opening = Found(), "", 0, ""
    for block in _blocks(path):
        if format in ("auto", "text") and "=" in block:
            _add_pairs(pairs, block if len(block) < BLOCK else _thin(block, wanted), seen, wanted)
        tail, seen = tail[-BLOCK:] + block, seen + len(block)
        opening = opening or block[:1000].lstrip()

    def held(found: Found) -> int:
        return sum(name in found.values for name in wanted)

    def best_in(text: str, most_lines: int) -> Found | None:
        readings = [replace(pairs, end=pairs.end - seen + len(text))]
        if format in ("auto", "json", "series"):
            readings.insert(0, read_json(text))
        if format in ("auto", "csv", "series"):
            readings.append(read_csv(text, format, most_lines))
        readings = [found for found in readings if found.values or found.doubt]
        return max(readings, key=lambda found: (held(found), found.end), default=None)

    best = best_in(tail, _LINES)
    # A long series may begin before the end that was searched.
    cut = len(tail) < seen or tail.count("\n") >= _LINES
    begun = len(tail) < seen and re.match(r'(\[\s*)?\{\s*"', opening)
    if cut and seen <= _LONGEST_SERIES and (not best or held(best) < len(wanted) or begun):
        best = best_in(tail := "".join(_blocks(path)), seen)
    if format in ("auto", "text"):
        best = _as_r_prints(tail[-BLOCK:], wanted, best) or best
    return _select(best, wanted) if best else _unnamed(tail, format, wanted)


def _as_r_prints(text: str, wanted: Sequence[str], other: Found | None) -> Found | None:
    """Logs are full of colons and columns, so these forms count only where no other does."""
    if other and wanted and all(name in other.values for name in wanted):
        if all(not isinstance(each, str) for each in other.values.values()):
            return None
    elif other and not wanted and (len(other.values) > 1 or other.doubt):
        return None
    printed = read_printed(text, wanted)
    # A frame of one column looks like CSV with a spoilt number.
    spoilt = other and all(isinstance(each, str) for each in other.values.values())
    if other and spoilt and printed.values.keys() == other.values.keys():
        return printed if printed.values else None
    pairs = Found()
    _add_pairs(pairs, _COLON.sub("=", unquoted(text)), 0, wanted)
    pairs.values = {k: x for k, x in pairs.values.items() if is_numeric(x) or k in wanted}
    if printed.values.keys() == {"y"} and pairs.end > printed.end:
        printed = Found()
    found = Found(printed.values or pairs.values, doubt=printed.doubt)
    if wanted:
        found.values = pairs.values | printed.values
        complete = all(name in found.values for name in wanted)
        if other and (not complete or all(name in other.values for name in wanted)):
            return None
    elif other:
        return None
    return found if found.values or found.doubt else None


def _blocks(path: Path) -> Iterator[str]:
    """The text in pieces of bounded size that end with a line."""
    with path.open("rb") as file:
        start = file.read(4)
    encoding = "utf-8-sig"
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        encoding = "utf-32"
    elif start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    elif len(start) == 4 and 0 in start and all(start[::2]) != all(start[1::2]):
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    with path.open(encoding=encoding, errors=errors) as text:
        while block := text.read(BLOCK):
            block = without_headings(_COLOUR.sub("", block + text.readline(BLOCK)))
            yield block if block.isascii() else block.translate(_WESTERN)


def _thin(log: str, wanted: Sequence[str]) -> str:
    """The lines of a long log that can matter: the last of those that differ only in values."""
    if wanted and not any(word in log for name in wanted for word in name.split()):
        return ""
    lines = log.split("\n")
    shapes = re.sub(r"= *[-+.\d][-+.\deEdD]*", "=", log).split("\n")
    last = dict(zip(shapes, range(len(lines)), strict=True))
    return "\n".join(lines[index] for index in sorted(last.values()))


def _add_pairs(found: Found, text: str, offset: int, wanted: Sequence[str]) -> None:
    """Note each `name = value`. A later one replaces an earlier one of the same name."""
    position = 0
    while (sign := text.find("=", position)) >= 0:
        before = text[max(position, sign - 200) : sign].rpartition("\n")[2].rstrip()
        value = _VALUE.match(text, sign + 1)
        assert value is not None
        follows_a_value = position > 0 and "\n" not in text[position:sign]
        position = value.end()
        if not (name := _NAME.search(before)) or before.endswith(("<", ">", "!")):
            continue
        # In "wait = 2 min cost = 3", the unit is no part of the next name.
        spaced = follows_a_value and not re.search("[,;]", before)
        key = name[0].split()[-1] if spaced else " ".join(name[0].split())
        found.values[key] = number(value[1])
        if is_numeric(found.values[key]):
            found.end = offset + sign
        if len(found.values) > MOST_OUTPUTS:
            # Forget the oldest, so that a chatty log cannot fill memory.
            del found.values[next(old for old in found.values if old not in wanted)]


def _unnamed(text: str, format: str, wanted: Sequence[str]) -> dict[str, Any]:
    """A number alone, an array, or a line with a number for each wanted output."""
    if len(wanted) > 1 and len(words := text.split()) == len(wanted):
        values = dict(zip(wanted, map(number, words), strict=True))
        if not any(isinstance(each, str) for each in values.values()):
            return values
    value = number(text)
    with suppress(ValueError, RecursionError):
        if text.lstrip().startswith("["):
            value = array(json.loads(text, parse_int=float))
        elif format == "series" and text.strip():
            value = array(text.split())
    if not isinstance(value, str) and len(wanted) <= 1:
        return {wanted[0] if wanted else "y": value}
    if not text.strip():
        raise ValueError("it is empty. Have the program write its outputs there.")
    forms = {"json": "a JSON object", "csv": "a CSV table", "text": '"name = value" lines'}
    form = forms.get(format) or ", or ".join(forms.values())
    raise ValueError(f"it ends with {text.strip()[-200:]!r}. Have the program write {form}.")


def _select(found: Found, wanted: Sequence[str]) -> dict[str, Any]:
    if found.doubt:
        raise ValueError(found.doubt)
    names = wanted or [name for name, value in found.values.items() if is_numeric(value)]
    listing = ", ".join(list(found.values)[:20])
    if not names:
        raise ValueError(f"none of its values ({listing}) is a number. Have the program write one.")
    if not wanted and len(found.values) >= MOST_OUTPUTS:
        raise ValueError(f"it names {MOST_OUTPUTS:,} values or more. Choose some with outputs.")
    outputs = {}
    numbers = any(not isinstance(found.values.get(name, ""), str) for name in names)
    for name in names:
        value = found.values.get(name)
        if value is None:
            raise ValueError(
                f'it has no output "{name}". It has: {listing}. '
                'A line of text counts only in the form "name = value" or "name: value".'
            )
        # A word alone is how programs say that they have failed.
        if isinstance(value, str) and (is_numeric(value) or not numbers):
            raise ValueError(
                f'"{name}" is {value[:40]!r}, which is not a number. Have the program write one '
                "like 1250.5 or 1.2505E+03, or list the other names in outputs."
            )
        outputs[name] = value
    return outputs
