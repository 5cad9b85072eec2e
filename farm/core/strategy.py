"""What every strategy is. A strategy decides; it knows nothing of Dask, files or the terminal."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self

import numpy as np

from farm._siblings import designs
from farm.common.rows import Floats, Ints
from farm.common.settings import check_fields, check_keys
from farm.common.text import counted
from farm.core.history import History
from farm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Proposal:
    """Runs to add. Every row gets its first before any gets its second.

    Once it is checked and stored, a proposal is a *choice*, and has a number.
    """

    points: Floats
    """The region's values, a row per point, new or already run. A DataFrame or a mapping of
    columns in the user's terms will do too."""
    replicates: Ints | int = 1
    """How many more replicates each row gets. They take the point's lowest unused numbers."""
    note: Mapping[str, Any] = field(default_factory=dict)
    """Stored as JSON, and handed back in `History.notes`. Two keys are for show: `error`, the
    metamodel's estimated error, and `last`, true if no proposal will follow."""
    blocks: Ints | None = None
    """Under common random numbers, a label from 0 up for each row. The rows of a block then take
    the same replicate numbers, which no run has had, and so share random numbers that are fresh."""


@dataclass(frozen=True)
class Stop:
    """The strategy asks for nothing more. Pending runs still finish."""

    reason: str
    """`"complete"` or `"accuracy"`."""
    detail: str
    """A sentence for the user."""


class Planner(Protocol):
    """Answers for one start of an experiment. Whatever it keeps is a cache of the history."""

    def ask(self, history: History, wanted: int) -> list[Proposal] | Stop:
        """The next proposals; none, to wait for a pending run.

        `wanted` runs would keep the workers fed, and the answer may hold more or fewer. Runs
        past the budget stay pending until it is raised.
        """


@dataclass(frozen=True, eq=False, repr=False)
class Conclusion:
    """What a strategy has found so far."""

    summary: str
    """The finding in plain sentences."""
    important: list[str] | None = None
    """The factors that screening has found."""
    best: dict[str, Any] | None = None
    """The factor values of the best point."""
    table: "pd.DataFrame | None" = None
    """The numbers behind the finding."""
    caption: ClassVar[str] = ""
    """What a reader of `digest` must know."""

    @property
    def digest(self) -> "pd.DataFrame | None":
        """As much of `table` as a report shows."""
        return self.table

    @property
    def effects(self) -> "pd.DataFrame | None":
        """Each factor's `effect`, `low` and `high`, if the strategy has measured them itself."""
        return None

    def __repr__(self) -> str:
        if self.table is None or self.table.empty:
            return self.summary
        table = self.table.to_string(max_rows=30, float_format="{:.5g}".format)
        return f"{self.summary}\n\n{table}"


def tally(history: History) -> str:
    """The sentence with which a conclusion starts if it answers no question."""
    points = int(np.count_nonzero(history.count(history.finished.point[history.ok])))
    return f"{counted(int(history.ok.sum()), 'run')} succeeded, at {counted(points, 'point')}."


Spread = Literal["surface", "design", "listed", "scenarios", "corners"]
"""What a strategy's points are, and so which figures and fits they can bear.

- `surface`: samples of a surface, for a metamodel.
- `design`: the same, but few enough may also be compared one by one.
- `listed`: a design whose points the user has listed.
- `scenarios`: rivals, to be compared by their runs alone.
- `corners`: corners of the region, which bear only the strategy's own conclusion.
"""


@dataclass(frozen=True)
class Presentation:
    """All that the report and the commands know of a strategy."""

    purpose: str = ""
    """How the runs were chosen, in a sentence."""
    spread: Spread = "surface"
    answers: bool = False
    """Whether the conclusion answers a question, and so comes first."""
    quick: bool = False
    """Whether the conclusion needs no fit, so that `farm status` can afford it."""
    output: str | None = None
    """The output that the strategy works on, if it names one."""
    maximises: bool = False
    shows: bool = False
    """Whether the strategy's named figures show its answer, and so come first."""
    accuracy: float | None = None
    """The target for the `error` in the notes."""


DEFINED: dict[str, type["Strategy"]] = {}
"""The latest class of each kind that this process has defined."""


@dataclass(frozen=True, eq=False)
class Strategy(ABC):
    """What to run next: settings alone, as a frozen dataclass.

    A subclass names its `kind` and has a `planner`. It may bring its own `conclude` and `figures`.
    Its fields are held to their annotations, and stored as JSON.
    """

    kind: ClassVar[str]
    """Its name in the experiment file and the store."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(kind := vars(cls).get("kind"), str):
            DEFINED[kind] = cls

    def __post_init__(self) -> None:
        check_fields(self)

    def resolve(self, region: "designs.Region") -> Self:
        """This strategy with its files read, so that `settings` says all there is to know."""
        return self

    @abstractmethod
    def planner(self, history: History) -> Planner:
        """Called before any worker starts or anything is stored, so refuse bad input here."""

    @property
    def named_outputs(self) -> list[str]:
        """The outputs that its settings name. They are checked as soon as a run has succeeded."""
        return [name] if (name := getattr(self, "output", None)) else []

    @property
    def prefers_common_random_numbers(self) -> bool:
        """The default of `common_random_numbers` for a new store."""
        return False

    @property
    def needs_limit(self) -> bool:
        """Whether only a budget or a deadline would stop it."""
        return False

    def conclude(self, history: History) -> Conclusion:
        """What the runs show so far, however few they are."""
        return Conclusion(tally(history))

    def figures(self, history: History) -> Sequence[Any]:
        """Its own figures for the report, once a run has succeeded.

        Each is a plotly figure, or the name of a function of `farm.report`.
        """
        return []

    @property
    def presentation(self) -> Presentation:
        concludes = type(self).conclude is not Strategy.conclude
        return Presentation(answers=concludes, output=next(iter(self.named_outputs), None))

    def settings(self) -> dict[str, Any]:
        """The `[strategy]` table that means this strategy, as JSON."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {"kind": self.kind, **{k: v for k, v in values.items() if v is not None}}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], folder: Path) -> Self:
        """The reverse of `settings`, less `kind`. Paths are relative to `folder`."""
        check_keys(settings, [each.name for each in fields(cls)], "[strategy]")
        for each in fields(cls):
            required = each.default is MISSING and each.default_factory is MISSING
            if required and each.name not in settings:
                raise InputError(f'The {cls.kind} strategy needs "{each.name}". Add it.')
        return cls(**settings)
