"""What to run next. Strategies load on demand, since some bring heavy libraries."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from farm.core.strategy import Strategy
from farm.errors import InputError, suggest

_KINDS = {
    "sequential": "farm.strategies.sequential:Sequential",
    "fixed": "farm.strategies.fixed:Fixed",
    "bifurcation": "farm.strategies.bifurcation:Bifurcation",
    "select_best": "farm.strategies.select_best:SelectBest",
    "optimize": "farm.strategies.optimize:Optimize",
}


def from_settings(settings: Mapping[str, Any], folder: Path = Path()) -> Strategy:
    """The strategy that a `[strategy]` table describes."""
    rest = dict(settings)
    kind = str(rest.pop("kind", "fixed" if "design" in rest else "sequential"))
    if kind not in _KINDS:
        raise InputError(f'There is no strategy of kind "{kind}". {suggest(kind, _KINDS)}')
    module, name = _KINDS[kind].split(":")
    strategy: type[Strategy] = getattr(import_module(module), name)
    return strategy.from_settings(rest, folder)
