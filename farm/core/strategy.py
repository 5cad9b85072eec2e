"""What every strategy is. A strategy decides; it knows nothing of Dask, files or the terminal."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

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
    """Runs to add. Every row gets its first before any gets its second."""

    points: Floats
    """The region's values, a row per point, new or already run."""
    replicates: Ints | int = 1
    """How many more replicates each row gets. They take the point's lowest unused numbers."""
    note: Mapping[str, Any] = field(default_factory=dict)
    """Stored with the choice, as JSON. Two keys are for show: `error`, the metamodel's estimated
    error, and `last`, true if no choice will follow."""


@dataclass(frozen=True)
class Stop:
    """The strategy asks for nothing more. Pending runs still finish."""

    reason: str
    """`"complete"` or `"accuracy"`."""
    detail: str


class Planner(Protocol):
    """Answers for one start of an experiment. Whatever it keeps is a cache of the history."""

    def ask(self, history: History, wanted: int) -> list[Proposal] | Stop:
        """The next choices; none, to wait for a pending run.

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
    """The figures behind the finding."""

    def __repr__(self) -> str:
        if self.table is None or self.table.empty:
            return self.summary
        table = self.table.to_string(max_rows=30, float_format="{:.5g}".format)
        return f"{self.summary}\n\n{table}"


@dataclass(frozen=True, eq=False)
class Strategy(ABC):
    """Settings alone, as a frozen dataclass whose fields are held to their annotations."""

    kind: ClassVar[str]
    """Its name in the experiment file and the store."""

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
        return False

    @property
    def needs_limit(self) -> bool:
        """Whether only a budget or a deadline would stop it."""
        return False

    def conclude(self, history: History) -> Conclusion:
        """What the runs show so far, however few they are."""
        points = int((history.count(history.finished.point[history.ok]) > 0).sum())
        runs = counted(int(history.ok.sum()), "run")
        return Conclusion(f"{runs} succeeded, at {counted(points, 'point')}.")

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
