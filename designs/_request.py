"""What every named design is given, and the steps that several of them share."""

from dataclasses import dataclass

import numpy as np

from ._checks import Floats, shown, warn
from ._factorial import crossed
from ._region import Region
from ._rows import is_new


@dataclass(frozen=True)
class Request:
    name: str
    region: Region
    points: int | None
    rng: np.random.Generator
    existing: Floats

    def drop_infeasible(self, values: Floats) -> Floats:
        """For a design that still makes sense with points missing."""
        if self.region._conditions:
            # Points that differ only in a factor that does not apply are one, not replicates.
            rested = self.region._rested(values)
            values = rested[is_new(rested) | ~is_new(values)]
        kept = self.region._allowed(values)
        if not len(kept):
            self.region.sample(1, self.rng)  # an empty region is the better explanation
            raise ValueError(
                f'No point of the design "{self.name}" meets the constraints. '
                'Use more levels, or a space-filling design such as "maximin".'
            )
        if len(kept) < len(values):
            warn(
                f'The design "{self.name}" has {len(kept):,} points, not {len(values):,}: '
                "the others break a constraint."
            )
        return kept

    def require_feasible(self, values: Floats) -> Floats:
        """For a design that needs every one of its points."""
        values = self.region._rested(values)
        if not (allowed := self.region.feasible(values)).all():
            self.region.sample(1, self.rng)
            point = self.region._decode(values[~allowed][:1], self.region.names[:8])
            listed = ", ".join(f"{name} = {shown(cell[0])}" for name, cell in point.items())
            raise ValueError(
                f'{(~allowed).sum():,} of the {len(values):,} points of the design "{self.name}" '
                f"break a constraint, such as {listed}{', …' if self.region.k > 8 else ''}. It "
                'needs them all. Narrow the ranges, or use "nolh" or "maximin".'
            )
        return values


def cross(first: Floats, columns: list[int], second: Floats) -> Floats:
    """Cross two designs. `first` is for these `columns` of the result, `second` for the rest."""
    values = crossed(first, second)
    rest = sorted(set(range(values.shape[1])) - set(columns))
    return values[:, np.argsort(columns + rest)]
