"""The experimental region: the factors, and the constraints among them."""

import math
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _columns
from ._checks import (
    Bools,
    Floats,
    Seed,
    check_size,
    factor_count,
    shown,
    whole,
)
from ._constraints import Expression, Function, Rule
from ._factorial import grid
from ._factors import Choice, Continuous, Factor, Level, is_categorical, is_number, parse, to_table
from ._rows import SEARCHED, SEARCHED_CELLS, is_new, patience, sift, warn_if_short

Constraint = str | Callable[..., Any]


class Region:
    """The points that an experiment may run.

    `factors` maps each name to `(low, high)`, a list of levels, a constant, a `Continuous`,
    `Integer` or `Choice`, or a table as in the experiment file. A constraint is an expression such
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
            name: each for name, each in self._all.items() if isinstance(each, Factor)
        }
        self.constants: dict[str, Level] = {
            name: each for name, each in self._all.items() if not isinstance(each, Factor)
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
        self._rules = [self._rule(constraint) for constraint in self.constraints]
        self._functions = [rule.label for rule in self._rules if isinstance(rule, Function)]

    def _rule(self, constraint: Constraint) -> Rule:
        if callable(constraint):
            return Function(constraint, list(self._all))
        if not isinstance(constraint, str):
            raise ValueError(
                f'A constraint is {shown(constraint)}. Give text such as "a < b", or a function.'
            )
        kinds: dict[str, Any] = dict.fromkeys(self._all)
        kinds |= {name: [value] for name, value in self.constants.items() if not is_number(value)}
        for name, factor in self.factors.items():
            if isinstance(factor, Choice) and not factor._numeric:
                kinds[name] = factor.levels
        return Expression(constraint, kinds)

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
        return values

    def unscale(self, values: ArrayLike) -> Floats:
        """Where points lie on the unit cube, with each factor's low at 0 and its high at 1."""
        values = self._matrix(values)
        unit = np.empty(values.shape)
        for j, factor in enumerate(self.factors.values()):
            unit[:, j] = factor._unscale(values[:, j]) + 0.0
        return unit

    def decode(self, values: ArrayLike) -> dict[str, NDArray[Any]]:
        """A column in the user's terms for every factor, the constants included."""
        return self._decode(self._matrix(values), self._all)

    def _decode(self, values: Floats, names: Iterable[str]) -> dict[str, NDArray[Any]]:
        columns = dict(zip(self.names, values.T, strict=True))
        return {
            name: _columns.decode(self.factors[name], columns[name])
            if name in self.factors
            else _columns.level_array([self.constants[name]]).repeat(len(values))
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
        for name in self.names:
            if name not in present:
                near = get_close_matches(name, [str(x) for x in keys if x not in self._all], n=1)
                hint = f' Is "{near[0]}" meant to be it?' if near else ""
                raise ValueError(f'factor "{name}" is missing. Give its values.{hint}')
        columns = {name: _as_column(name, table[name]) for name in self._all if name in present}
        lengths = {name: len(column) for name, column in columns.items() if len(column) != 1}
        count = next(iter(lengths.values()), len(table) if hasattr(table, "columns") else 1)
        for name, length in lengths.items():
            if length != count:
                raise ValueError(
                    f'factor "{name}" has {length} values, but "{next(iter(lengths))}" has '
                    f"{count}. Give each the same number, or a single value."
                )
        values = np.empty((count, self.k))
        for j, (name, factor) in enumerate(self.factors.items()):
            values[:, j] = _columns.encode(name, factor, columns[name], inside)
        for name, value in self.constants.items():
            if name in columns:
                _columns.check_constant(name, value, columns[name])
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
        n = int(min(whole("The number of points", n, 0), self.size))
        check_size(n, self.k)
        rng = np.random.default_rng(rng)
        countable = self.size <= max(SEARCHED, 4 * n) and self.size * self.k <= SEARCHED_CELLS
        # A region that can be listed needs no long search: the list supplies what is missing.
        limit = int(min(8 * n, self.size)) if countable else patience(n, self.k)
        found = np.empty((0, self.k))
        if n and self.k:
            found = sift(n, self.k, lambda unit: self._allowed(self.scale(unit)), limit, rng)
        if len(found) < n and countable:
            every = rng.permutation(self._allowed(self._grid()))
            found = np.vstack([found, every[is_new(every, found)]])[:n]
        else:
            warn_if_short(len(found), n)
        if n and not len(found):
            raise self._empty(
                f"its {self.size:,} points" if countable else f"{limit:,} points tried"
            )
        return found

    def _allowed(self, values: Floats) -> Floats:
        return values[self.feasible(values)] if self._rules else values

    def _grid(self) -> Floats:
        """Every point of a discrete region, feasible or not."""
        return grid([f._values for f in self.factors.values() if not isinstance(f, Continuous)])

    def _places(self, names: Iterable[str]) -> list[int]:
        """The columns of those of `names` that vary, in the region's order."""
        wanted = set(names)
        return [j for j, name in enumerate(self.names) if name in wanted]

    def part(self, columns: Iterable[int]) -> "Region":
        """The region of some columns, under the constraints that name no others."""
        factors = {self.names[j]: self.factors[self.names[j]] for j in columns} | self.constants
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

    def _empty(self, searched: str) -> ValueError:
        labels = " and ".join(rule.label for rule in self._rules)
        equation = self.size == math.inf and any("==" in rule.label for rule in self._rules)
        return ValueError(
            f"The region is empty: none of {searched} meets {labels}. "
            + (
                "An equation leaves continuous factors no room: work one of them out in the "
                'model, or use the design "mixture" for shares that sum to one.'
                if equation
                else "Loosen the constraints or move the factors' ranges."
            )
        )

    def to_json(self) -> dict[str, Any]:
        """The region in the experiment file's form. Of a function only the name is kept."""
        described: dict[str, Any] = {
            "factors": {
                name: to_table(each) if isinstance(each, Factor) else each
                for name, each in self._all.items()
            },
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


def _as_column(name: str, given: Any) -> NDArray[Any]:
    # A list may mix text, numbers and booleans, which NumPy would turn into one type.
    column = np.atleast_1d(np.asarray(given, dtype=None if hasattr(given, "dtype") else object))
    if column.ndim > 1:
        raise ValueError(f'factor "{name}" has values of shape {column.shape}. Give one column.')
    return column
