"""What a reader of one layout answers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from farm.files._header import Row
from farm.files._numbers import STORED
from farm.files.text import fold


class Rearranged(NamedTuple):
    rows: Iterator[Row]
    """The header first, and each with the number of the file's row that it comes from."""
    certain: bool = True
    """Whether the file bears the tool's own marks."""
    remark: str = ""


@dataclass(frozen=True)
class Roles:
    """The names of the columns that are no factor or output, and what is known of the rest."""

    run: str | None = None
    step: str | None = None
    agent: str | None = None
    replicate: str | None = None
    seed: str | None = None
    state: str | None = None
    states: Mapping[str, bool | None] = field(default_factory=dict)
    """By state, whether a run succeeded; None if it has not ended. Any other state is a failure."""
    ignored: Sequence[str] = ()
    redundant: Sequence[str] = ()
    """Columns that are factors only if they tell apart what the other factors do not."""
    factors: Sequence[str] | None = None
    """All the factors, if the layout tells them. Otherwise they stand before the outputs."""
    short: Mapping[str, str] = field(default_factory=dict)
    """A column's name without the tool's prefix."""

    @property
    def marks(self) -> list[str]:
        """The columns that tell runs and their parts apart."""
        names = self.run, self.step, self.agent, self.replicate, self.seed, self.state
        return [name for name in names if name]


class Layout:
    def rows(self, sample: list[Row], rest: Iterator[Row], separator: str) -> Rearranged | None:
        """None, and `rest` untouched, for a file of another layout. A workbook has no separator."""
        return None

    def roles(self, names: Sequence[str]) -> Roles | None:
        return None


def column(names: Sequence[str], *spellings: str) -> str | None:
    """The first of `names` that is one of `spellings`, whatever its case and spaces."""
    wanted = set(map(fold, spellings))
    return next((name for name in names if fold(name) in wanted), None)


def bare(cell: str) -> str:
    return cell.strip().removeprefix(STORED)


def unquoted(cell: str) -> str:
    """Some tools write text as their own language does, within a second pair of quotes."""
    text = cell.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else cell


def padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))
