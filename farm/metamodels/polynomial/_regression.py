"""The algebra of a fitted polynomial, for analyses that integrate it or search it."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from farm.common.rows import Floats
from farm.metamodels._columns import Table
from farm.metamodels.polynomial._least_squares import LeastSquares
from farm.metamodels.polynomial._terms import Coding, Column, Term, matrix


@dataclass(frozen=True)
class Regression:
    coding: Coding
    columns: list[Column]
    solution: LeastSquares

    @property
    def terms(self) -> list[Term]:
        """The term behind each coefficient, the intercept first."""
        return [self.coding.term(column) for column in self.columns]

    def coded(self, X: Any) -> Floats:
        """Rows in the user's terms, on the coded axes."""
        coding = self.coding
        table = Table.read(X).matched(coding.encoding.names, len(coding.names), "Polynomial")
        return coding.coded(table)

    def parts(self, X: Any, factors: Collection[int]) -> Floats:
        """What these factors contribute to each coefficient's column, at each row."""
        return matrix(self.coded(X), self.coding.part(self.columns, factors))
