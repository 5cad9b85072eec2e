"""A few numbers that stand for a run's observed values, and the kind of run that was observed.

All of it is taken anew in each wave. In every array of values the observation is the last row,
and is treated as the runs are, so that it strays from the summaries no further than they do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from farm.common.rows import Floats
from farm.metamodels.joint import Smoother
from farm.strategies.calibrate._matching import Matched

FEWEST = 6
"""The runs of the observed kind from which a metamodel is fitted."""
_POWERS = (1.0, 0.5, 0.0)
_USUAL = 5.0  # the log likelihood by which another scale must beat roots for counts, or none
_SMALL = 5  # a mean count
_JUDGED = 40  # columns of a series on which its scale is chosen
_TEXTURED = 12  # steps from which a series' roughness can be measured
_SLIGHT = 0.02  # a change in the log of a roughness, or in its spread, that is too small to trust
_ROUNDING = 1e-13
# Two groups are modes if their means are so many standard deviations apart (the halves of a uniform
# distribution are 3.5), and the factors leave this share of the variance between them unexplained.
_APART, _BY_CHANCE = 3.8, 0.3


@dataclass(frozen=True)
class Scale:
    """A power of the size, which is linear within about `unit` of zero."""

    power: float
    unit: float

    def __call__(self, values: Floats) -> Floats:
        if self.power == 1:
            return values / self.unit
        logs = np.log1p(abs(values) / self.unit)
        return np.sign(values) * (np.expm1(self.power * logs) / self.power if self.power else logs)

    def slope(self, values: Floats) -> Floats:
        return np.asarray((1 + abs(values) / self.unit) ** (self.power - 1) / self.unit)

    def back(self, scaled: Floats) -> Floats:
        logs = np.log1p(self.power * abs(scaled)) / self.power if self.power else abs(scaled)
        return np.asarray(np.sign(scaled) * self.unit * np.expm1(logs))


class Summaries(NamedTuple):
    values: Floats
    error: Floats
    """The covariance that the stated errors give them."""
    noisy: Floats
    """`values` with such errors added to the runs'."""
    remainders: Floats
    """For each long series, the sum of the squares that its summaries leave out."""


def step_of(output: Matched) -> float:
    """1 for counts, which may agree by chance however many runs there are; else 0."""
    return float(not (output.runs % 1).any() and not output.has_error)


def _unit(output: Matched) -> float:
    sizes = abs(np.append(output.runs, output.observed))
    least = np.quantile(sizes[sizes > 0], 0.05) if sizes.any() else 1.0
    whole = not (output.runs % 1).any()
    return max(1.0 if whole else float(least), output.error.get("absolute", 0.0))


