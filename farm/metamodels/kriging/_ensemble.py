"""A fitted model conditioned on data: an average of processes with one noise."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from farm.common.rows import Floats, Ints
from farm.metamodels._points import ROUNDING
from farm.metamodels.kriging._conditioning import anchored, follow, smoothed
from farm.metamodels.kriging._link import Span
from farm.metamodels.kriging._noise import Noise
from farm.metamodels.kriging._posterior import Prediction
from farm.metamodels.kriging._process import Process
from farm.metamodels.kriging._thinning import Data

_CHUNK = 2**18  # matrix entries per step of a prediction
_LONGEST_ROW = 1024  # with more points, steps are still this tall: shorter ones waste time
_WELL_REPLICATED = 8  # runs, from which a point's own mean and spread can contradict the fit


class Check(NamedTuple):
    """Per point."""

    mean: Floats  # of its expected output, given the other points
    variance: Floats
    noise: Floats  # the variance of its runs' mean
    misfit: Floats  # that mean less the fit to all points, in standard errors; NaN with few runs


@dataclass(frozen=True)
class Learnt:
    """All that a search finds. Processes come best first; those of weight 0 wait for a refit."""

    processes: list[Process]
    weights: list[float]
    noise: Noise
    inflation: float  # of the variance that noise does not bring, for unsure hyperparameters
    widening: float  # of each process's whole variance, for an unsure noise
    searched: list[int]  # the numbers of points and of runs at the last search from scratch
    pooled: bool  # whether that search pooled neighbours

    def record(self) -> dict[str, Any]:
        processes = [process.record() for process in self.processes]
        return vars(self) | {"processes": processes, "noise": self.noise.record()}

    @classmethod
    def restore(cls, record: dict[str, Any], owner: Ints) -> Self:
        processes = [Process.restore(process, owner) for process in record["processes"]]
        parts: dict[str, Any] = {"processes": processes, "noise": Noise.restore(record["noise"])}
        return cls(**record | parts)

    def rescaled(self, shift: float, ratio: float) -> Self:
        """The same for the output shift + ratio * y."""
        processes = [
            replace(each, span=Span(*(shift + ratio * end for end in each.span)))
            for each in self.processes
        ]
        return replace(self, processes=processes, noise=self.noise.rescaled(shift, ratio))


class Ensemble:
    """Predictions on the output's scale. Disagreement among the processes counts as error."""

    def __init__(self, learnt: Learnt, data: Data) -> None:
        self.learnt = learnt
        self.weights = np.array([weight for weight in learnt.weights if weight > 0])
        lead, *others = learnt.processes[: len(self.weights)]
        first, sample = follow(lead, data, learnt.noise)
        self.members = [first, *(anchored(process, sample)[0] for process in others)]
        for member in self.members:
            member.settle()
        self.noise_factor = float(self.weights @ [m.process.noise_factor for m in self.members])
        self.sample, self._points = sample, data.points
        self._rows = max(_CHUNK // min(len(data), _LONGEST_ROW), 1)

    def _chunks(self, rows: int) -> list[slice]:
        return [slice(start, start + self._rows) for start in range(0, rows, self._rows)]

    def mean(self, unit: Floats, basis: Floats) -> Floats:
        mean = np.zeros(len(unit))
        for rows in self._chunks(len(unit)):
            for weight, member in zip(self.weights, self.members, strict=True):
                z = member.mean(unit[rows], basis[rows])
                mean[rows] += weight * member.process.link.invert(z)
        return mean

    def noise(self, unit: Floats, basis: Floats) -> Floats:
        noise, variance = self.learnt.noise, np.empty(len(unit))
        mean = self.mean(unit, basis)
        for rows in self._chunks(len(unit)):
            variance[rows] = noise.along(unit[rows])(mean[rows])
        return self.noise_factor * variance

    def _predictions(self, unit: Floats, basis: Floats) -> list[Prediction]:
        return [member.predict(unit, basis, self.learnt.inflation) for member in self.members]

    def _mix(self, moments: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats, Floats, Floats]:
        """From each member's mean and variance: the mixture's, and each one's offset and slope."""
        pairs = [(m.process.link, *mv) for m, mv in zip(self.members, moments, strict=True)]
        means = np.array([link.invert(z) for link, z, _ in pairs])
        # The allowances apply on the output's scale: through a logarithm they would compound.
        learnt = self.learnt
        slopes = np.array([link.stretch(z, v / learnt.inflation) for link, z, v in pairs])
        slopes *= np.sqrt(learnt.widening)
        mean = self.weights @ means
        variance = self.weights @ (slopes**2 * [v for _, v in moments] + (means - mean) ** 2)
        return (
            mean,
            variance + (learnt.noise.unseen_at(mean) ** 2).sum(axis=0),
            means - mean,
            slopes,
        )

    def moments(self, unit: Floats, basis: Floats) -> tuple[Floats, Floats]:
        mean, variance = np.empty((2, len(unit)))
        for rows in self._chunks(len(unit)):
            predictions = self._predictions(unit[rows], basis[rows])
            mean[rows], variance[rows], *_ = self._mix([(b.mean, b.variance) for b in predictions])
        return mean, variance

    def covariance(self, a: tuple[Floats, Floats], b: tuple[Floats, Floats] | None) -> Floats:
        def side(where: tuple[Floats, Floats]) -> tuple[list[Prediction], Floats, Floats]:
            predictions = self._predictions(*where)
            mean, _, offsets, slopes = self._mix([(one.mean, one.variance) for one in predictions])
            root = np.sqrt(self.weights)[:, None]
            shared = np.vstack([root * offsets, self.learnt.noise.unseen_at(mean)])
            return predictions, shared, root * slopes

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

    def check(self) -> Check:
        points, moments = self._points, []
        for member in self.members:
            precision, variance = member.leave_one_out(self.learnt.inflation)
            moments.append((member.z - member.weights / precision, variance))
        mean, variance = (
            self._mix(moments)[:2] if len(points) > 1 else (points.mean, 0 * points.mean)
        )
        noise = self.noise_factor * self.sample.noise + self.sample.known
        fitted = self.weights @ [smoothed(member) for member in self.members]
        # Either estimate of the noise may be too small, so the larger one judges.
        own = points.scatter / np.maximum(points.count - 1, 1) / points.count
        error = np.sqrt(np.maximum(own, noise) + ROUNDING)
        misfit = np.where(points.count >= _WELL_REPLICATED, (points.mean - fitted) / error, np.nan)
        return Check(mean, variance, noise, misfit)


class Constant:
    """Stands in for `Ensemble` where all runs have given the same value.

    If that is a count, or yes or no, the `unseen` event of one more or one less remains possible.
    Its chance is then uncertain by one over the number of runs, as in Laplace's rule of succession.
    """

    def __init__(self, data: Data, unseen: bool) -> None:
        self._points, self.unseen = data.points, unseen
        self._chance = unseen / (data.points.count.sum() + 2)
        # Means that came with standard errors are as uncertain as those say.
        known = data.points.known[data.points.known > 0]
        self._variance = 1 / (1 / known).sum() if len(known) else self._chance**2

    def mean(self, unit: Floats, basis: Floats) -> Floats:
        return np.full(len(unit), self._points.mean[0])

    def moments(self, unit: Floats, basis: Floats) -> tuple[Floats, Floats]:
        return self.mean(unit, basis), np.full(len(unit), self._variance)

    def noise(self, unit: Floats, basis: Floats) -> Floats:
        return np.full(len(unit), self._chance)

    def covariance(self, a: tuple[Floats, Floats], b: tuple[Floats, Floats] | None) -> Floats:
        return np.full((len(a[0]), len((b or a)[0])), self._variance)

    def check(self) -> Check:
        points = self._points
        variance, noise = np.full(len(points), self._variance), self._chance / points.count
        return Check(points.mean, variance, noise, np.nan * noise)
