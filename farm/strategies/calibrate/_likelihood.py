"""How likely a run's summaries are at any point: a metamodel of their mean and of their noise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.special import gammaln, logsumexp

from farm.common.rows import Floats, Ints
from farm.metamodels.joint import RATIOS, Smoother
from farm.strategies.calibrate._summaries import Summaries

_FREEDOMS = np.array([3.0, 4.5, 7.0, 12.0, 25.0, 100.0])  # of Student's distribution
_GENTLE = RATIOS[RATIOS <= 30]  # squared residuals are too noisy to bear more
_NOISE_GAIN = 2.0  # the log likelihood that a change of the noise over the region must gain
_SHRINK = 1.5  # more than a covariance needs, since it is its inverse that is used
FOLDS, _MOST_HELD = 8, 100
_POWERS = np.geomspace(0.15, 1, 40)


def canonical(smoother: Smoother, values: Floats, error: Floats) -> Floats:
    """Combinations of the summaries whose noise is independent, the most telling first.

    The noise of a series' steps is correlated, and taking them as independent would count the
    same evidence many times.
    """
    residuals = smoother.residuals(values, smoother.fit(values).ratio.max(keepdims=True))
    centred = values - values.mean(axis=0)
    total, noise = (each.T @ each / len(values) for each in (centred, residuals))
    # A covariance from few runs has directions that seem quieter than they are. So correlations
    # shrink by the share of them that chance explains (Schäfer and Strimmer, 2005).
    z, off = residuals / np.sqrt(np.diag(noise) + 1e-300), 1 - np.eye(len(noise))
    shown = (z.T @ z / len(z)) ** 2
    chance = ((z**2).T @ z**2 / len(z) - shown) / len(z)
    shrink = np.clip(_SHRINK * (off * chance).sum() / ((off * shown).sum() + 1e-300), 1e-6, 1)
    added = error - shrink * off * noise + np.diag(1e-12 * np.diag(total) + 1e-9 * np.diag(error))
    return np.asarray(eigh(total + added, noise + added)[1][:, ::-1])


class Moments(NamedTuple):
    """A row per point, and a column per combination that the factors move."""

    mean: Floats
    variance: Floats
    """Of one observation: the run's noise, the metamodel's error and the stated error."""
    unsure: Floats
    """The metamodel's part of that."""


class Likelihood:
    """Student's distribution of the combinations that the factors move. The rest check it."""

    def __init__(self, basis: Floats, values: Floats, error: Floats, most: int) -> None:
        self.smoother = smoother = Smoother(basis)
        loads = canonical(smoother, values, error)
        # Among many combinations of noise, the best seems to follow the factors a little.
        telling = smoother.fit(values @ loads).gain > 1 + values.shape[1] / 2
        telling &= telling.cumsum() <= most
        self._loads, self._idle = loads[:, telling], loads[:, ~telling]
        self.size = int(telling.sum())
        stated = np.einsum("ij,ik,kj->j", loads, error, loads)
        self._stated = stated[telling]
        idle = values @ self._idle
        self._idle_mean = idle.mean(axis=0)
        self._idle_variance = idle.var(axis=0) + stated[~telling]

        self.fit = smoother.fit(scores := values @ self._loads)
        residuals, variance = smoother.left_out(scores, self.fit)
        variance *= self._learn_noise(residuals**2 / variance)
        self._level = np.mean(residuals**2 / variance, axis=0) if self.size else np.ones(0)
        squares = (residuals**2 + self._stated) / (variance * self._level + self._stated)
        self.freedom, self._spread = _student(squares.sum(axis=1), self.size)

    def _learn_noise(self, squares: Floats) -> Floats:
        """Smooth the log of the noise: what all combinations share, and then each one's own."""
        smoother, logs = self.smoother, np.log(squares + 0.1)
        shared = logs.sum(axis=1, keepdims=True) / max(self.size, 1)
        first = smoother.fit(shared, _GENTLE, _NOISE_GAIN)
        own = logs - first.predict(smoother.own)
        second = smoother.fit(own, _GENTLE, _NOISE_GAIN)
        self._slopes = first.weights + second.weights
        fitted = smoother.own.terms @ self._slopes
        self._ends = fitted.min(axis=0), fitted.max(axis=0)
        unseen = shared - smoother.left_out(shared, first)[0] - first.mean
        unseen = unseen + own - smoother.left_out(own, second)[0] - second.mean
        return np.asarray(np.exp(unseen.clip(*self._ends)))

    def moments(self, basis: Floats) -> Moments:
        at = self.smoother.place(basis)
        level = self._level * np.exp((at.terms @ self._slopes).clip(*self._ends))
        unsure = level * self.fit.error(at)
        return Moments(self.fit.predict(at), level * self.fit.noise + unsure + self._stated, unsure)

    def squares(self, values: Floats, moments: Moments) -> Floats:
        return np.asarray(((values @ self._loads - moments.mean) ** 2 / moments.variance).sum(-1))

    def idle_squares(self, values: Floats) -> Floats:
        return np.asarray(
            ((values @ self._idle - self._idle_mean) ** 2 / self._idle_variance).sum(-1)
        )

    def log(self, values: Floats, moments: Moments) -> Floats:
        squares = self.squares(values, moments) / (self.freedom * self._spread)
        deviance = (self.freedom + self.size) * np.log1p(squares)
        return np.asarray(-(deviance + np.log(moments.variance).sum(-1)) / 2)


