"""Points and failed runs in the user's terms, for conclusions and messages."""

from typing import TYPE_CHECKING, Any

from farm._siblings import designs
from farm.common.rows import Floats
from farm.common.text import counted, spelt
from farm.core.conditions import conditions
from farm.core.history import History

if TYPE_CHECKING:
    import pandas as pd


def plain(region: "designs.Region", point: Floats) -> dict[str, Any]:
    """A point as the model takes it, with the constants."""
    return {name: column[0] for name, column in region.arguments(point[None]).items()}


def named(region: "designs.Region", point: Floats) -> str:
    values = region.arguments(point[None], labels=True)
    return f"({spelt({k: values[k][0] for k in region.names if values[k][0] is not None})})"


def by_factors(region: "designs.Region", points: Floats) -> "pd.Index[Any]":
    """An index for a table of points. As columns, factors could clash with the table's own."""
    import pandas as pd

    columns = region.decode(points)
    levels = [pd.Index(columns[name], name=name) for name in region.names]
    return levels[0] if region.k == 1 else pd.MultiIndex.from_arrays(levels)


def failures(history: History, output: str | None) -> list[str]:
    """Sentences on the failed runs, and on whatever else the output's figures leave out."""
    failed = int((~history.ok).sum())
    said = f"{counted(failed, 'run')} failed; the figures describe the runs that succeed."
    more = conditions(history, history.output(output)) if history.outputs else []
    return [said, *more] if failed else more
