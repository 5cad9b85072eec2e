"""The part of the region that meets the limits, in shares, as a rule, and along one factor."""

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from farm.common.rows import Floats
from farm.common.text import counted, percent
from farm.core.caveats import caveat
from farm.core.conditions import conditions
from farm.core.fitting import kriging_for
from farm.core.history import History
from farm.core.limits import worded
from farm.core.strategy import Conclusion
from farm.core.wording import by_factors, failures
from farm.errors import InputError, users_input
from farm.metamodels.kriging import Kriging
from farm.strategies.steering.sites import Sites
from farm.strategies.threshold import reach
from farm.strategies.threshold._box import BoxSearch
from farm.strategies.threshold.verdicts import Judge, Verdicts

if TYPE_CHECKING:
    from farm.strategies.threshold._strategy import Threshold

_SAMPLE = 4096  # points over which the shares are counted
_SLIGHT = 0.05  # a box with under this share of what is surely in is of little use


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Border(Conclusion):
    """`table` has a row for each setting of the factors but `along`.

    `least` and `most` are the ends of the values of `along` that more likely than not meet the
    limits. `surely_from` and `surely_to` are those of the values that are surely in, and
    `possibly_from` and `possibly_to` of those that are not surely out.
    """

    shares: dict[str, float] = field(default_factory=dict)
    """The share of the region with each verdict: "yes", "no" and "undecided"."""
    box: dict[str, Any] | None = None
    """A part that is surely in: (low, high) or a list of levels, for each factor it narrows."""
    rule: str | None = None
    """The same in words."""
    along: str | None = None
    caption: ClassVar[str] = (
        "The least and the most are best estimates. The “surely” ends are safe, and beyond the "
        "“possibly” ends the limits are surely missed. A blank means that there is no such value."
    )

    @property
    def digest(self) -> pd.DataFrame | None:
        """Without the side on which only the factor's range sets the end."""
        if self.table is None:
            return None
        return self.table.drop(columns=self.table.attrs.get("idle", []))

    def __repr__(self) -> str:
        if (table := self.digest) is None:
            return self.summary
        text = table.to_string(max_rows=40, float_format="{:.5g}".format, na_rep="-")
        return f"{self.summary}\n\n{text}"


def conclude(strategy: "Threshold", history: History) -> Border:
    remarks = failures(history, None)[:1] if not history.ok.all() else []
    points = {
        name: int(np.count_nonzero(history.summary(name).n)) if history.names else 0
        for name in strategy.limits
    }
    name = min(points, key=points.__getitem__)
    if points[name] < min(history.region.k + 2, Sites(history).size):
        early = (
            f"There is no border yet: runs have given {name} at {counted(points[name], 'point')}."
        )
        return Border(" ".join([early, *remarks]))
    judge = Judge(history, strategy.limits, strategy.confidence, partial(_fitted, history))
    return border(judge, strategy.along)


def _fitted(history: History, output: str) -> Kriging:
    metamodel = kriging_for(history, output)
    return metamodel.fit(*history.training_set(output), history.standard_errors(output))


def border(judge: Judge, along: str | None = None, at: Any = None) -> Border:
    """`at` has the settings of the other factors, in the user's terms."""
    region = judge.region
    if not region.k:
        raise InputError("No factor varies, so there is no border. See farm.analysis.meets.")
    sample = Sites(judge.history).pool
    sample = sample[:_SAMPLE] if len(sample) >= 2 * _SAMPLE else sample
    found = judge(sample)
    shares = {word: float(np.mean(found.words == word)) for word in ("yes", "no", "undecided")}
    sentences = [_shares(judge, shares, float(np.isnan(found.chance).mean()))]
    ends, rule, said = _rules(judge, sample, found)
    sentences += said
    if along is not None:
        column: int | None = reach.ordered_column(region, along)
    else:
        mixed = np.random.default_rng(0).permutation(sample)
        column = reach.telling_column(region, reach.rises(judge, mixed))
    if column is None:
        table = pd.DataFrame({"chance": found.chance, "verdict": found.words})
        table = table.set_axis(by_factors(region, sample)).sort_values("chance", ascending=False)
    else:
        along, table = region.names[column], _table(judge, column, sample, at)
        sentences += _about(table, along, region.k == 1)
    summary = " ".join(sentences + warnings_of(judge))
    return Border(summary, table=table, shares=shares, box=ends, rule=rule, along=along)


