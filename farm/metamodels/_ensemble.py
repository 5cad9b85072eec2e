"""An average of processes with their noise, conditioned on the points."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from farm.common.rows import Floats, Ints
from farm.metamodels._noise import Noise
from farm.metamodels._points import Points
from farm.metamodels._posterior import Belief, Exact
from farm.metamodels._process import Process, Sample
from farm.metamodels._vecchia import Vecchia

Posterior = Exact | Vecchia

EXACT_POINTS = 3000  # the most that are conditioned on exactly
_CHUNK = 2**18  # matrix entries per step of a prediction


@dataclass(frozen=True)
class Learnt:
    """All that a search finds. Processes come best first; those of weight 0 wait for a refit."""

    processes: list[Process]
    weights: list[float]
    noise: Noise
    inflation: float  # of the variance, for the error in the hyperparameters
    searched: int  # the number of points at the last search from scratch

    def record(self) -> dict[str, Any]:
        return {
            "processes": [process.record() for process in self.processes],
            "weights": list(self.weights),
            "noise": self.noise.record(),
            "inflation": self.inflation,
            "searched": self.searched,
        }

    @classmethod
    def restore(cls, record: dict[str, Any], owner: Ints) -> Self:
        processes = [Process.restore(process, owner) for process in record["processes"]]
        noise = Noise.restore(record["noise"])
        return cls(processes, record["weights"], noise, record["inflation"], record["searched"])

    def rescaled(self, shift: float, ratio: float) -> Self:
        """The same for the output shift + ratio * y."""
        processes = [
            replace(process, low=shift + ratio * process.low, high=shift + ratio * process.high)
            for process in self.processes
        ]
        return replace(self, processes=processes, noise=self.noise.rescaled(shift, ratio))


def make_sample(points: Points, basis: Floats, noise: Noise, anchor: Floats) -> Sample:
    if noise.kind == "none":
        zero = np.zeros(len(points))
        return Sample(points.unit, basis, points.mean, points.mean, zero, zero, zero)
    variance = noise.at_points(points, anchor)
    # Replicates of a count that all agree by chance must not drive the noise to nothing.
    freedom, scatter = (points.count - 1) * points.scatter.any(), points.scatter / variance
    return Sample(
        points.unit, basis, points.mean, anchor, variance / points.count, freedom, scatter
    )


def condition(process: Process, sample: Sample) -> Posterior:
    return Exact(process, sample) if len(sample) <= EXACT_POINTS else Vecchia(process, sample)


def smoothed(posterior: Posterior, points: Points) -> Floats:
    """The expected output at the points. It stays within the data, so no outlier can run away."""
    mean = posterior.process.transform.invert(posterior.z - posterior.noise * posterior.weights)
    return np.asarray(np.clip(mean, points.mean.min(), points.mean.max()))


def find_anchors(
    process: Process, points: Points, basis: Floats, noise: Noise, anchor: Floats | None = None
) -> tuple[Posterior, Sample]:
    """Condition a process whose transform and noise depend on the expected outputs.

    Fisher scoring, as in a generalised linear model, moves the anchors to those outputs.
    """
    if anchor is None:
        # Start clear of the ends, where a chance value would be taken as precise.
        middle = np.full(len(points), np.clip(points.mean.mean(), process.low, process.high))
        error = np.sqrt(process.noise_factor * noise(points.unit, middle) / points.count)
        low, high = process.low + error, process.high - error
        anchor = np.clip(points.mean, np.minimum(low, middle), np.maximum(high, middle))
    sample = make_sample(points, basis, noise, anchor)
    posterior = condition(process, sample)
    if noise.kind == "none" or (process.transform.straight and not noise.follows_mean):
        return posterior, sample
    for _ in range(6):
        before = posterior.noise, posterior.z
        anchor = smoothed(posterior, points)
        sample = make_sample(points, basis, noise, anchor)
        z, variance, _ = process.observe(sample)
        change = np.log(variance / before[0]) ** 2 + (z - before[1]) ** 2 / variance
        if change.mean() < 2e-3 and change.max() < 0.1:
            break
        posterior.observe(sample)
    return posterior, sample


class Ensemble:
    """Predictions on the output's scale. Disagreement among the processes counts as error."""

    def __init__(self, learnt: Learnt, points: Points, basis: Floats) -> None:
        self.learnt = learnt
        self.weights = np.array([weight for weight in learnt.weights if weight > 0])
        lead, *others = learnt.processes[: len(self.weights)]
        first, sample = find_anchors(lead, points, basis, learnt.noise)
        self.members = [first, *(condition(process, sample) for process in others)]
        for member in self.members:
            member.settle()
        self.noise_factor = float(self.weights @ [m.process.noise_factor for m in self.members])
        self.sample = sample
        self._rows = max(_CHUNK // min(len(points), 1024), 1)

    def _chunks(self, rows: int) -> list[slice]:
        return [slice(start, start + self._rows) for start in range(0, rows, self._rows)]

    def mean(self, unit: Floats, basis: Floats) -> Floats:
        mean = np.zeros(len(unit))
        for rows in self._chunks(len(unit)):
            for weight, member in zip(self.weights, self.members, strict=True):
                z = member.mean(unit[rows], basis[rows])
                mean[rows] += weight * member.process.transform.invert(z)
        return mean

    def noise(self, unit: Floats, basis: Floats) -> Floats:
        noise, variance = self.learnt.noise, np.empty(len(unit))
        mean = self.mean(unit, basis) if noise.follows_mean else np.zeros(len(unit))
        for rows in self._chunks(len(unit)):
            variance[rows] = noise(unit[rows], mean[rows])
        return self.noise_factor * variance

    def _beliefs(self, unit: Floats, basis: Floats) -> list[Belief]:
        return [member.belief(unit, basis, self.learnt.inflation) for member in self.members]

    def _mix(self, moments: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats, Floats, Floats]:
        """From each member's mean and variance: the mixture's, and each one's offset and slope."""
        pairs = [(m.process.transform, *mv) for m, mv in zip(self.members, moments, strict=True)]
        means = np.array([transform.invert(z) for transform, z, _ in pairs])
        slopes = np.array([transform.stretch(z, v) for transform, z, v in pairs])
        mean = self.weights @ means
        variance = self.weights @ (slopes**2 * [v for _, v in moments] + (means - mean) ** 2)
        return mean, variance, means - mean, slopes

    def moments(self, unit: Floats, basis: Floats) -> tuple[Floats, Floats]:
        mean, variance = np.empty((2, len(unit)))
        for rows in self._chunks(len(unit)):
            beliefs = self._beliefs(unit[rows], basis[rows])
            mean[rows], variance[rows], *_ = self._mix([(b.mean, b.variance) for b in beliefs])
        return mean, variance

    def covariance(self, a: tuple[Floats, Floats], b: tuple[Floats, Floats] | None) -> Floats:
        def side(where: tuple[Floats, Floats]) -> tuple[list[Belief], Floats, Floats]:
            beliefs = self._beliefs(*where)
            _, _, offsets, slopes = self._mix([(one.mean, one.variance) for one in beliefs])
            root = np.sqrt(self.weights)[:, None]
            return beliefs, root * offsets, root * slopes

        left, left_offsets, left_slopes = first = side(a)
        right, right_offsets, right_slopes = first if b is None else side(b)
        total: Floats = left_offsets.T @ right_offsets
        for i, (member, one, other) in enumerate(zip(self.members, left, right, strict=True)):
            part = member.process.stationary(one.x, other.x)
            part -= one.explained @ other.explained.T
            part *= (left_slopes[i] * one.scale)[:, None]
            part *= right_slopes[i] * other.scale
            total += part
            total += (left_slopes[i] * one.shared.T).T @ (right_slopes[i] * other.shared.T)
        if b is None:
            total = (total + total.T) / 2
            np.fill_diagonal(total, np.maximum(total.diagonal(), 0.0))
        return total

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and variance of each point's expected output, given the other points."""
        moments = []
        for member in self.members:
            precision, variance = member.leave_one_out(self.learnt.inflation)
            moments.append((member.z - member.weights / precision, variance))
        return self._mix(moments)[:2]