def steadiest(output: Matched, smoother: Smoother) -> Scale:
    """The scale on which runs are likeliest as a surface plus even noise (Box and Cox)."""
    unit = _unit(output)
    if output.runs.min() < 0 < output.runs.max():
        return Scale(1.0, unit)
    runs = output.with_error(output.runs)[:, :: -(-len(output.observed) // _JUDGED)]
    # Small counts tell nothing of the scale, since a likelihood of so few values means little.
    runs = runs[
        :, (np.ptp(runs, axis=0) > 0) & (abs(runs).mean(axis=0) >= _SMALL * step_of(output))
    ]
    usual = 0.5 if step_of(output) and output.runs.min() >= 0 else 1.0

    def misfit(scale: Scale) -> float:
        stretch = np.exp(2 * np.log(scale.slope(runs)).mean(axis=0))
        variance = np.square(smoother.residuals(scale(runs))).mean(axis=0) / stretch
        logs = np.log(variance + step_of(output) / 4 + (_ROUNDING * unit) ** 2)
        return float(logs.sum() * len(runs) / 2 - _USUAL * (scale.power == usual))

    return min((Scale(power, unit) for power in _POWERS), key=misfit)


def summarise(outputs: Sequence[Matched], smoother: Smoother, most: int) -> Summaries:
    """Up to `most`: the numbers, and each series' leading shapes and its `_features`."""
    series = sum(len(each.observed) > 1 for each in outputs)
    shapes = max((most - len(outputs) + series) // max(series, 1), 3)
    columns, errors, remainders = [], [], []
    for output in outputs:
        scale = steadiest(output, smoother)
        values = scale(np.vstack([output.runs, output.observed]))
        error = np.square(scale.slope(output.runs) * output.error_sd(output.runs)).mean(axis=0)
        rounding = step_of(output) * scale.slope(output.runs.mean(axis=0)) ** 2 / 12
        rounding += np.square(scale.slope(output.observed) * output.resolution)
        rounding += np.square(_ROUNDING * (1 + abs(values).max()))
        noise = np.square(smoother.residuals(values[:-1])).mean(axis=0)
        sd = np.sqrt(noise + error + rounding)
        features = _features(output, values, scale)[:, : shapes // 2]
        noisy = scale(np.vstack([output.with_error(output.runs), output.observed]))
        both = (np.array([values, noisy]) - noisy.mean(axis=0)) / sd
        loads = _leading(both[1], shapes - features.shape[1])
        columns += [both @ loads, np.array([features, features])]
        floor = loads.T * (rounding / sd**2) @ loads
        errors += [output.error_covariance(loads * (np.sqrt(error) / sd)[:, None]) + floor]
        errors += [_SLIGHT**2 * np.eye(features.shape[1])]
        if len(loads) > loads.shape[1]:
            rest = np.square(both[1] - both[1] @ loads @ loads.T).sum(axis=1)
            rest[:-1] += (rounding / sd**2) @ (1 - np.square(loads).sum(axis=1))
            remainders.append(rest)
    (values, noisy), covariance = np.concatenate(columns, axis=2), block_diag(*errors)
    loads = _leading(noisy, most) if noisy.shape[1] > most else np.eye(noisy.shape[1])
    remainder = np.array(remainders).reshape(-1, len(values)).T
    return Summaries(values @ loads, loads.T @ covariance @ loads, noisy @ loads, remainder)


def _leading(values: Floats, count: int) -> Floats:
    return np.asarray(np.linalg.svd(values, full_matrices=False)[2][:count].T)


def _features(output: Matched, values: Floats, scale: Scale) -> Floats:
    """A long series' total, and how much it moves over one step, over several, and in all.

    Shapes miss what a factor does to the noise, or to swings whose timing is random. Stated errors
    are too rough a guess to compare these by, and a smoothed observation has no roughness to tell.
    """
    if output.has_error or output.part is None or output.part.any() or len(output.part) < _TEXTURED:
        return values[:, :0]
    lag = max(values.shape[1] // 12, 2)
    moves = np.diff(values, 2), values[:, lag:] - values[:, :-lag], values
    sizes = np.column_stack([each.var(axis=1) for each in moves])
    sizes = np.log(sizes + 0.01 * np.median(sizes, axis=0) + _ROUNDING**2)
    spread = sizes[:-1].std(axis=0)
    smoothed = sizes[-1, 0] < sizes[:-1, 0].min() - spread[0] / 2
    found = sizes[:, (spread > _SLIGHT) & ~smoothed]
    total = scale(scale.back(values).mean(axis=1))
    if scale.power != 1 and total[:-1].std() > _SLIGHT * values[:-1].std(axis=0).mean() > 0:
        found = np.column_stack([total, found])
    return np.asarray((found - found.mean(axis=0)) / found[:-1].std(axis=0))


def same_mode(outputs: Sequence[Matched], smoother: Smoother) -> NDArray[np.bool_]:
    """The runs that are of the observation's kind, if chance makes runs of two: all, if not.

    An epidemic dies out or takes off, and no normal noise describes both.
    """
    axes = []
    for output in outputs:
        values, log = (
            np.vstack([output.with_error(output.runs), output.observed]),
            Scale(0, _unit(output)),
        )
        sizes = [values.mean(axis=1), *([np.ptp(values, axis=1)] if values.shape[1] > 1 else [])]
        axes += [*sizes, *(log(each) for each in sizes if output.runs.min() >= 0)]
    values = np.column_stack(axes)
    values, n = values - values[:-1].mean(axis=0), len(values) - 1
    ranked, count = np.sort(values[:-1], axis=0), np.arange(1, n)[:, None]
    low, high = (each.cumsum(axis=0)[:-1] / count for each in (ranked, ranked[::-1]))
    below, above = ((each**2).cumsum(axis=0)[:-1] / count for each in (ranked, ranked[::-1]))
    below, above, high = (below - low**2).clip(0), (above - high**2).clip(0)[::-1], high[::-1]
    apart = (high - low) / (np.sqrt(np.maximum(below, above)) + 1e-6 * ranked.std(axis=0) + 1e-300)
    cuts, axis = (ranked[1:] + ranked[:-1]) / 2, np.arange(values.shape[1])
    alike = np.where(values[-1] <= cuts, count, n - count)
    apart *= (alike >= FEWEST) & (ranked[1:] > ranked[:-1])
    row = apart.argmax(axis=0)
    same = (values[:-1] <= cuts[row, axis]) == (values[-1] <= cuts[row, axis])
    between = (high - low)[row, axis] ** 2 * same.var(axis=0)
    unexplained = np.square(smoother.residuals(values[:-1])).mean(axis=0)
    apart = apart[row, axis] * (unexplained > _BY_CHANCE * between)
    return np.asarray(same[:, apart.argmax()] if apart.max() > _APART else np.ones(n, bool))
