"""Factors, the region, one-shot designs and their quality measures.

Each design is a function that returns points on the unit cube, a row per point. `build` makes any
of them by name for the real factors of a `Region`.
"""

from pkgutil import extend_path as _extend_path

from ._advice import Advice, advise
from ._aliasing import aliases
from ._build import NAMES, SIZED, build
from ._factorial import crossed, factorial, one_at_a_time
from ._factors import Choice, Continuous, Integer
from ._fractions import combined, foldover, fractional
from ._frequency import frequency
from ._hadamard import plackett_burman
from ._hypercubes import lhs, maximin, nolh, sobol
from ._mixtures import mixture, simplex_lattice
from ._order import spread_order
from ._quality import Quality, quality
from ._region import Region
from ._second_order import central_composite, rechtschaffner

__all__ = [
    "NAMES",
    "SIZED",
    "Advice",
    "Choice",
    "Continuous",
    "Integer",
    "Quality",
    "Region",
    "advise",
    "aliases",
    "build",
    "central_composite",
    "combined",
    "crossed",
    "factorial",
    "foldover",
    "fractional",
    "frequency",
    "lhs",
    "maximin",
    "mixture",
    "nolh",
    "one_at_a_time",
    "plackett_burman",
    "quality",
    "rechtschaffner",
    "simplex_lattice",
    "sobol",
    "spread_order",
]

# A user's own designs/ folder without an __init__.py loses its name to this package, so its
# modules are made importable from here.
__path__ = _extend_path(__path__, __name__)
