"""From a strategy's settings to its class, be it simfarm's or the user's."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from farm.core.history import History
from farm.core.strategy import DEFINED, Conclusion, Planner, Presentation, Strategy, tally
from farm.errors import InputError, suggest

if TYPE_CHECKING:
    from farm.strategies.fixed import Fixed

_BUILT_IN = {
    "sequential": "farm.strategies.sequential:Sequential",
    "fixed": "farm.strategies.fixed:Fixed",
    "calibrate": "farm.strategies.calibrate:Calibrate",
    "threshold": "farm.strategies.threshold:Threshold",
    "bifurcation": "farm.strategies.bifurcation:Bifurcation",
    "select_best": "farm.strategies.select_best:SelectBest",
    "optimize": "farm.strategies.optimize:Optimize",
}


def from_settings(settings: Mapping[str, Any], folder: Path = Path()) -> Strategy:
    """The strategy that a `[strategy]` table describes."""
    rest = dict(settings)
    kind = str(rest.pop("kind", "fixed" if "design" in rest else "sequential"))
    if not (strategy := _class_of(kind)):
        known = dict.fromkeys([*_BUILT_IN, *DEFINED])
        raise InputError(f'There is no strategy of kind "{kind}". {suggest(kind, known)}')
    return strategy.from_settings(rest, folder)


def from_store(settings: Mapping[str, Any]) -> Strategy:
    """A store's strategy, or a stand-in if its class is missing or no longer takes the settings.

    Reading a store must run no code that the store names, so a user's class is never imported.
    """
    kind = settings["kind"]
    if not _class_of(kind):
        return _Missing(f'The class of the strategy "{kind}" has not been imported')
    try:
        return from_settings(settings)
    except (ValueError, TypeError):
        return _Missing(f'The class of the strategy "{kind}" does not take the stored settings')


def design_in(settings: Mapping[str, Any], folder: Path) -> "Fixed":
    """The design that a `[strategy]` table names, whatever the strategy would do with it."""
    from farm.strategies.fixed import Fixed

    others = ("kind", "indifference", "goal", "limits", "margin")
    own = {k: v for k, v in settings.items() if k not in others}
    return Fixed.from_settings(own, folder)


def check_storable(strategy: Strategy) -> None:
    """Refuse a strategy that its store could not describe, or would take for another."""
    name, kind = type(strategy).__name__, getattr(strategy, "kind", None)
    if not isinstance(kind, str) or not kind:
        raise InputError(
            f'The strategy {name} has no kind. Add kind: ClassVar[str] = "{name.lower()}" to it.'
        )
    if kind in _BUILT_IN and _class_of(kind) not in type(strategy).__mro__:
        raise InputError(f'The kind "{kind}" is one of simfarm\'s own. Give {name} another.')
    for key, value in strategy.settings().items():
        try:
            json.dumps(value)
        except (TypeError, ValueError):
            raise InputError(
                f'The setting "{key}" of the strategy {name} cannot be stored. '
                "Give numbers, text, lists or mappings."
            ) from None


def _class_of(kind: str) -> type[Strategy] | None:
    if kind not in _BUILT_IN:
        return DEFINED.get(kind)
    module, name = _BUILT_IN[kind].split(":")
    strategy: type[Strategy] = getattr(import_module(module), name)
    return strategy


@dataclass(frozen=True, eq=False)
class _Missing(Strategy):
    why: str

    def resolve(self, region: object) -> "_Missing":
        raise self._refusal()

    def planner(self, history: History) -> Planner:
        raise self._refusal()

    def conclude(self, history: History) -> Conclusion:
        return Conclusion(
            f"{tally(history)} {self.why}, so its own conclusion and figures are left out."
        )

    @property
    def presentation(self) -> Presentation:
        return Presentation()

    def _refusal(self) -> InputError:
        return InputError(f"{self.why}. To carry on, run the script or experiment file again.")