def _rules(
    judge: Judge, sample: Floats, found: Verdicts
) -> tuple[dict[str, Any] | None, str | None, list[str]]:
    """The box's ends and its rule, and the sentences on it."""
    search, ends, rule, said, covered = BoxSearch(judge, sample, found), None, None, [], 0.0
    if box := search.find():
        (ends, rule), covered = search.described(box), float(search.holds(box, sample).mean())
        said = [f"A simple rule that is surely in: {rule} ({_share(covered)} of it)."] * bool(rule)
    # Among many factors, the far corners of any large box are in doubt.
    if covered < _SLIGHT * found.yes.mean() and (box := search.nearly()):
        inside = search.holds(box, sample)
        if inside.mean() > 2 * covered and (words := search.described(box)[1]):
            said = [
                f"No large box is surely in to its last corner. But where {words} "
                f"({_share(inside.mean())} of the region), {_share(found.yes[inside].mean())} is."
            ]
    return ends, rule, said


def warnings_of(judge: Judge) -> list[str]:
    """What a reader must know before relying on the verdicts."""
    history, region = judge.history, judge.region
    found = failures(history, None)[:1] if not history.ok.all() else []
    for name in judge.outputs:
        warning = caveat(history, name)
        # Once every point has been run, it does not matter how well an unseen one is predicted.
        if region.k and np.count_nonzero(history.summary(name).n) < region.size:
            warning = warning or judge.metamodels[name].validate().warning
        found += [f"Warning about {name}: {warning}"] * bool(warning) + conditions(history, name)
    if "constraint_functions" in region.to_json() and not any(map(callable, region.constraints)):
        found.append("Constraints that are functions are not stored, and are not applied here.")
    return found


def _table(judge: Judge, column: int, sample: Floats, at: Any) -> pd.DataFrame:
    region = judge.region
    name, ends = region.names[column], region.bounds[column]
    if at is None:
        settings = reach.usual_settings(region, column, sample)
    else:
        with users_input("at"):
            if not hasattr(at, "keys"):
                raise ValueError("give a DataFrame, or a mapping from factors to their values.")
            if name in at.keys():  # noqa: SIM118
                raise ValueError(f'"{name}" is the factor that is sought. Name another as along.')
            settings = region.encode({**at, name: ends[0]}, inside=False)
        if ((settings < region.bounds[:, 0]) | (settings > region.bounds[:, 1])).any():
            raise InputError("Some settings in at lie outside the factors' ranges. Leave them out.")
    table = pd.DataFrame(reach.reach(judge, column, settings))
    if region.k > 1:
        index = by_factors(region, settings)
        assert isinstance(index, pd.MultiIndex)
        table = table.set_axis(index.droplevel(name))
    for side, end in zip((table.columns[3:], table.columns[:3]), ends[::-1], strict=True):
        if (table[side].fillna(end) == end).all(axis=None):
            table.attrs["idle"] = list(side)
            break
    return table


def _shares(judge: Judge, shares: dict[str, float], failing: float) -> str:
    yes, no, undecided = map(_share, shares.values())
    text = (
        f"For {worded(judge.limits)} on average, {yes} of the region is surely in, {no} is surely "
        f"out and {undecided} is undecided, at {percent(judge.confidence)} confidence."
    )
    return text + (
        f" Runs fail in {_share(failing)}, which counts as undecided." if failing else ""
    )


def _share(share: float) -> str:
    """Never rounded to all or nothing."""
    if share in (0, 1):
        return "all" if share else "none"
    return f"{share:.0%}" if 0.02 <= share <= 0.98 else f"{min(max(share, 0.001), 0.999):.1%}"


def _about(table: pd.DataFrame, along: str, alone: bool) -> list[str]:
    sides = [side for side in ("least", "most") if side not in table.attrs.get("idle", ())]
    if table["least"].isna().all():
        return []
    if not alone:
        which = " and the ".join(sides)
        return [f"The table has the {which} {along} that will do, for settings of the others."]
    row, found = table.iloc[0], []
    for side in sides:
        word = "from" if side == "least" else "to"
        sure = row[f"surely_{word}"]
        safe = f"{sure:.4g} surely does" if np.isfinite(sure) else "none is sure to"
        found.append(f"The {side} {along} that will do is about {row[side]:.4g}; {safe}.")
    return found
