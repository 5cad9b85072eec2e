"""Coded factors, and the terms of a polynomial in them."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import combinations, combinations_with_replacement, product
from numbers import Integral
from typing import Any

import numpy as np

from farm.common.rows import Floats
from farm.errors import InputError, suggest
from farm.metamodels._columns import Encoding, Table

Term = tuple[int, ...]
"""A product of factors, each listed as often as its power. The intercept is empty."""
Column = tuple[int, ...]
"""The same for axes: a numeric factor has one, and a categorical one has one per later level."""

_ORDERS = {"linear": 1, "interactions": 2, "quadratic": 2}
_MOST_TERMS = 2_000_000


class Coding:
    """Numbers run from −1 to 1. A category's axis is 1 at its level and −1 at the first level."""

    def __init__(self, encoding: Encoding, table: Table) -> None:
        self.encoding = encoding
        self.names = encoding.names or [f"x{j}" for j in range(len(encoding.low))]
        self.middle = np.add(encoding.high, encoding.low) / 2
        self.half = np.subtract(encoding.high, encoding.low) / 2
        self.axes: dict[int, list[int]] = {}
        self.owner: list[int] = []
        self.labels: list[str] = []
        for j, (name, levels) in enumerate(zip(self.names, encoding.levels, strict=True)):
            if levels is not None:
                labels = [f"{name}[{level}]" for level in levels[1:]]
            else:
                values = table.numbers(j)
                varies = np.ptp(values) > 1e-14 * np.abs(values).max() and self.half[j] > 0
                labels = [f"log({name})" if encoding.log[j] else name] if varies else []
            if labels:
                self.axes[j] = list(range(len(self.labels), len(self.labels) + len(labels)))
                self.labels += labels
                self.owner += [j] * len(labels)

    def is_numeric(self, j: int) -> bool:
        return self.encoding.levels[j] is None

    def coded(self, table: Table) -> Floats:
        """A column per axis."""
        values = self.encoding.numeric(table)
        coded = np.empty((len(values), len(self.labels)), order="F")
        for j, axes in self.axes.items():
            column = values[:, j]
            if self.is_numeric(j):
                if self.encoding.log[j] and column.min() <= 0:
                    raise InputError(f"{table.label(j)} is on a log scale. Give positive values.")
                column = np.log(column) if self.encoding.log[j] else column
                coded[:, axes[0]] = (column - self.middle[j]) / self.half[j]
            elif column.min() < 0:
                level = table.columns[j][column.argmin()]
                raise InputError(
                    f"X has the level {level} in {table.label(j)}, which the fit never saw. "
                    "Add runs at that level."
                )
            else:
                coded[:, axes] = column[:, None] == np.arange(1, len(axes) + 1)
                coded[np.ix_(column == 0, axes)] = -1
        return coded

    def terms(self, order: Any) -> list[Term]:
        """The terms that `order` asks for, the intercept first. Constant factors have none."""
        if isinstance(order, str):
            if order not in _ORDERS:
                raise InputError(f'order = "{order}" is unknown. {suggest(order, _ORDERS)}')
            degree = _ORDERS[order]
        elif isinstance(order, Integral) and not isinstance(order, bool) and int(order) >= 0:
            degree = int(order)
        elif isinstance(order, Iterable):
            return self._possible([(), *map(self._parse, order)])
        else:
            raise InputError(
                f'order = {order!r} will not do. Give 1, 2, "interactions", or terms such as '
                '["load", "load^2", "load*rate"].'
            )
        if math.comb(len(self.axes) + degree, degree) > _MOST_TERMS:
            raise InputError(f"order = {order} has over {_MOST_TERMS:,} terms. Lower it.")
        choose = combinations if order == "interactions" else combinations_with_replacement
        terms = [term for size in range(degree + 1) for term in choose(self.axes, size)]
        return self._possible(sorted(terms, key=lambda term: (len(term), -len(set(term)))))

    def _possible(self, terms: list[Term]) -> list[Term]:
        return [
            term
            for term in dict.fromkeys(terms)
            if all(j in self.axes and (self.is_numeric(j) or term.count(j) == 1) for j in term)
        ]

    def _parse(self, text: Any) -> Term:
        if isinstance(text, tuple):
            if not all(j in range(len(self.names)) for j in text):
                raise InputError(f'The term {text} is no text. Write a product as "load*rate".')
            return tuple(sorted(text))
        if text in self.names:
            return (self.names.index(text),)
        term = []
        for part in str(text).replace("**", "^").split("*"):
            name, _, power = (piece.strip() for piece in part.partition("^"))
            if name not in self.names:
                raise InputError(
                    f'The term "{text}" has no such factor. {suggest(name, self.names)}'
                )
            if power and not (power.isdecimal() and 0 < int(power) <= 50):
                raise InputError(f'The term "{text}" has the power {power}. Give 1 to 50.')
            term += [self.names.index(name)] * int(power or 1)
        return tuple(sorted(term))

    def columns(self, terms: Iterable[Term]) -> list[Column]:
        return [column for term in terms for column in product(*(self.axes[j] for j in term))]

    def term(self, column: Column) -> Term:
        return tuple(self.owner[axis] for axis in column)

    def part(self, columns: Sequence[Column], factors: Collection[int]) -> list[Column]:
        """What these factors contribute to each column."""
        return [tuple(a for a in column if self.owner[a] in factors) for column in columns]

    def label(self, column: Column) -> str:
        powers = Counter(column).items()
        parts = [self.labels[axis] + (f"^{power}" if power > 1 else "") for axis, power in powers]
        return "*".join(parts) or "intercept"

    def uncoded(self, columns: Sequence[Column]) -> tuple[list[Column], Floats]:
        """The products of uncoded factors, and the matrix that gives their coefficients."""
        rows = {column: np.zeros(len(columns)) for column in columns}
        for i, column in enumerate(columns):
            # A coded factor is x/half − middle/half. Multiply the sums out.
            sums: dict[Column, float] = {(): 1.0}
            for axis in column:
                j, earlier, sums = self.owner[axis], sums, {}
                half, middle = (self.half[j], self.middle[j]) if self.is_numeric(j) else (1, 0)
                for key, weight in earlier.items():
                    sums[(*key, axis)] = sums.get((*key, axis), 0.0) + weight / half
                    if middle:
                        sums[key] = sums.get(key, 0.0) - weight * middle / half
            for key, weight in sums.items():
                rows.setdefault(key, np.zeros(len(columns)))[i] = weight
        return list(rows), np.array(list(rows.values()))


def matrix(coded: Floats, columns: Sequence[Column]) -> Floats:
    """The value of each column at each row."""
    values = np.ones((len(coded), len(columns)), order="F")
    for i, column in enumerate(columns):
        for axis in column:
            values[:, i] *= coded[:, axis]
    return values


def with_parents(terms: Iterable[Term]) -> set[Term]:
    """These terms and all that divide them, so that the fit does not depend on the coding."""
    return {
        parent
        for term in terms
        for size in range(len(term) + 1)
        for parent in combinations(term, size)
    }