def _student(squares: Floats, size: int) -> tuple[float, float]:
    """The likeliest degrees of freedom and squared scale, for sums of `size` squares."""
    if not size:
        return float(_FREEDOMS[-1]), 1.0
    # No tail is known better than the number of runs allows.
    freedom = np.minimum(_FREEDOMS, max(len(squares) / 2, _FREEDOMS[0]))[:, None]
    spread = np.ones_like(freedom)
    for _ in range(12):
        weights = (freedom + size) / (freedom + squares / spread)
        spread = np.maximum((weights * squares).mean(axis=1, keepdims=True) / size, 0.05)
    fits = (
        gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size * np.log(freedom * spread) / 2
    )
    fits = fits - (freedom + size) / 2 * np.log1p(squares / (freedom * spread))
    best = fits.sum(axis=1).argmax()
    return float(freedom[best, 0]), float(spread[best, 0])


class Trial(NamedTuple):
    power: float
    """The power of the likelihood that makes it no surer than it proved to be."""
    score: float
    """The log probability that it then gave the true points."""
    squares: Floats
    """How far each left-out run lay from the metamodel, at its own point."""


def cross_validate(
    basis: Floats, summaries: Summaries, most: int, fold: Ints, judged: NDArray[np.bool_]
) -> Trial:
    """Leave each fold out, and calibrate those of its runs that are `judged`.

    Each must pick its own point among theirs. A likelihood that has learnt some of the noise, or
    whose shape is wrong, does that best at a power below one.
    """
    values, error, noisy = summaries.values[:-1], summaries.error, summaries.noisy[:-1]
    scores, squares = np.log(_POWERS), [np.empty(0)]
    for held in (fold == each for each in np.unique(fold[judged])):
        if (~held).sum() < FOLDS:
            continue
        likelihood = Likelihood(basis[~held], values[~held], error, most)
        rows = np.flatnonzero(held & judged)
        rows = rows[:: -(-len(rows) // _MOST_HELD)]
        moments = likelihood.moments(basis[rows])
        logs = likelihood.log(noisy[rows, None], moments)
        logs = _POWERS[:, None, None] * (logs - logs.diagonal()[:, None])
        scores -= logsumexp(logs, axis=2).sum(axis=1)
        squares.append(
            likelihood.squares(noisy[rows], moments) + likelihood.idle_squares(noisy[rows])
        )
    return Trial(float(_POWERS[scores.argmax()]), float(scores.max()), np.concatenate(squares))
