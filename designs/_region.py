"""The experimental region: the factors, and the constraints among them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _columns, _sampling
from ._checks import Bools, Floats, Seed, factor_count, shown
from ._conditions import Guarded, conditions
from ._constraints import Expression, Function, Rule
from ._factorial import grid
from ._factors import Choice, Continuous, Factor, is_categorical
from ._levels import Absent, Level, is_number, is_plain
from ._parsing import parse, to_table

Constraint = str | Callable[..., Any]


class Region:
    """The points that an experiment may run.

    `factors` maps each name to `(low, high)`, a list of levels, a SciPy distribution, a
    `Continuous`, `Integer` or `Choice`, or a table as in the experiment file. Anything else is a
    constant. A constraint is an expression such
    as `"arrival < service"`, or a function that takes factors by name and returns a boolean.

    Points are held as *values*: a float64 array with a row per point and a column per varying
    factor. A cell is the factor's own value, or the level's number for a categorical factor.
    """

    def __init__(
        self, factors: Mapping[str, Any], constraints: Constraint | Iterable[Constraint] = ()
    ) -> None:
        if not isinstance(factors, Mapping):
            raise ValueError(
                f'factors is {shown(factors)}. Give a mapping such as {{"load": (0.1, 0.9)}}.'
            )
        factor_count(len(factors), 0)
        for name in factors:
            if not isinstance(name, str) or not name.strip():
                raise ValueError(f"A factor is named {shown(name)}. Name it with some text.")
        self._all = {str(name): parse(name, given) for name, given in factors.items()}
        self.factors: dict[str, Factor] = {
            name: x for name, x in self._all.items() if isinstance(x, Factor) and x._count > 1
        }
        self._fixed = {name: x for name, x in self._all.items() if name not in self.factors}
        self.constants: dict[str, Any] = {
            name: x.levels[0] if isinstance(x, Choice) else x for name, x in self._fixed.items()
        }
        self.names = list(self.factors)
        self.k = len(self.names)
        varying = list(self.factors.values())
        counts = [factor._count for factor in varying]
        self.size: float = math.inf if math.inf in counts else math.prod(counts)
        self.bounds: Floats = np.array([f._bounds for f in varying], dtype=float).reshape(-1, 2)
        self.categorical = [j for j, f in enumerate(varying) if is_categorical(f)]
        self.logarithmic = [j for j, f in enumerate(varying) if not isinstance(f, Choice) and f.log]

        if isinstance(constraints, str) or not isinstance(constraints, Iterable):
            constraints = [] if constraints is None else [constraints]
        self.constraints = tuple(constraints)
        self._labels: dict[str, Any] = {
            name: x.labels[0] if isinstance(x, Choice) else x for name, x in self._fixed.items()
        }
        self._conditions = conditions(self.factors, self._expression)
        rules = [self._rule(constraint) for constraint in self.constraints]
        self._functions = [rule.label for rule in rules if isinstance(rule, Function)]
        self._rules: list[Rule] = list(self._conditions.values())
        for rule in rules:
            guards = [each for name, each in self._conditions.items() if name in rule.names]
            self._rules.append(Guarded(rule, guards) if guards else rule)

    def _rule(self, constraint: Constraint) -> Rule:
        if callable(constraint):
            return Function(constraint, list(self._all), self._objects_in)
        if not isinstance(constraint, str):
            raise ValueError(
                f'A constraint is {shown(constraint)}. Give text such as "a < b", or a function.'
            )
        return self._expression(constraint)

    def _expression(self, text: str) -> Expression:
        kinds: dict[str, Any] = dict.fromkeys(self._all)
        for name, (levels, labels) in self._listed.items():
            numbers = [is_number(level) for level in levels if level is not None]
            kinds[name] = None if all(numbers) else labels
        return Expression(text, kinds)

    @cached_property
    def _listed(self) -> dict[str, tuple[Sequence[Any], Sequence[Level]]]:
        """The levels of the constants and the categorical factors, and their labels."""
        choices = {k: f for k, f in self.factors.items() if isinstance(f, Choice)}
        return {
            **{name: ([value], [self._labels[name]]) for name, value in self.constants.items()},
            **{name: (f.levels, f.labels) for name, f in choices.items() if is_categorical(f)},
        }

    @cached_property
    def objects(self) -> dict[str, dict[Level, Any]]:
        """For each factor that has any, the levels that go by a label, under that label."""
        found = {
            name: {k: level for level, k in zip(*listed, strict=True) if not is_plain(level)}
            for name, listed in self._listed.items()
        }
        return {name: each for name, each in found.items() if each}

    def absent(self) -> list[str]:
        """The factors with objects of which `from_json` got only the label."""
        objects = self.objects.items()
        return [k for k, each in objects if any(isinstance(x, Absent) for x in each.values())]

    def _objects_in(self, name: str, column: NDArray[Any]) -> list[Any]:
        if name not in self.objects:
            return list(column.tolist())
        levels, labels = self._listed[name]
        return [levels[place] for place in _columns.find_levels(labels, column)]

    def __repr__(self) -> str:
        constraints = f", constraints={list(self.constraints)}" if self.constraints else ""
        return f"Region({self._all}{constraints})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Region):
            return NotImplemented
        return self.names == other.names and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash(tuple(self.names))

    def _matrix(self, points: ArrayLike) -> Floats:
        matrix = np.asarray(points, dtype=float)
        if matrix.ndim != 2 or matrix.shape[1] != self.k:
            raise ValueError(
                f"The points have shape {matrix.shape}. Give a row per point and a column for "
                f"each of the {self.k} varying factors."
            )
        return matrix

    def scale(self, unit: ArrayLike) -> Floats:
        """The values of points on the unit cube. A discrete factor's levels share [0, 1] evenly."""
        unit = self._matrix(unit)
        if (outside := ~((unit >= -1e-12) & (unit <= 1 + 1e-12))).any():
            row, column = np.argwhere(outside)[0]
            raise ValueError(
                f'factor "{self.names[column]}" is {unit[row, column]:g} in row {row + 1} of a '
                "design on the unit cube. Give numbers from 0 to 1, or a table with named columns."
            )
        values = np.empty(unit.shape)
        for j, factor in enumerate(self.factors.values()):
            values[:, j] = factor._scale(np.clip(unit[:, j], 0, 1)) + 0.0
        return self._rested(values)

    def unscale(self, values: ArrayLike) -> Floats:
        """Where points lie on the unit cube, with each factor's low at 0 and its high at 1."""
        values = self._matrix(values)
        unit = np.empty(values.shape)
        for j, factor in enumerate(self.factors.values()):
            unit[:, j] = factor._unscale(values[:, j]) + 0.0
        return unit

    def decode(self, values: ArrayLike) -> dict[str, NDArray[Any]]:
        """A column in the user's terms for every factor, the constants included.

        Where a factor does not apply, it is NaN, or empty text if it is categorical.
        """
        columns = self._decode(values := self._matrix(values), self._all)
        for name, idle in self._idle(values).items():
            text = is_categorical(self.factors[name])
            columns[name] = columns[name].astype(object if text else float)
            columns[name][idle] = "" if text else np.nan
        return columns

    def arguments(self, values: ArrayLike, *, labels: bool = False) -> dict[str, list[Any]]:
        """What the model is given at each point, with None for a factor that does not apply.

        With `labels`, each of `objects` is given by its label.
        """
        found = {}
        for name, column in self._decode(values := self._matrix(values), self._all).items():
            found[name] = self._objects_in(name, column)
            if labels and name in self.objects:
                known = {id(level): text for text, level in self.objects[name].items()}
                found[name] = [known.get(id(level), level) for level in found[name]]
        for name, idle in self._idle(values).items():
            found[name] = [None if off else x for x, off in zip(found[name], idle, strict=True)]
        return found

    def _idle(self, values: Floats) -> dict[str, Bools]:
        """Where each conditional factor does not apply."""
        return {
            name: ~each.applies(self._decode(values, each.parents), len(values))
            for name, each in self._conditions.items()
        }

    def _rested(self, values: Floats) -> Floats:
        values = values.copy() if self._conditions else values
        for name, idle in self._idle(values).items():
            values[idle, self.names.index(name)] = self._conditions[name].rest
        return values

    def _decode(self, values: Floats, names: Iterable[str]) -> dict[str, NDArray[Any]]:
        columns = dict(zip(self.names, values.T, strict=True))
        return {
            name: _columns.decode(self.factors[name], columns[name])
            if name in self.factors
            else _columns.level_array(*self._listed[name]).repeat(len(values))
            for name in names
        }

    def encode(self, table: Any, *, inside: bool = True) -> Floats:
        """The values of a mapping or DataFrame in the user's terms.

        A single value stands for a whole column, constants may be left out, and columns that are
        not factors are passed over. With `inside`, each cell must be one that its factor takes.
        Messages count rows from 1.
        """
        if not hasattr(table, "keys"):
            raise ValueError(
                f"The points are of type {type(table).__name__}. Give a DataFrame, or a mapping "
                "from each factor's name to its values."
            )
        keys = list(table.keys())
        present = set(keys)

        def missing(name: str) -> ValueError:
            near = get_close_matches(name, [str(x) for x in keys if x not in self._all], n=1)
            hint = f' Is "{near[0]}" meant to be it?' if near else ""
            return ValueError(f'factor "{name}" is missing. Give its values.{hint}')

        for name in self.names:
            if name not in present and name not in self._conditions:
                raise missing(name)
        columns = {
            k: _columns.as_column(k, table[k], x) for k, x in self._all.items() if k in present
        }
        lengths = {name: len(column) for name, column in columns.items() if len(column) != 1}
        count = next(iter(lengths.values()), len(table) if hasattr(table, "columns") else 1)
        for name, length in lengths.items():
            if length != count:
                raise ValueError(
                    f'factor "{name}" has {length} values, but "{next(iter(lengths))}" has '
                    f"{count}. Give each the same number, or a single value."
                )
        values = np.zeros((count, self.k))
        for j, (name, factor) in enumerate(self.factors.items()):
            if name not in self._conditions:
                values[:, j] = _columns.encode(name, factor, columns[name], inside)
        for name, condition in self._conditions.items():
            factor, j = self.factors[name], self.names.index(name)
            applies = condition.applies(self._decode(values, condition.parents), count)
            if applies.any() and name not in columns:
                raise missing(name)
            cells = _columns.decode(factor, np.full(count, condition.rest)).astype(object)
            if name in columns:
                cells[applies] = np.broadcast_to(columns[name], count)[applies]
            values[:, j] = _columns.encode(name, factor, cells, inside)
        for name in filter(columns.__contains__, self.constants):
            _columns.check_constant(name, self._labels[name], columns[name])
        return values

    def feasible(self, values: ArrayLike) -> Bools:
        """Which points meet every constraint."""
        values = self._matrix(values)
        allowed = np.ones(len(values), dtype=bool)
        # A constraint sees only what the earlier ones allow, so one may guard the next.
        for rule in self._rules:
            rest = values[allowed]
            allowed[allowed] = rule.holds(self._decode(rest, rule.names), len(rest))
        return allowed

    def sample(self, n: int, rng: Seed = None) -> Floats:
        """`n` distinct feasible points that fill the region, or all of them if it has fewer."""
        return _sampling.sample(self, n, np.random.default_rng(rng))

    def project(self, values: ArrayLike, keep: Iterable[int] = ()) -> Floats:
        """The points, with each infeasible one moved a short way into the region if that can be.

        The columns `keep` stay as they are. Test the answer with `feasible`.
        """
        return _sampling.project(self, self._matrix(values), list(keep))

    def _allowed(self, values: Floats) -> Floats:
        values = self._rested(values)
        return values[self.feasible(values)] if self._rules else values

    @property
    def _tied(self) -> list[int]:
        return self._places(name for rule in self._rules for name in rule.names)

    def _grid(self) -> Floats:
        """Every point of a discrete region, feasible or not."""
        return grid([f._values for f in self.factors.values() if not isinstance(f, Continuous)])

    def _places(self, names: Iterable[str]) -> list[int]:
        """The columns of those of `names` that vary, in the region's order."""
        wanted = set(names)
        return [j for j, name in enumerate(self.names) if name in wanted]

    def part(self, columns: Iterable[int]) -> "Region":
        """The region of some columns, under the constraints that name no others."""
        factors = {self.names[j]: self.factors[self.names[j]] for j in columns} | self._fixed
        for name, condition in self._conditions.items():
            if name in factors and not factors.keys() >= set(condition.parents):
                factors[name] = replace(self.factors[name], when="")
        part = Region(factors)
        part._rules = [rule for rule in self._rules if factors.keys() >= set(rule.names)]
        return part

    def groups(self) -> list[list[int]]:
        """The columns in sets that vary independently: those that constraints tie share a set."""
        sets = [{j} for j in range(self.k)]
        for rule in self._rules:
            if tied := set(self._places(rule.names)):
                joined = set().union(*(each for each in sets if each & tied))
                sets = [each for each in sets if not each & tied] + [joined]
        return sorted(sorted(each) for each in sets)

    def steps(self, column: int, count: int) -> Floats:
        """Up to `count` values that a column can take, evenly from its low to its high."""
        return np.unique(self.factors[self.names[column]]._place(np.linspace(0, 1, count)))

    def to_json(self) -> dict[str, Any]:
        """The region in the experiment file's form. Of a function only the name is kept."""
        described: dict[str, Any] = {
            "factors": {name: to_table(each) for name, each in self._all.items()},
            "constraints": [each for each in self.constraints if isinstance(each, str)],
        }
        if self._functions:
            described["constraint_functions"] = list(self._functions)
        return described

    @classmethod
    def from_json(cls, described: Mapping[str, Any]) -> Self:
        """The region that `to_json` described. Constraints that were functions are not enforced."""
        region = cls(described["factors"], described.get("constraints", ()))
        region._functions = list(described.get("constraint_functions", ()))
        return region
