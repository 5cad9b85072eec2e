"""Tables as other tools save them. A reader for each layout, which may do either of two things:

`rows` rearranges a file's cells into a plain table with its names first. It sees cells, not text,
so it serves as well after a pass through a spreadsheet. `roles` says what the columns of that
table, or of a DataFrame, are for.
"""

from collections.abc import Iterator, Sequence

from farm.files._header import Row
from farm.files.layouts._base import Layout, Rearranged, Roles
from farm.files.layouts._dakota import Dakota
from farm.files.layouts._ema import Ema, archived_results, ema_frame
from farm.files.layouts._headers import CommentedHeader, RowNames
from farm.files.layouts._mesa import Mesa
from farm.files.layouts._netlogo import NetLogo
from farm.files.layouts._omnet import TIMES, Omnet
from farm.files.layouts._optuna import Optuna

__all__ = ["TIMES", "Roles", "archived_results", "ema_frame", "rearranged", "roles_of"]

_LAYOUTS: tuple[Layout, ...] = (
    NetLogo(),
    Omnet(),
    Dakota(),
    Mesa(),
    Optuna(),
    Ema(),
    CommentedHeader(),
    RowNames(),
)


def rearranged(sample: list[Row], rest: Iterator[Row], separator: str) -> Rearranged | None:
    """The rows of the first layout that knows `sample`, a file's first rows, for its own."""
    for layout in _LAYOUTS if sample else ():
        if found := layout.rows(sample, rest, separator):
            return found
    return None


def roles_of(names: Sequence[str]) -> Roles | None:
    return next(filter(None, (layout.roles(names) for layout in _LAYOUTS)), None)
