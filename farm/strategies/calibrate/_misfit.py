"""Whether the model can produce the observations at all.

The measure is the runs themselves, since real noise has longer tails than any formula allows:
the observations misfit if they stray clearly further than the oddest run does.
"""

import numpy as np
from scipy.special import chdtri

from farm.common.rows import Floats
from farm.strategies.calibrate._likelihood import Trial
from farm.strategies.calibrate._matching import Matched
from farm.strategies.calibrate._summaries import step_of
from farm.strategies.calibrate._waves import Wave, Waves

STRAINED = 0.65
"""From about here, the observations stray as far as the oddest run."""
_RARE = 1e-6  # the chance, under normal noise, that a model that fits is said not to
_SEARCHED = 50  # runs, after which those nearest to the observations show how near the model comes
_TAIL = 10  # the outermost runs, whose spread shows how much further another could lie


def strain(waves: Waves, trials: dict[int, Trial], points: Floats) -> float:
    """Above 1 if nothing in the region produces the observations. `points` are the likeliest."""
    x, found = waves.axes(points), [0.0]
    found += [_within(waves.waves[place], trial, x) for place, trial in trials.items()]
    if waves.complete.sum() >= _SEARCHED:
        found += [_beyond(each.take(waves.complete)) for each in waves.outputs]
    return max(found)


def _within(wave: Wave, trial: Trial, x: Floats) -> float:
    """By the summaries, and by what they leave out of a series."""
    if not len(trial.squares):
        return 0.0
    likelihood, margin = wave.likelihood, 1.3 + 20 / len(trial.squares)
    squares = np.median(likelihood.squares(wave.observed, wave.moments(x)))
    squares += float(likelihood.idle_squares(wave.observed))
    limit = max(margin * trial.squares.max(), chdtri(len(wave.observed), _RARE))
    rest = wave.summaries.remainders
    return float(max(squares / limit, *(rest[-1] / (margin**2 * rest[:-1].max(axis=0))), 0))


def _beyond(output: Matched) -> float:
    """By how far the mean, the least or the greatest value lies beyond those of all runs.

    It needs no metamodel, which is unsure of just such places.
    """
    values = np.vstack([output.with_error(output.runs), output.observed])
    sizes = np.column_stack([values.mean(axis=1), values.min(axis=1), values.max(axis=1)])
    sizes = np.hstack([sizes, -sizes])
    ranked = np.sort(sizes[:-1], axis=0)
    room = 2 * (ranked[-1] - ranked[-_TAIL]) + step_of(output) + 4 * np.max(output.resolution)
    return float(np.max((sizes[-1] - ranked[-1]) / (room + 1e-300)))
