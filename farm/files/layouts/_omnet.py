"""OMNeT++'s scavetool: a row per value, as records (CSV-R) or as a sheet of scalars (CSV-S)."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain

from farm.errors import InputError
from farm.files._header import Row
from farm.files.layouts._base import Layout, Rearranged, Roles, bare, padded, unquoted
from farm.files.text import quote

# The columns that are made here: these two stand around the iteration variables.
_RUN, _REPETITION = "[run]", "[repetition]"
TIMES = " [times]"
"""After a vector's name, it names the column of its time stamps."""
_KINDS = (
    "runattr",
    "itervar",
    "config",
    "param",
    "attr",
    "scalar",
    "statistic",
    "histogram",
    "vector",
)
_STATISTICS = ("count", "mean", "stddev", "min", "max")
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?) ?([A-Za-z]+)")

Table = dict[str, dict[str, str]]  # by column, each run's cell


class Omnet(Layout):
    def rows(self, sample: list[Row], rest: Iterator[Row], separator: str) -> Rearranged | None:
        for index, (number, cells) in enumerate(sample):
            names = [cell.strip() for cell in cells]
            known = {name.lower() for name in names}
            records, sheet = {"type", "attrname"} <= known, {"repetition", "value"} <= known
            if {"run", "module", "name"} <= known and (records or sheet):
                return Rearranged(_pivoted(number, names, chain(sample[index + 1 :], rest)))
        return None

    def roles(self, names: Sequence[str]) -> Roles | None:
        if _RUN not in names or _REPETITION not in names:
            return None
        variables = names[names.index(_RUN) + 1 : names.index(_REPETITION)]
        times = [name for name in names if name.endswith(TIMES)]
        return Roles(_RUN, replicate=_REPETITION, factors=variables, ignored=times)


def _pivoted(header: int, names: list[str], rows: Iterator[Row]) -> Iterator[Row]:
    variables: Table = defaultdict(dict)
    attributes: Table = defaultdict(dict)
    results: dict[str, Table] = defaultdict(lambda: defaultdict(dict))  # by name, then module
    first_rows: dict[str, int] = {}
    keys = [name.lower() for name in names]
    for number, cells in rows:
        row = defaultdict(str, zip(keys, cells, strict=False))
        run, kind = (
            bare(row["run"]),
            row["type"].strip().lower() if "attrname" in keys else "scalar",
        )
        if run.lower() == "run":  # the header of a second file that was joined on
            continue
        if kind not in _KINDS:
            raise InputError(
                f"row {number} has the type {quote(kind)}, which OMNeT++ does not write. Delete it."
            )
        first_rows.setdefault(run, number)
        if "attrname" not in keys:
            attributes["repetition"][run] = row["repetition"]
            for name, key, cell in zip(names, keys, padded(cells, len(keys)), strict=False):
                if key not in ("run", "repetition", "module", "name", "value", ""):
                    variables[name][run] = unquoted(cell)
        elif kind in ("itervar", "runattr"):
            table = variables if kind == "itervar" else attributes
            table[row["attrname"].strip()][run] = unquoted(row["attrvalue"])
        for name, cell in _results(kind, row).items():
            if results[name][row["module"].strip()].setdefault(run, cell) != cell:
                raise InputError(
                    f'row {number} gives a second value of "{name}" for the same run and module. '
                    "Export one of them."
                )
    # Runs of several configurations differ in more than their iteration variables.
    if len(set(attributes["configname"].values())) > 1:
        variables["configname"] = attributes["configname"]
    columns = {name: _without_unit(cells) for name, cells in variables.items()}
    columns[_REPETITION] = attributes["repetition"] or dict.fromkeys(first_rows, "0")
    for name, modules in results.items():
        for module, column in modules.items():
            columns[name if len(modules) == 1 else f"{module}.{name}"] = column
    yield header, [_RUN, *columns]
    for run, number in first_rows.items():
        yield number, [run, *(column.get(run, "") for column in columns.values())]


def _results(kind: str, row: dict[str, str]) -> dict[str, str]:
    name = row["name"].strip()
    if kind == "scalar":
        return {name: row["value"]}
    if kind == "vector":
        return {name: f"[{bare(row['vecvalue'])}]", name + TIMES: f"[{bare(row['vectime'])}]"}
    if kind in ("statistic", "histogram"):
        return {f"{name}:{each}": row[each] for each in _STATISTICS if row[each].strip()}
    return {}


def _without_unit(cells: dict[str, str]) -> dict[str, str]:
    """10ms and 20ms are numbers. With 1s among them they stay text."""
    found = {run: _QUANTITY.fullmatch(cell.strip()) for run, cell in cells.items()}
    if not all(found.values()) or len({each[2] for each in found.values() if each}) > 1:
        return cells
    return {run: each[1] for run, each in found.items() if each}
