"""Headers with one cell more or fewer than the rows, whose names would go to the wrong columns."""

import re
from collections.abc import Iterator
from itertools import chain

from farm.files._header import Row, filled, has_number
from farm.files._numbers import is_number
from farm.files.layouts._base import Layout, Rearranged, bare

_COMMENT = re.compile(r"[%#!;]+|//")


def _width(cells: list[str]) -> int:
    return filled(cells)[-1] + 1


def _header_and_body(sample: list[Row]) -> tuple[int, list[list[str]]]:
    """The row above the first that has numbers, but for comments; −1 if there is none."""
    for index, (_, cells) in enumerate(sample):
        if has_number(cells) and not _COMMENT.match(cells[0].strip()):
            return index - 1, [cells for _, cells in sample[index:]]
    return -1, []


class CommentedHeader(Layout):
    """A header that opens with a comment's sign, as for MATLAB, gnuplot or COMSOL."""

    def rows(self, sample: list[Row], rest: Iterator[Row], separator: str) -> Rearranged | None:
        index, body = _header_and_body(sample)
        if index < 0 or not (sign := _COMMENT.match(sample[index][1][0].strip())):
            return None
        number, (first, *names) = sample[index]
        below, remark = chain(sample[index + 1 :], rest), ""
        if first.strip() != sign[0]:
            if separator != " ":  # "% infected" is a name.
                return None
            names.insert(0, first.removeprefix(sign[0]))
        elif not filled(names) or max(map(_width, body)) > _width(names):
            return None
        elif separator != " ":
            numbers = [bare(cells[0]) for cells in body]
            if sign[0] == "#" and numbers == [str(n + 1) for n in range(len(body))]:
                return None  # It heads a column that numbers the rows.
            remark = f'the "{sign[0]}" that opens row {number} is taken for no column\'s name.'
        return Rearranged(chain([(number, names)], below), False, remark)


class RowNames(Layout):
    """R's `write.table`, whose header has no cell above the rows' names."""

    def rows(self, sample: list[Row], rest: Iterator[Row], separator: str) -> Rearranged | None:
        index, body = _header_and_body(sample)
        if index != 0 or len(body) < 2:
            return None
        number, header = sample[0]
        labels = [bare(cells[0]) for cells in body]
        named = all(map(str.isdigit, labels)) or not any(map(is_number, labels))
        if (
            len(filled(header)) != _width(header)
            or any(_width(cells) != _width(header) + 1 for cells in body)
            or not named
            or len(set(labels)) < len(labels)
        ):
            return None
        # Whole numbers between commas may be numbers with decimal commas that were cut in two.
        whole = all(re.fullmatch(r"-?\d+", bare(cell)) for cells in body for cell in cells[-2:])
        if separator == "," and whole and not any("." in "".join(cells) for cells in body):
            return None
        rows = ((n, cells[1:]) for n, cells in chain(sample[1:], rest))
        remark = (
            f"row {number} has one cell fewer than the others, as R writes it. So the first cell "
            "of those is left out as a row's name."
        )
        return Rearranged(chain([(number, header[: _width(header)])], rows), False, remark)
