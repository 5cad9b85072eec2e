"""Stochastic Kriging. docs/kriging-model.md has the model that these modules carry out."""

from farm.metamodels.kriging._estimator import Kriging

__all__ = ["Kriging"]
