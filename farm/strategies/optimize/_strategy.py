"""The settings of a search. The rest loads on demand, since it brings scikit-learn."""

import copy
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from farm._siblings import designs
from farm.common.settings import Count, Number, Probability, checked
from farm.core.history import History
from farm.core.limits import stored_limits
from farm.core.strategy import Planner, Presentation, Strategy
from farm.errors import InputError

if TYPE_CHECKING:
    from farm.strategies.optimize._conclusion import Front, Optimum

_MOST_GOALS = 3  # with more, nearly every point is on the front
_Way = Literal["min", "max"]


@dataclass(frozen=True, eq=False)
class Optimize(Strategy):
    """Search the region for the best expected output, or for the trade-off between several.

    After a pilot, runs go where they do most to settle which point is best: to new points or to
    old ones, counting pending runs as done. The answer is the best point, or the front, of a
    stochastic Kriging metamodel. It need not have been run.

    Parameters
    ----------
    goal
        `"min"` or `"max"`; or a list with one of them for each of `output`.
    output
        What to optimise: an output, which may be derived, or a factor. By default the first
        output. A list of two or three asks for their trade-off front.
    limits
        Limits on the expected values of outputs, as in `{"shortage": (None, 2.0)}` or
        `{"shortage": {"high": 2.0}}`.
    confidence
        That of the intervals, and the least probability with which the answer meets the limits.
    pilot
        The number of points before the first fit. By default it follows from the factors and the
        budget.
    reference
        For a front, the worst value of each goal that is still of interest. No runs are then spent
        on the parts of the front that lie beyond.

    Examples
    --------
    >>> fewest = Optimize("min", "agents", limits={"level": (0.8, None)})
    >>> trade_off = Optimize(["min", "max"], ["cost", "level"])
    """

    kind: ClassVar[str] = "optimize"
    goal: _Way | list[_Way] = "min"
    output: str | list[str] | None = None
    _: KW_ONLY
    limits: dict[str, Any] | None = None
    confidence: Probability = 0.95
    pilot: Count | None = None
    reference: list[Number] | None = None
    _factors: ClassVar[frozenset[str]] = frozenset()

    def __post_init__(self) -> None:
        for each in self.goal if isinstance(self.goal, list | tuple) else [self.goal]:
            checked("goal", each, _Way)
        super().__post_init__()
        object.__setattr__(self, "limits", stored_limits(self.limits) or None)
        names = self._goals
        if not 0 < len(set(names)) == len(names) <= _MOST_GOALS:
            raise InputError(
                f"output = {self.output!r} will not do. Name one, two or three different goals, "
                "and put limits on any others."
            )
        if isinstance(self.goal, list) and len(self.goal) != len(names):
            raise InputError(
                f"goal = {self.goal!r} does not match output = {self.output!r}. Give one goal for "
                'each output, as in Optimize(["min", "max"], ["cost", "level"]).'
            )
        if self.reference is not None and not 1 < len(names) == len(self.reference):
            raise InputError(
                f"reference = {self.reference!r} does not match output = {self.output!r}. It is "
                "for a front, and needs a value for each of its two or three goals."
            )

    @property
    def _goals(self) -> list[str | None]:
        return [*self.output] if isinstance(self.output, list) else [self.output]

    @property
    def signs(self) -> dict[str | None, int]:
        """For each goal, the sign that makes a cost of it. None stands for the first output."""
        ways = self.goal if isinstance(self.goal, list) else [self.goal] * len(self._goals)
        return {k: 1 if way == "min" else -1 for k, way in zip(self._goals, ways, strict=True)}

    def resolve(self, region: "designs.Region") -> Self:
        """Tell the factors among its names from the outputs."""
        names = [*self._goals, *(self.limits or ())]
        factors = [name for name in names if name and name in region.factors]
        for name in factors:
            if region.names.index(name) in region.categorical:
                raise InputError(
                    f'The factor "{name}" has no order, so it can be no goal and have no limit. '
                    f'Derive a number from it, as in outputs={{"cost": "5 if {name} == … else 8"}}.'
                )
        if len(factors) == len(names):
            raise InputError(
                f'"{factors[0]}" is a factor, so no run is needed to find its best value. Add '
                'limits on outputs, as in limits={"level": (0.8, None)}.'
            )
        resolved = copy.copy(self)
        object.__setattr__(resolved, "_factors", frozenset(factors))
        return resolved

    @property
    def named_outputs(self) -> list[str]:
        return [k for k in (*self._goals, *(self.limits or ())) if k and k not in self._factors]

    @property
    def prefers_common_random_numbers(self) -> bool:
        """They sharpen differences, but a limit or a front turns on the values themselves."""
        return not self.limits and len(self._goals) == 1

    @property
    def needs_limit(self) -> bool:
        return True

    @property
    def presentation(self) -> Presentation:
        aim = "best point" if len(self._goals) == 1 else "trade-off between the goals"
        return Presentation(
            f"The runs were chosen to find the {aim}.",
            answers=True,
            shows=True,
            output=self._goals[0],
        )

    def planner(self, history: History) -> Planner:
        from farm.strategies.optimize._planner import OptimizePlanner
        from farm.strategies.steering.pace import Paced

        if not history.region.k:
            raise InputError("No factor varies, so there is nothing to optimise. Give one a range.")
        return Paced(OptimizePlanner(self, history), None)

    def conclude(self, history: History) -> "Optimum | Front":
        from farm.strategies.optimize._conclusion import conclude

        return conclude(self, history)

    def figures(self, history: History) -> list[str]:
        return ["front"] if len(self._goals) > 1 else []
