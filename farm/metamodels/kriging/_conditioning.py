"""Conditioning a process on runs whose noise, and whose image under the link, follow the mean."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from farm.common.rows import Floats
from farm.metamodels.kriging._noise import Noise
from farm.metamodels.kriging._posterior import Exact
from farm.metamodels.kriging._process import Process, Sample
from farm.metamodels.kriging._thinning import Data
from farm.metamodels.kriging._vecchia import Vecchia

Posterior = Exact | Vecchia

EXACT_POINTS = 3000  # the most that are conditioned on exactly

_STEPS = 12  # of Fisher scoring, at most
_TANGENT = 1.5  # a step changes the log of the link's slope by no more, since a tangent is local
_FULL_STEPS, _DAMPING = 4, 0.6  # later steps are shortened, which ends any swinging to and fro
# The anchors have settled once a step moves the means on the link's scale, in standard errors, and
# the logs of their variances, by squares that are this small on average and at most.
_SETTLED, _SETTLED_MOST = 2e-3, 0.1


def condition(process: Process, sample: Sample) -> Posterior:
    return Exact(process, sample) if len(sample) <= EXACT_POINTS else Vecchia(process, sample)


def make_sample(data: Data, anchor: Floats, variance: Floats | float) -> Sample:
    """`variance` is that of one run."""
    points, zero = data.points, np.zeros(len(data))
    noise, known = np.isnan(points.known) * variance / points.count, np.nan_to_num(points.known)
    return Sample(points.unit, data.basis, points.mean, anchor, noise, known, zero, zero)


def smoothed(posterior: Posterior) -> Floats:
    """The expected output at the points, kept among the runs."""
    link = posterior.process.link
    mean = link.invert(posterior.z - posterior.noise * posterior.weights)
    return np.asarray(np.clip(mean, link.span.bottom, link.span.top))


def anchored(
    process: Process, sample: Sample, noise: Callable[[Floats], Floats] | None = None
) -> tuple[Posterior, Sample]:
    """Move the anchors to the expected outputs, by Fisher scoring as in a generalised linear model.

    `noise` gives the variances of the means from the anchors, if they are to follow.
    """
    posterior, link = condition(process, sample), process.link
    if sample.exact or (link.straight and noise is None):
        return posterior, sample
    for step in range(_STEPS):
        (old, old_slope), (new, new_slope) = link(sample.anchor), link(smoothed(posterior))
        share = _TANGENT / np.maximum(np.abs(np.log(new_slope / old_slope)), _TANGENT)
        anchor = link.invert(old + share * (new - old) * (1 if step < _FULL_STEPS else _DAMPING))
        moved = replace(sample, anchor=anchor, noise=noise(anchor) if noise else sample.noise)
        z, variance, _ = process.observe(moved)
        noisy = variance > 0  # exact runs may stand beside means that have errors
        change = np.log(variance[noisy] / posterior.noise[noisy]) ** 2
        change += (z - posterior.z)[noisy] ** 2 / variance[noisy]
        if change.mean() < _SETTLED and change.max() < _SETTLED_MOST:
            break
        posterior.observe(sample := moved)
    return posterior, sample


def follow(
    process: Process, data: Data, noise: Noise, anchor: Floats | None = None
) -> tuple[Posterior, Sample]:
    """Condition a process, with a noise that follows its expected outputs and never a run's own."""
    points = data.points
    if noise.kind == "none":
        return anchored(process, make_sample(data, points.mean, 0.0))
    if anchor is None:
        anchor = _first_anchors(process, data, noise)
    variance = noise.along(points.unit)
    sample = make_sample(data, anchor, variance(anchor))
    if noise.kind == "constant":
        return anchored(process, sample)
    return anchored(
        process, sample, lambda anchor: make_sample(data, anchor, variance(anchor)).noise
    )


def _first_anchors(process: Process, data: Data, noise: Noise) -> Floats:
    """The means, but clear of the ends, where a chance value would be taken as precise."""
    points, span = data.points, process.span
    mean = np.clip(points.mean, span.low, span.high)
    middle = np.full(len(data), mean.mean())
    variance = noise.along(points.unit)
    own, typical = (
        np.sqrt(process.noise_factor * variance(x) / points.count) for x in (mean, middle)
    )
    room = np.minimum(points.mean - span.bottom, span.top - points.mean)
    error = np.where(own < room, 0.0, typical)
    return np.clip(
        mean, np.minimum(span.low + error, middle), np.maximum(span.high - error, middle)
    )
