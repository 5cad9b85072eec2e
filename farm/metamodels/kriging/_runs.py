"""The user's outputs, checked and put on the scale of a fit."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from farm.common.rows import Floats, Ints
from farm.errors import InputError
from farm.metamodels._columns import read_outputs
from farm.metamodels._points import Points
from farm.metamodels.kriging._thinning import Data
from farm.metamodels.kriging._traits import without_dust


@dataclass(frozen=True)
class Placed:
    y: Floats  # in the user's units
    scaled: Floats
    data: Data
    point: Ints  # of each row


@dataclass(frozen=True)
class Runs:
    y: Floats
    error: Floats  # the standard error of a row that is a mean; NaN for a run

    @classmethod
    def read(cls, y: Any, error: Any, rows: int) -> Self:
        outputs = without_dust(read_outputs(y, rows))
        try:
            errors = np.broadcast_to(np.asarray(np.nan if error is None else error, float), rows)
        except (TypeError, ValueError):
            raise InputError(
                f"standard_error needs a number, or NaN, for each of the {rows} rows."
            ) from None
        if (bad := (errors < 0) | np.isinf(errors)).any():
            raise InputError(
                f"standard_error has {errors[bad.argmax()]:g} in row {bad.argmax()}. Give a finite "
                "number that is not negative, or NaN for a plain run."
            )
        return cls(outputs, errors)

    def placed(self, unit: Floats, basis: Floats, record: dict[str, Any]) -> Placed:
        scaled = (self.y - record["origin"]) / record["scale"]
        points, point = Points.with_means(unit, scaled, self.error / record["scale"])
        return Placed(self.y, scaled, Data(points, basis[points.row]), point)
