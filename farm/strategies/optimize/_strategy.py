"""The settings of a search. The rest loads on demand, since it brings scikit-learn."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from farm.common.settings import Count, Number, Probability, check_keys, checked
from farm.core.history import History
from farm.core.strategy import Planner, Presentation, Strategy
from farm.errors import InputError

if TYPE_CHECKING:
    from farm.strategies.optimize._conclusion import Optimum


@dataclass(frozen=True, eq=False)
class Optimize(Strategy):
    """Search the region for the best expected output, with stochastic Kriging.

    After a pilot, runs go where they are expected to improve the final answer most: to new points
    or to old ones, counting pending runs as done. The answer is the metamodel's best point, which
    need not have been run.

    Parameters
    ----------
    goal
        `"min"` or `"max"`.
    output
        The output to optimise; by default the first.
    limits
        Limits on the expected values of outputs, as in `{"shortage": (None, 2.0)}` or
        `{"shortage": {"high": 2.0}}`.
    confidence
        That of the intervals, and the least probability with which the answer meets the limits.
    pilot
        The number of points before the first fit. By default it follows from the factors and the
        budget.

    References
    ----------
    Frazier, Powell and Dayanik (2009), The knowledge-gradient policy for correlated normal beliefs.
    """

    kind: ClassVar[str] = "optimize"
    goal: Literal["min", "max"] = "min"
    output: str | None = None
    _: KW_ONLY
    limits: dict[str, Any] | None = None
    confidence: Probability = 0.95
    pilot: Count | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        limits = {name: _limit(name, given) for name, given in (self.limits or {}).items()}
        object.__setattr__(self, "limits", limits or None)

    @property
    def named_outputs(self) -> list[str]:
        return [*super().named_outputs, *(self.limits or ())]

    @property
    def needs_limit(self) -> bool:
        return True

    @property
    def presentation(self) -> Presentation:
        return Presentation(
            "The runs were chosen to find the best point.",
            answers=True,
            output=self.output,
            maximises=self.goal == "max",
        )

    def planner(self, history: History) -> Planner:
        from farm.strategies.optimize._planner import OptimizePlanner
        from farm.strategies.steering.pace import Paced

        if not history.region.k:
            raise InputError("No factor varies, so there is nothing to optimise. Give one a range.")
        return Paced(OptimizePlanner(self, history), None)

    def conclude(self, history: History) -> "Optimum":
        from farm.strategies.optimize._conclusion import conclude

        return conclude(self, history)


def _limit(output: str, given: Any) -> dict[str, float]:
    """A limit as the experiment file writes it."""
    where = f'The limit on "{output}"'
    if isinstance(given, tuple | list) and len(given) == 2:
        given = dict(zip(("low", "high"), given, strict=True))
    if not isinstance(given, Mapping):
        raise InputError(
            f"{where} is {given!r}. Give (low, high) with None for an open end, or a table with "
            "low, high or both."
        )
    check_keys(given, ("low", "high"), where)
    ends = {
        end: checked(f"{where}: {end}", given[end], Number)
        for end, open_end in (("low", -math.inf), ("high", math.inf))
        if given.get(end) not in (None, open_end)
    }
    if not ends:
        raise InputError(f"{where} has neither low nor high. Give one, or leave the output out.")
    if ends.get("low", -math.inf) >= ends.get("high", math.inf):
        raise InputError(
            f"{where} has low = {ends['low']:g} and high = {ends['high']:g}, which leaves no room. "
            "Put low below high."
        )
    return ends
