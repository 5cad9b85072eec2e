"""NetLogo's BehaviorSpace: a table with a row per run or step, or a spreadsheet of columns."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, groupby

from farm.errors import InputError
from farm.files._header import Row
from farm.files.layouts._base import Layout, Rearranged, Roles, bare, column, padded, unquoted

_RUN, _STEP = "[run number]", "[step]"
_EVERY_STEP = "[all run data]"
_DATA = (_EVERY_STEP, "[final value]", "[initial & final values]")
_ERROR = re.compile(r"<\w+Exception>")


class NetLogo(Layout):
    def rows(self, sample: list[Row], rest: Iterator[Row], separator: str) -> Rearranged | None:
        for index, (_, cells) in enumerate(sample):
            if len(cells) > 1 and (
                column(cells[:1], _RUN)
                or (
                    column(cells, _RUN) and column(cells, _STEP) and not column(cells, "[reporter]")
                )
            ):
                rows: Iterator[Row] = chain(sample[index:], rest)
                rows = _transposed(rows) if bare(cells[1]).isdigit() else rows
                return Rearranged((number, list(map(_value, row))) for number, row in rows)
        return None

    def roles(self, names: Sequence[str]) -> Roles | None:
        run, step = column(names, _RUN), column(names, _STEP)
        if not run or not step:
            return None
        if names.index(run) > names.index(step):  # The columns have been moved about.
            return Roles(run, step, seed=column(names, "random-seed"))
        variables = names[names.index(run) + 1 : names.index(step)]
        seed = column(variables, "random-seed")
        return Roles(run, step, seed=seed, factors=[name for name in variables if name != seed])


def _value(cell: str) -> str:
    return "" if _ERROR.fullmatch(cell) else unquoted(cell)


def _transposed(rows: Iterator[Row]) -> Iterator[Row]:
    """A spreadsheet as the table would be. Each run has a block of columns."""
    first, runs = next(rows)
    blocks = [
        list(places)
        for run, places in groupby(range(1, len(runs)), lambda place: bare(runs[place]))
        if run
    ]
    above: dict[str, list[str]] = {}
    for _, cells in rows:
        above[title := cells[0].strip()] = padded(cells, len(runs))
        if title in _DATA:
            break
    else:
        raise InputError(
            f"row {first} begins a BehaviorSpace spreadsheet, but no {' or '.join(_DATA[:2])} "
            "follows. Save the whole of it, from an experiment that measures some reporter."
        )
    variables = [name for name in above if not name.startswith("[")]
    reporters = [above[title][place].strip() for place in blocks[0]]
    own_steps = reporters[0] in (_STEP, "step")  # Earlier versions have no such column.
    yield first, [_RUN, *variables, _STEP, *(reporters[1:] if own_steps else reporters)]
    total = above.get("[total steps]") or above.get("[steps]") or ["0"] * len(runs)
    # Of initial and final values, only the last are results.
    data = rows if title == _EVERY_STEP else list(rows)[-1:]
    for count, (number, cells) in enumerate(data):
        cells = padded(cells, len(runs))
        for block in blocks:
            if "".join(values := [cells[place] for place in block]).strip():
                step = (
                    [] if own_steps else [str(count) if title == _EVERY_STEP else total[block[0]]]
                )
                settings = [above[name][block[0]] for name in variables]
                yield number, [runs[block[0]], *settings, *step, *values]
