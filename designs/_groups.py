"""Several factors that move as one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _columns
from ._checks import Bools, Floats, one_of, shown
from ._classical import listed
from ._constraints import Columns, Rule
from ._factors import Continuous, Factor, has_ends
from ._region import Region


@dataclass(frozen=True)
class _Member:
    """A factor, the name of its group, the factor that stands for the group, and which way."""

    factor: Factor
    group: str
    leader: Factor
    reverse: bool

    def follow(self, values: Floats) -> Floats:
        if self.factor is self.leader:
            return values
        unit = np.clip(self.leader._unscale(values), 0, 1)
        return self.factor._scale(1 - unit if self.reverse else unit) + 0.0


class Groups:
    """A smaller `region` with one factor for each group, and the way back to the full one.

    A group's members go from low to high together, but one with sign -1 goes against the others,
    so that their effects add up instead of cancelling.
    """

    def __init__(self, full: Region, groups: Any) -> None:
        self._members = {name: _Member(f, name, f, False) for name, f in full.factors.items()}
        self._leaders = {name: j for j, name in enumerate(full.names)}
        for group, names in _named(full, groups).items():
            finest = max(names, key=lambda name: full.factors[name]._count)
            leader = full.factors[finest]
            if isinstance(leader, Continuous) and leader.distribution:
                leader = replace(leader, distribution=None)
            self._leaders[group] = full.names.index(finest)
            for name in names:
                factor = full.factors[name]
                reverse = (factor.sign or 1) != (leader.sign or 1)
                self._members[name] = _Member(factor, group, leader, reverse)
        leaders = {member.group: member.leader for member in self._members.values()}
        self.region = Region(leaders | full._fixed)
        constraints = full._rules[len(full._conditions) :]
        self.region._rules += [_GroupRule(rule, self._members) for rule in constraints]

    def expand(self, values: Floats) -> Floats:
        columns = dict(zip(self.region.names, values.T, strict=True))
        return np.column_stack([m.follow(columns[m.group]) for m in self._members.values()])

    def reduce(self, values: Floats) -> Floats:
        """Points of the full region, with each group where its finest member is."""
        members = list(self._members.values())
        columns = []
        for j in (self._leaders[group] for group in self.region.names):
            own, leader = members[j].factor, members[j].leader
            columns.append(
                values[:, j] if own is leader else leader._scale(own._unscale(values[:, j]))
            )
        return np.column_stack(columns)


class _GroupRule:
    """A constraint of the full region, judged from the groups' values."""

    def __init__(self, rule: Rule, members: Mapping[str, _Member]) -> None:
        self._rule, self._members = rule, members
        self.label, self.equations = rule.label, rule.equations
        self.names = [members[name].group if name in members else name for name in rule.names]

    def holds(self, columns: Columns, count: int) -> Bools:
        return self._rule.holds(self._full(columns), count)

    def gaps(self, columns: Columns, count: int) -> Floats:
        return self._rule.gaps(self._full(columns), count)

    def _full(self, columns: Columns) -> Columns:
        full = {}
        for name, group in zip(self._rule.names, self.names, strict=True):
            full[name] = columns[group]
            if member := self._members.get(name):
                values = _columns.encode(group, member.leader, columns[group], inside=False)
                full[name] = _columns.decode(member.factor, member.follow(values))
        return full


def _named(region: Region, groups: Any) -> dict[str, list[str]]:
    """The checked groups by name. One given without a name takes its first member's."""
    if isinstance(groups, Mapping):
        named = [(name, listed(f'group "{name}"', names)) for name, names in groups.items()]
    elif isinstance(groups, Sequence) and all(isinstance(x, list | tuple) and x for x in groups):
        named = [(names[0], list(names)) for names in groups]
    else:
        raise ValueError(
            f'groups is {shown(groups)}. Give lists of factors, as in {{"costs": ["rent", "pay"]}}.'
        )
    seen: set[str] = set()
    for group, names in named:
        for name in names:
            factor = region.factors[one_of(f'group "{group}": the factor', name, region.names)]
            if name in seen:
                raise ValueError(f'factor "{name}" is listed twice in groups. Remove one.')
            seen.add(name)
            if any(name in each.names for each in region._conditions.values()):
                raise ValueError(f'factor "{name}" has or is in a when. Take it out of its group.')
            if not has_ends(factor):
                raise ValueError(f'factor "{name}" has no low and high. Take it out of its group.')
            if factor.role != region.factors[names[0]].role:
                raise ValueError(f'group "{group}" mixes decision and noise factors. Split it.')
        if group in region._all and group not in names:
            raise ValueError(f'group "{group}" has the name of another factor. Rename the group.')
    return dict(named)
