"""Polynomial regression whose standard errors suit simulation."""

from farm.metamodels.polynomial._estimator import Polynomial
from farm.metamodels.polynomial._terms import Term

__all__ = ["Polynomial", "Term"]
