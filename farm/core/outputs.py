"""What the user says of an output: how it is derived, its unit and its bounds."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from farm.common.settings import check_keys, checked
from farm.core.formulas import Formula, in_order, parse
from farm.errors import InputError, users_input


@dataclass(frozen=True)
class Output:
    """A description of an output.

    Parameters
    ----------
    expression
        Derives it from factors and other outputs, as `"max(infected) > beds"` does.
    unit
        Shown with its values.
    low, high
        No run can lie beyond these, so no prediction does. An infinity says that there is no
        bound on that side; None leaves it to the runs to show.

    Examples
    --------
    >>> farm.run(queue, factors, outputs={"wait": farm.Output(unit="min", low=0)}, ...)
    """

    expression: str | None = None
    _: KW_ONLY
    unit: str | None = None
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        if checked("expression", self.expression, str | None) is not None:
            parse(str(self.expression))
        checked("unit", self.unit, str | None)
        for side in ("low", "high"):
            if (bound := getattr(self, side)) is not None:
                if isinstance(bound, bool | str) or math.isnan(checked(side, bound, float)):
                    raise InputError(f"{side} = {bound!r} will not do: it should be a number.")
                object.__setattr__(self, side, float(bound))
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if low >= high:
            raise InputError(f"low = {low:g} is not below high = {high:g}. Correct one of them.")


def declarations(given: Any) -> dict[str, Output]:
    """The setting `outputs`, from Python, an experiment file or a store."""
    found = {}
    for name, each in checked("outputs", given or {}, dict[str, Any]).items():
        with users_input(f'output "{name}"'):
            found[name] = _declaration(each)
    formulas(found)
    return found


def formulas(outputs: Mapping[str, Output]) -> dict[str, Formula]:
    return in_order({name: each.expression for name, each in outputs.items() if each.expression})


def to_json(output: Output) -> dict[str, Any]:
    return {key: value for key, value in vars(output).items() if value is not None}


def _declaration(given: Any) -> Output:
    if isinstance(given, Output):
        return given
    if isinstance(given, str):
        return Output(given)
    if callable(given):
        raise InputError(
            'a store cannot keep a function. Give a text such as "max(infected)", or hand the '
            "function to result.derive."
        )
    if not isinstance(given, Mapping):
        raise InputError(
            f'{given!r} will not do. Give a text such as "max(infected)", or '
            'farm.Output(unit="min", low=0).'
        )
    check_keys(given, [each.name for each in fields(Output)], "it")
    return Output(**given)
