"""The settings of a search for a border. The rest loads on demand, since it brings scikit-learn."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from farm.common.settings import Count, Probability
from farm.core.history import History
from farm.core.limits import check_question, read_limits, stored_limits, worded
from farm.core.strategy import Planner, Presentation, Strategy
from farm.errors import InputError

if TYPE_CHECKING:
    from farm.strategies.threshold.border import Border


@dataclass(frozen=True, eq=False)
class Threshold(Strategy):
    """Find where in the region the expected outputs meet some limits.

    After a pilot, runs go where they most sharpen the border of that part. Some go on filling the
    gaps elsewhere, in case it has islands.

    Parameters
    ----------
    limits
        Limits on the expected values of outputs, as in `{"level": (0.8, None)}` or
        `{"level": {"low": 0.8}}`.
    along
        The factor whose least value that will do is tabled, for each setting of the others. By
        default, one that helps to meet the limits as it rises.
    confidence
        The probability from which a point counts as surely in, or surely out.
    undecided
        Stop once at most this share of the region is neither.
    pilot
        The number of points before the first fit. By default it follows from the factors and the
        budget.
    lag
        Makes the design the same for any workers and order of arrival, as for `Sequential`.

    References
    ----------
    Picheny, Ginsbourger, Roustant, Haftka and Kim (2010), Adaptive designs of experiments for
    accurate approximation of a target region.

    Examples
    --------
    >>> Threshold({"level": (0.8, None)}, along="agents").limits
    {'level': {'low': 0.8}}
    """

    kind: ClassVar[str] = "threshold"
    limits: dict[str, Any]
    _: KW_ONLY
    along: str | None = None
    confidence: Probability = 0.95
    undecided: Probability | None = None
    pilot: Count | None = None
    lag: Count | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "limits", stored_limits(self.limits))
        super().__post_init__()
        check_question(self.limits, self.confidence)
        if self.pilot == 1:
            raise InputError("pilot = 1 is too few. Give 2 or more.")

    @property
    def named_outputs(self) -> list[str]:
        return list(self.limits)

    @property
    def needs_limit(self) -> bool:
        return not self.undecided

    @property
    def presentation(self) -> Presentation:
        return Presentation(
            f"The runs were chosen to find where {worded(read_limits(self.limits))}.",
            answers=True,
            shows=True,
            output=self.named_outputs[0],
        )

    def planner(self, history: History) -> Planner:
        from farm.strategies.steering.pace import Paced
        from farm.strategies.threshold._planner import BorderPlanner
        from farm.strategies.threshold.reach import ordered_column

        if not history.region.k:
            raise InputError("No factor varies, so there is no border to find. Give one a range.")
        if self.along is not None:
            ordered_column(history.region, self.along)
        return Paced(BorderPlanner(self, history), self.lag)

    def conclude(self, history: History) -> "Border":
        from farm.strategies.threshold.border import conclude

        return conclude(self, history)

    def figures(self, history: History) -> list[str]:
        return ["border"]
