"""One Gaussian process: its hyperparameters, its covariance and its likelihood."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from farm.common.rows import Floats, Ints
from farm.metamodels._kernels import Gram, correlation
from farm.metamodels._shapes import Transform, edge, polynomials, warp, warp_derivative

# Places in the vector of hyperparameters. All but POWER and PLACE are logarithms.
VARIANCE, NOISE, LOWER, UPPER, POWER, PLACE, SHARPNESS, JUMP, BEND = range(9)
SCALARS = 9
# Rows of the rest of the vector, which has a column per factor.
ROUGHNESS, WARP, AMPLITUDE, DECAY, DIRECTION = range(5)
ROWS = 5
OFF = -30.0  # the logarithm of a part that is absent

JITTER = 1e-13  # share of the variance added to the diagonal
VAGUE = 1e-9  # prior precision of trend coefficients, so that dependent terms do no harm


def per_factor(vector: Floats) -> Floats:
    return vector[SCALARS:].reshape(ROWS, -1)


@dataclass(frozen=True)
class Sample:
    """What a process is fitted to."""

    unit: Floats
    basis: Floats  # trend terms
    mean: Floats
    anchor: Floats  # the present estimate of each point's expected output
    noise: Floats  # variance of each mean
    freedom: Floats  # replicates beyond the first
    scatter: Floats  # their sum of squares over the variance of a run

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, rows: Ints) -> "Sample":
        return Sample(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Process:
    """transform(output) = trend + a polynomial per input + a stationary process, on warped inputs.

    The polynomials have random coefficients whose variance decays with the degree. They carry
    main effects, which then leave the stationary part free for interactions. Only the additive
    trend has them; `coordinates` describes the others.
    """

    kernel: str
    trend: str  # "additive", "ridge", "edge" or "plain"
    vector: Floats
    owner: Ints
    low: float
    high: float

    def record(self) -> dict[str, Any]:
        kept = {name: getattr(self, name) for name in ("kernel", "trend", "low", "high")}
        return kept | {"vector": self.vector.tolist()}

    @classmethod
    def restore(cls, record: dict[str, Any], owner: Ints) -> Self:
        vector = np.array(record["vector"])
        return cls(record["kernel"], record["trend"], vector, owner, record["low"], record["high"])

    def at(self, vector: Floats) -> Self:
        return replace(self, vector=vector)

    @property
    def factors(self) -> int:
        return int(self.owner[-1]) + 1

    @property
    def relevance(self) -> Floats:
        """Per factor, one over its length scale, counting the axes that the trend adds."""
        rows = per_factor(self.vector)
        reach = np.exp(self.vector[[JUMP, BEND]]) @ [2, 1] if self.trend == "edge" else 1.0
        return np.asarray(np.hypot(np.exp(rows[ROUGHNESS]), reach * rows[DIRECTION]))

    @property
    def degree(self) -> int:
        """That of the polynomials, lower where there are many of them; 0 if there are none."""
        return min(max(160 // len(self.owner), 2), 10) if self.trend == "additive" else 0

    def coordinates(self, warped: Floats) -> Floats:
        """What the kernel sees: the scaled factors, and any axes that the trend adds.

        A ridge adds an oblique axis. An edge adds a soft step and a soft kink at a plane.
        """
        x: Floats = warped * np.exp(self.axes[ROUGHNESS])
        if self.trend == "ridge":
            return np.column_stack([x, warped @ self.axes[DIRECTION]])
        if self.trend == "edge":
            sharpness, jump, bend = np.exp(self.vector[[SHARPNESS, JUMP, BEND]])
            step, kink = edge(self.across(warped), sharpness)
            return np.column_stack([x, jump * step, bend * kink])
        return x

    def across(self, warped: Floats) -> Floats:
        """The signed distance from the edge."""
        return np.asarray((warped - 0.5) @ self.axes[DIRECTION] - self.vector[PLACE])

    @cached_property
    def axes(self) -> Floats:
        return per_factor(self.vector)[:, self.owner]

    @cached_property
    def transform(self) -> Transform:
        lower, upper = np.exp(self.vector[[LOWER, UPPER]])
        return Transform(self.low, self.high, float(lower), float(upper))

    @property
    def variance(self) -> float:
        return float(np.exp(self.vector[VARIANCE]))

    @property
    def noise_factor(self) -> float:
        return float(np.exp(self.vector[NOISE]))

    @cached_property
    def spectrum(self) -> Floats:
        """Standard deviations of the polynomials' coefficients, as (axis, degree)."""
        decay = np.exp(self.axes[DECAY])[:, None] * np.arange(self.degree)
        return np.asarray(np.exp(np.maximum(self.axes[AMPLITUDE][:, None] - decay, -40.0)))

    def embed(self, unit: Floats) -> tuple[Floats, Floats]:
        """The coordinates that the kernel sees, and the polynomial features."""
        warped = warp(unit, self.axes[WARP])
        features = np.empty((len(unit), 0))
        if self.degree:
            features = (polynomials(warped, self.degree)[0] * self.spectrum).reshape(len(unit), -1)
        return self.coordinates(warped), features

    def stationary(self, a: Floats, b: Floats) -> Floats:
        """The stationary part's covariance between embedded points."""
        value = correlation(self.kernel, a, b, float(self.vector[POWER]))
        value *= self.variance
        return value

    def observe(self, sample: Sample) -> tuple[Floats, Floats, Floats]:
        """The means on the process's scale, their noise there, and the transform's slope."""
        z, slope = self.transform.linearise(sample.mean, sample.anchor)
        return z, self.noise_factor * sample.noise * slope**2, slope


