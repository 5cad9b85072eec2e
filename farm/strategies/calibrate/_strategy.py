"""The settings of a calibration. The rest loads on demand."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from farm.common.settings import Count, Probability
from farm.core.history import History
from farm.core.strategy import Planner, Presentation, Strategy
from farm.errors import InputError

if TYPE_CHECKING:
    from farm.strategies.calibrate.conclusion import Calibration

_READING = ("time", "decimal", "encoding", "sheet")


@dataclass(frozen=True, eq=False)
class Calibrate(Strategy):
    """Find the factor values that agree with what was observed, and how sure they are.

    The factors' ranges and distributions are the prior. After a pilot, runs go where they make
    the metamodel of the observed outputs surest over the values that are still plausible. The
    conclusion has equally likely `samples`, the `best` value, and a `table` of intervals.

    Parameters
    ----------
    observed
        Each output's name with a number, a series or a file; or a table with a column for each
        output, as a DataFrame or a file. A series is a list, an array, a pandas Series, an xarray
        object or a mapping of steps to numbers. It may have gaps, and only some of the model's
        steps. It is taken as one run of the model.
    error
        The standard deviation of further error, for all outputs or for each by name: a number, a
        share such as `"10%"`, or a mapping with any of `absolute`, `relative` and `correlation`.
        The last is between one observed step and the next, for a discrepancy that lasts.
    confidence
        That of the intervals.
    samples
        How many samples the conclusion has.
    pilot
        The number of points before the first fit. By default it follows from the factors and the
        budget.
    time
        A table's column of time stamps, unless it has a usual name such as "day" or "date".
    decimal, encoding, sheet
        Settle an ambiguous file.

    References
    ----------
    Vernon, Goldstein and Bower (2010), Galaxy formation: a Bayesian uncertainty analysis.
    Wood (2010), Statistical inference for noisy nonlinear ecological dynamic systems.

    Examples
    --------
    >>> Calibrate({"cases": {7: 12, 14: 85}, "deaths": 31}, error={"cases": "10%"}).named_outputs
    ['cases', 'deaths']
    """

    kind: ClassVar[str] = "calibrate"
    observed: Any
    error: Any = None
    _: KW_ONLY
    confidence: Probability = 0.9
    samples: Count = 4000
    pilot: Count | None = None
    time: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        from farm.strategies.calibrate._observed import errors, observations

        super().__post_init__()
        observed = observations(self.observed, **{key: getattr(self, key) for key in _READING})
        vars(self).update(dict.fromkeys(_READING))
        vars(self).update(observed=observed, error=errors(self.error, observed))

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], folder: Path) -> Self:
        def placed(given: Any) -> Any:
            return folder / Path(given).expanduser() if isinstance(given, str) else given

        if isinstance(observed := settings.get("observed"), Mapping):
            observed = {name: placed(each) for name, each in observed.items()}
        found = {"observed": placed(observed)} if "observed" in settings else {}
        return super().from_settings({**settings, **found}, folder)

    @property
    def named_outputs(self) -> list[str]:
        return list(self.observed)

    @property
    def needs_limit(self) -> bool:
        return True

    @property
    def presentation(self) -> Presentation:
        return Presentation(
            "The runs were chosen to find the factor values that agree with the observations.",
            answers=True,
            output=self.named_outputs[0],
            shows=True,
        )

    def planner(self, history: History) -> Planner:
        from farm.strategies.calibrate._planner import CalibrationPlanner
        from farm.strategies.steering.pace import Paced

        if not history.region.k:
            raise InputError("No factor varies, so there is none to calibrate. Give one a range.")
        return Paced(CalibrationPlanner(self, history), None)

    def conclude(self, history: History) -> "Calibration":
        from farm.strategies.calibrate.conclusion import conclude

        return conclude(self, history)

    def figures(self, history: History) -> list[str]:
        return ["calibrated_fit", "posterior", "posterior_pairs"]
