"""The settings of a screening."""

import warnings
from dataclasses import KW_ONLY, dataclass, fields
from typing import TYPE_CHECKING, ClassVar

from farm.common.settings import Count, Number, Positive, Probability
from farm.core.history import History
from farm.core.strategy import Planner, Presentation, Strategy
from farm.errors import InputError
from farm.strategies.bifurcation._layout import Layout
from farm.strategies.bifurcation._planner import ScreeningPlanner
from farm.strategies.bifurcation._tree import GroupTree, ScreeningRules

if TYPE_CHECKING:
    from farm.strategies.bifurcation._conclusion import Screening


@dataclass(frozen=True, eq=False)
class Bifurcation(Strategy):
    """Find the few important factors among many, by splitting the groups that have an effect.

    A factor's effect is the change in the expected output from its low to its high. The output
    must rise with every factor, or fall with those that have `sign=-1`.

    Parameters
    ----------
    unimportant, confidence
        A factor whose effect is `unimportant` or less is passed over with probability
        `confidence` or more.
    important, power
        A factor whose effect is `important` or more is found with probability `power` or more.
    mirror
        Also run each point with every factor at its other end. That doubles the points, and keeps
        two-factor interactions out of the effects.
    replicates
        The least number of runs at a point. By default 5, or one if repeated runs agree.
    output
        The output to screen; by default the first.

    References
    ----------
    Bettonvil and Kleijnen (1997), Searching for important factors in simulation models with many
    factors: sequential bifurcation. The two thresholds are those of Wan, Ankenman and Nelson
    (2003), Controlled sequential bifurcation. The test of a group is a confidence sequence, and
    `power` holds for a factor's whole path rather than for each step.
    """

    kind: ClassVar[str] = "bifurcation"
    unimportant: Number
    important: Positive
    _: KW_ONLY
    confidence: Probability = 0.95
    power: Probability = 0.95
    mirror: bool = True
    replicates: Count | None = None
    output: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.unimportant < self.important:
            raise InputError(
                f"unimportant = {self.unimportant:g} must be at least 0 and below important = "
                f"{self.important:g}. Both are sizes of a change in the output; the wider the gap, "
                "the fewer the runs."
            )
        if self.replicates == 1:
            raise InputError(
                "replicates = 1 gives no variance. Leave it out: a deterministic model is noticed, "
                "and gets one run at a point."
            )

    @property
    def prefers_common_random_numbers(self) -> bool:
        return True

    @property
    def presentation(self) -> Presentation:
        return Presentation(
            "The runs were chosen to find the few factors that matter.",
            "corners",
            answers=True,
            quick=True,
            output=self.output,
        )

    def planner(self, history: History) -> Planner:
        layout = Layout(history.region, self.mirror)
        layout.check()
        return ScreeningPlanner(layout, self._rules)

    def conclude(self, history: History) -> "Screening":
        from farm.strategies.bifurcation._conclusion import conclude

        tree = GroupTree(Layout(history.region, self.mirror), self._rules, history)
        screening = conclude(tree, self._rules, history)
        if screening.warning:
            warnings.warn(screening.warning, stacklevel=4)  # where `result.conclusion` is read
        return screening

    def figures(self, history: History) -> list[str]:
        return ["screening"]

    @property
    def _rules(self) -> ScreeningRules:
        return ScreeningRules(
            **{each.name: getattr(self, each.name) for each in fields(ScreeningRules)}
        )
