"""Whether runs that have never differed at a point come from a deterministic model.

Both hypotheses are the same process on the link's scale, one with a nugget and one without. So no
link can pass skewed noise off as a rough surface: it would serve the nugget just as well.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farm.metamodels.kriging._climbing import SHORT, Climber, ranked
from farm.metamodels.kriging._conditioning import condition
from farm.metamodels.kriging._process import Process, Sample

_NUGGET = 0.005  # the first guess, as a variance on the link's scale
# Noise can hide in what an interpolator fails to predict. If that is this share of the variance,
# the likelihood decides; each factor of e more or less counts for so many units of log odds.
_EVEN, _PER_FACTOR = 2e-3, 2.5
_LEAST_MISSED = 1e-12
# With this share missed, only repeats can rule noise out. On so many points, one fit shows that.
_PLAINLY_NOISY, _PLAINLY_POINTS = 0.15, 40
_FEW = 60  # points, on which a wiggly surface can pass for noise


class Verdict(NamedTuple):
    odds: float
    """The log odds that the model is deterministic."""
    exact: Process
    noisy: Process
    missed: float
    """The share of the variance that the better of the two does not predict at left-out points."""


def with_nugget(silent: Climber) -> Climber:
    sample = replace(silent.sample, noise=np.full(len(silent.sample), _NUGGET), on_link=True)
    return replace(silent, sample=sample, hints=silent.hints._replace(free_noise=True))


def judge(silent: Climber, start: Process, ties: float, on_link: bool) -> Verdict:
    """Misses count `on_link` for an output that spans decades, and else on its own scale."""
    climber, size = with_nugget(silent), len(silent.sample)
    first = climber.climb(start, 2 * SHORT)
    if size < _FEW:
        first = climber.restart(first)
    missed = share_missed(first.process, climber.sample, on_link)
    if missed > _PLAINLY_NOISY and size > _PLAINLY_POINTS:
        return Verdict(-np.inf, start, first.process, missed)
    kernels = [each for each in silent.settings.kernels if each != start.kernel]
    others = (climber.start(kernel, start.trend, first.process) for kernel in kernels)
    noisy = ranked([first, *(climber.climb(each, SHORT) for each in others)])
    exact = silent.restart(ranked(silent.climb(each.process, 2 * SHORT) for each in noisy)[0])
    hidden = max(share_missed(exact.process, silent.sample, on_link), _LEAST_MISSED)
    odds = noisy[0].cost - exact.cost + ties - _PER_FACTOR * np.log(hidden / _EVEN)
    return Verdict(
        float(odds) if hidden < _PLAINLY_NOISY else -np.inf,
        exact.process,
        noisy[0].process,
        min(missed, hidden),
    )


def share_missed(process: Process, sample: Sample, on_link: bool) -> float:
    posterior = condition(process, sample)
    predicted, observed = posterior.z - posterior.weights / posterior.precision(), posterior.z
    if not on_link:
        predicted, observed = process.link.invert(predicted), sample.mean
    return float(np.mean((observed - predicted) ** 2) / max(observed.var(), _LEAST_MISSED))
