"""Factors that apply only where a condition on others holds.

Where such a factor does not apply it *rests* at one value. So two points that are the same to the
model are the same point, and a metamodel finds no effect there.
"""

from collections.abc import Callable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from . import _columns
from ._checks import Bools, Floats
from ._constraints import Columns, Expression, Rule
from ._factors import Factor, is_categorical


class Condition:
    """The rule that `name` rests unless all `tests` hold: its own, and those of what it names."""

    equations: Sequence[bool] = ()

    def __init__(self, name: str, factor: Factor, tests: list[Expression]) -> None:
        self.name, self.tests, self.label = name, tests, tests[-1].label
        self.parents = list(dict.fromkeys(each for test in tests for each in test.names))
        self.names = [name, *self.parents]
        middle = np.array([0.0 if is_categorical(factor) else 0.5])
        self.rest = float(factor._place(middle)[0])
        self._cell = _columns.decode(factor, np.array([self.rest]))[0]

    def applies(self, columns: Columns, count: int) -> Bools:
        return np.asarray(np.all([test.holds(columns, count) for test in self.tests], axis=0))

    def holds(self, columns: Columns, count: int) -> Bools:
        return np.asarray(self.applies(columns, count) | (columns[self.name] == self._cell))

    def gaps(self, columns: Columns, count: int) -> Floats:
        return np.empty((count, 0))


class Guarded:
    """A constraint that binds only where all the factors that it names apply."""

    def __init__(self, rule: Rule, conditions: Sequence[Condition]) -> None:
        self._rule, self._conditions = rule, conditions
        self.label, self.equations = rule.label, rule.equations
        parents = [name for each in conditions for name in each.parents]
        self.names = list(dict.fromkeys([*rule.names, *parents]))

    def holds(self, columns: Columns, count: int) -> Bools:
        binds = self._binds(columns, count)
        there = {name: column[binds] for name, column in columns.items()}
        holds = ~binds
        holds[binds] = self._rule.holds(there, int(binds.sum()))
        return holds

    def gaps(self, columns: Columns, count: int) -> Floats:
        return np.where(self._binds(columns, count)[:, None], self._rule.gaps(columns, count), 0)

    def _binds(self, columns: Columns, count: int) -> Bools:
        return np.asarray(np.all([x.applies(columns, count) for x in self._conditions], axis=0))


def conditions(
    factors: Mapping[str, Factor], expression: Callable[[str], Expression]
) -> dict[str, Condition]:
    """Each after those of the factors that it names."""
    own = {}
    for name, factor in factors.items():
        try:
            if factor.when:
                own[name] = expression(factor.when)
        except ValueError as error:
            text = str(error).removeprefix("constraint ")
            raise ValueError(f'factor "{name}" has a faulty when: {text}') from None
    try:
        order = list(TopologicalSorter({k: each.names for k, each in own.items()}).static_order())
    except CycleError as error:
        raise ValueError(
            f'factor "{error.args[1][0]}" has a condition that leads back to itself. '
            "Let when name other factors."
        ) from None
    found: dict[str, Condition] = {}
    for name in filter(own.__contains__, order):
        inherited = [
            test for each in own[name].names if each in found for test in found[each].tests
        ]
        found[name] = Condition(name, factors[name], [*inherited, own[name]])
    return found
