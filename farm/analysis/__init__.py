"""Answers from runs: which factors matter, which policy is best, and which is robust.

Each function takes a `Result`, a store, or a table with its `output` named. Failed runs are left
out and counted. An answer is a DataFrame that prints with a title and notes, which its `attrs`
hold.
"""

from farm.analysis._comparison import against_standard, contenders, pairs
from farm.analysis._confirmation import confirm, confirmation_runs
from farm.analysis._curves import interactions, main_effects
from farm.analysis._limits import border, meets
from farm.analysis._regression import effects, polynomial
from farm.analysis._robust import RobustPolicy, robust_policy, robustness
from farm.analysis._scenarios import means, quantiles, variances
from farm.analysis._sobol import sobol
from farm.analysis._tree import Tree, tree

__all__ = [
    "RobustPolicy",
    "Tree",
    "against_standard",
    "border",
    "confirm",
    "confirmation_runs",
    "contenders",
    "effects",
    "interactions",
    "main_effects",
    "means",
    "meets",
    "pairs",
    "polynomial",
    "quantiles",
    "robust_policy",
    "robustness",
    "sobol",
    "tree",
    "variances",
]