def factorise(covariance: Floats, noise: Floats) -> Floats:
    """The lower Cholesky factor of covariance + diag(noise), with the least jitter that works."""
    diagonal = covariance.diagonal()
    for jitter in JITTER * 10.0 ** np.arange(12):
        matrix = covariance.copy()
        np.fill_diagonal(matrix, diagonal * (1 + jitter) + noise)
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("The covariance matrix is not finite.")


def solve_lower(factor: Floats, right: Floats, transposed: bool = False) -> Floats:
    return np.asarray(lapack.dtrtrs(factor, right, lower=True, trans=int(transposed))[0])


def invert(factor: Floats) -> Floats:
    """The inverse of a matrix from its Cholesky factor, which is overwritten."""
    half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    whole: Floats = np.add(half, half.T, order="C")
    np.fill_diagonal(whole, half.diagonal())
    return whole


class Solution:
    """Generalised least squares for the trend, and the Kriging weights of what it leaves."""

    def __init__(self, covariance: Floats, noise: Floats, basis: Floats, z: Floats) -> None:
        self.factor = factorise(covariance, noise)
        white = solve_lower(self.factor, np.column_stack([basis, z]))
        terms = white[:, :-1]
        self.trend_factor = factorise(terms.T @ terms, np.full(basis.shape[1], VAGUE))
        self.directions = solve_lower(self.trend_factor, terms.T).T  # orthonormal
        along = white[:, -1] @ self.directions
        self.coefficients = solve_lower(self.trend_factor, along, transposed=True)
        self.residual = white[:, -1] - self.directions @ along
        self.weights = solve_lower(self.factor, self.residual, transposed=True)


def deviance(process: Process, sample: Sample, restricted: bool = True) -> tuple[float, Floats]:
    """Minus the log likelihood of the runs, up to a constant, and its gradient.

    It takes one Cholesky factor and one inverse. All derivatives are then products with the one
    matrix `pull`, twice the derivative by the covariance.
    """
    n, axes, variance = len(sample), process.axes, process.variance
    warped, scale = warp(sample.unit, axes[WARP]), np.exp(axes[ROUGHNESS])
    gram = Gram(process.kernel, process.coordinates(warped), float(process.vector[POWER]))
    covariance = variance * gram.value
    if process.degree:
        terms, slopes = polynomials(warped, process.degree)
        terms *= process.spectrum
        features = terms.reshape(n, -1)
        covariance += features @ features.T
    z, noise, slope = process.observe(sample)
    solution = Solution(covariance, noise, sample.basis, z)
    weights = solution.weights

    freedom, scatter = sample.freedom.sum(), sample.scatter.sum() / process.noise_factor
    value = np.log(solution.factor.diagonal() / slope).sum()
    value += 0.5 * (solution.residual @ solution.residual)
    value += 0.5 * (freedom * process.vector[NOISE] + scatter)
    removed = weights[:, None]
    if restricted:
        value += np.log(solution.trend_factor.diagonal()).sum()
        spent = solve_lower(solution.factor, solution.directions, transposed=True)
        removed = np.column_stack([weights, spent])
    pull = invert(solution.factor)
    pull -= np.dot(removed, removed.T.copy())

    gradient = np.zeros_like(process.vector)
    by_axis = np.zeros_like(axes)
    by_noise = pull.diagonal() * noise
    gradient[NOISE] = 0.5 * (by_noise.sum() + freedom - scatter)
    np.fill_diagonal(pull, pull.diagonal() * (1 + JITTER))
    gradient[VARIANCE] = 0.5 * variance * np.vdot(pull, gram.value)
    by_x, by_power = gram.pull_back(pull)
    gradient[POWER] = 0.5 * variance * by_power
    by_x *= 0.5 * variance
    by_warped = by_x[:, : len(scale)] * scale
    by_axis[ROUGHNESS] = (by_warped * warped).sum(axis=0)
    if process.trend == "ridge":
        by_axis[DIRECTION] = by_x[:, -1] @ warped
        by_warped += by_x[:, -1:] * axes[DIRECTION]
    if process.trend == "edge":
        sharpness, jump, bend = np.exp(process.vector[[SHARPNESS, JUMP, BEND]])
        across = process.across(warped)
        step, kink = edge(across, sharpness)
        by_step, by_kink = jump * by_x[:, -2], bend * by_x[:, -1]
        by_across = by_step * sharpness * (1 - step**2) + by_kink * step
        gradient[[JUMP, BEND, PLACE]] = by_step @ step, by_kink @ kink, -by_across.sum()
        gradient[SHARPNESS] = by_across @ across - by_kink @ kink
        by_axis[DIRECTION] = by_across @ (warped - 0.5)
        by_warped += by_across[:, None] * axes[DIRECTION]
    if process.degree:
        by_terms = (pull @ features).reshape(terms.shape)
        by_spectrum = np.einsum("ijk,ijk->jk", by_terms, terms)
        by_axis[AMPLITUDE] = by_spectrum.sum(axis=1)
        by_axis[DECAY] = -np.exp(axes[DECAY]) * (by_spectrum @ np.arange(process.degree))
        by_warped += np.einsum("ijk,ijk->ij", by_terms * process.spectrum, slopes)
    by_axis[WARP] = (by_warped * warp_derivative(sample.unit, axes[WARP])).sum(axis=0)
    np.add.at(per_factor(gradient).T, process.owner, by_axis.T)
    if not process.transform.straight:
        by_image, by_log_slope = process.transform.derivatives(sample.mean, sample.anchor)
        gradient[[LOWER, UPPER]] = by_image @ weights + by_log_slope @ (by_noise - 1)
    return float(value), gradient
