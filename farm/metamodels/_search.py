"""The search for hyperparameters: what is fitted, from where, and in what order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, minimize

from farm.common.rows import Floats, Ints
from farm.metamodels._average import Fit, average, ranked
from farm.metamodels._ensemble import Learnt, find_anchors, make_sample, smoothed
from farm.metamodels._noise import Noise, smooth_noise
from farm.metamodels._points import ROUNDING, Points
from farm.metamodels._priors import Settings, handicap, prior
from farm.metamodels._process import (
    LOWER,
    NOISE,
    ROUGHNESS,
    ROWS,
    SCALARS,
    UPPER,
    VARIANCE,
    WARP,
    Process,
    Sample,
    deviance,
    per_factor,
)
from farm.metamodels._starts import active_direction, edge_starts, pointed

_SCOUTS = 160  # points on which every kernel and trend is tried
_FINALS = 400  # points on which the best few are compared
_POLISH = 1200  # points on which the winner is refined
_GUESS = 0.05  # the share of the variance first taken for noise if no replicates show it
_SILENT = Noise("none")


def _with(process: Process, places: list[int], value: float) -> Process:
    vector = process.vector.copy()
    vector[places] = value
    return process.at(vector)


def _burden(noisy: Process) -> float:
    """The evidence that noise needs without replicates. A trace is often a kernel's misfit."""
    return 2.0 + max(float(np.log(0.01 / (_GUESS * noisy.noise_factor))), 0.0)


class Search:
    """Maximises the posterior of each kind of process, in turn with the noise and the anchors."""

    def __init__(
        self, settings: Settings, points: Points, basis: Floats, owner: Ints, binary: bool
    ) -> None:
        self.settings, self.points, self.basis = settings, points, basis
        self.owner, self.binary = owner, binary
        self.factors = int(owner.max()) + 1
        # Points with many replicates say most, so subsets favour them (weighted sampling).
        keys = np.random.default_rng(0).exponential(size=len(points)) / points.count
        self.order = np.argsort(keys, kind="stable")
        self.scouts = max(_SCOUTS, min(12 * self.factors, _FINALS))

    def run(self, exact: bool | None) -> Learnt:
        """Search from scratch. `exact` says whether there is no noise, if that is known."""
        fits, noise, anchor = self._interpolate() if exact else self._smooth(exact is None)
        if exact is None and len(self.points) > 2 * self.scouts:
            fits, noise, anchor = self._reconsider(fits, noise, anchor)
        if noise.kind != "none" and np.median(self.points.count) < 3:
            # The noise is known mostly from residuals, which the best process has now improved.
            processes, noise, anchor = self._renew([fit.process for fit in fits], noise, anchor)
            sample = self._sample(noise, anchor)
            fits = ranked([self._climb(process, sample, steps=12) for process in processes])
        size = len(self.points)
        if size > self.scouts:
            sample = self._sample(noise, anchor)
            close = [fit.process for fit in fits[:3] if fit.cost < fits[0].cost + 15]
            fits = ranked([self._climb(process, sample, _FINALS, 20) for process in close])
        if size > _FINALS:
            processes, noise, anchor = self._renew([fits[0].process], noise, anchor)
            fits = [self._climb(processes[0], self._sample(noise, anchor), _POLISH, 10)]
        return average(fits, noise, self.settings, size, size)

    def _interpolate(self, known: Sequence[Fit] = ()) -> tuple[list[Fit], Noise, Floats]:
        """Ranked fits without noise. Of a known fit and a fresh one of its kind, the best stays."""
        fits = [*known, *self._scout(None, self._sample(_SILENT, self.points.mean))]
        best = {(fit.process.kernel, fit.process.trend): fit for fit in ranked(fits)[::-1]}
        return ranked(list(best.values())), _SILENT, self.points.mean

    def _smooth(self, doubt: bool) -> tuple[list[Fit], Noise, Floats]:
        """Ranked fits with their noise and anchors. In `doubt`, no noise if that is as likely."""
        pilot, noise, anchor = self._pilot(vary=not doubt)
        sample = self._sample(noise, anchor)
        if doubt and _GUESS * pilot.noise_factor < 1e-4:
            # Hardly any noise so far: if none of the kernels finds more, spare the other trends.
            starts = [self._start(kernel, pilot.trend, pilot) for kernel in self.settings.kernels]
            if rivals := self._rivals(ranked([self._climb(s, sample, steps=30) for s in starts])):
                return self._interpolate(rivals)
        fits = self._scout(pilot, sample)
        if doubt and (rivals := self._rivals(fits)):
            return self._interpolate(rivals)
        return fits, noise, anchor

    def _reconsider(
        self, fits: list[Fit], noise: Noise, anchor: Floats
    ) -> tuple[list[Fit], Noise, Floats]:
        """Ask again, of more points, whether there is noise: only close points show a little."""
        mean, size = self.points.mean, _POLISH // 2
        guess = Noise("constant", _GUESS * float(mean.var())) if noise is _SILENT else noise
        processes = [fit.process for fit in fits]
        if noise is _SILENT:
            processes = [_with(process, [NOISE], -4.0) for process in processes]
        noisy = self._climb(processes[0], self._sample(guess, anchor), size, 20)
        # A rough kernel tells a surface's fine detail from noise.
        silent = self._sample(_SILENT, mean)
        for kernel in dict.fromkeys([noisy.process.kernel, self.settings.kernels[-1]]):
            exact = self._climb(replace(noisy.process, kernel=kernel), silent, size, 20)
            if exact.cost < noisy.cost + _burden(noisy.process):
                return fits if noise is _SILENT else [exact], _SILENT, mean
        return [noisy] if noise is _SILENT else fits, guess, anchor

    def resume(self, earlier: Learnt) -> Learnt:
        """Search from the last fit."""
        processes, noise, anchor = self._renew(earlier.processes, earlier.noise, None)
        sample = self._sample(noise, anchor)
        if len(sample) > _FINALS:
            fits = [self._climb(processes[0], sample, _POLISH, 6)]
        else:
            processes = processes[: 3 if len(sample) > self.scouts else 6]
            steps = 40 if len(processes) == 1 else 10
            fits = [self._climb(process, sample, _FINALS, steps) for process in processes]
        return average(fits, noise, self.settings, len(sample), earlier.searched)

    def _sample(self, noise: Noise, anchor: Floats) -> Sample:
        return make_sample(self.points, self.basis, noise, anchor)

    def _span(self, anchor: Floats) -> tuple[float, float]:
        """The range of outputs that the transform takes to [0, 1]."""
        low, high = float(anchor.min()), float(anchor.max())
        # Nearly flat anchors, or a single point, must not make the scale collapse.
        runs = np.sqrt(self.points.scatter.sum() / self.points.count.sum())
        least = max(0.3 * max(float(np.ptp(self.points.mean)), float(runs)), 1e-12 * abs(high))
        if self.settings.transform == "log":
            return low, max(high, low + least)
        pad = max(least - (high - low), 0.0) / 2
        return low - pad, high + pad

    def _start(self, kernel: str, trend: str, like: Process | None = None) -> Process:
        """A process at the centre of its prior, or with what it can take from another."""
        blank = np.zeros(SCALARS + ROWS * self.factors)
        process = Process(kernel, trend, blank, self.owner, *self._span(self.points.mean))
        vector = prior(process, self.settings, True).centre
        if like is not None:
            if like.trend == trend:
                vector = like.vector.copy()
            vector[[NOISE, LOWER, UPPER]] = like.vector[[NOISE, LOWER, UPPER]]
            per_factor(vector)[WARP] = per_factor(like.vector)[WARP]
        return process.at(vector)

    def _climb(
        self, process: Process, sample: Sample, size: int | None = None, steps: int = 80
    ) -> Fit:
        """The nearest mode of the posterior, on at most `size` points."""
        low, high = self._span(sample.anchor)
        process = replace(process, low=low, high=high)
        belief = prior(process, self.settings, bool(sample.noise.any()) and not self.binary)
        if len(sample) > (size or self.scouts):
            sample = sample.take(self.order[: size or self.scouts])
        free = belief.free
        start = np.where(free, np.clip(process.vector, belief.least, belief.most), belief.centre)
        # Without a prior, a trace of it still settles what the likelihood leaves flat.
        strength = 1.0 if self.settings.estimation == "bayes" or len(sample) < 4 else 1e-4
        restricted = self.settings.estimation != "ml"
        # Replicates pin the noise far more tightly than anything else is pinned.
        unit = np.ones(len(start))
        unit[NOISE] = 1 / np.sqrt(1 + sample.freedom.sum() / len(sample) * 4)
        unit = unit[free]
        # Constants that would otherwise loosen the relative stopping rule.
        offset = len(sample) * np.log(high - low) + sample.freedom.sum() / 2

        def place(x: Floats) -> Floats:
            vector = start.copy()
            vector[free] = x * unit
            return vector

        def objective(x: Floats) -> tuple[float, Floats]:
            vector = place(x)
            value, gradient = deviance(process.at(vector), sample, restricted)
            penalty, pull = belief.penalty(vector)
            return value + strength * penalty - offset, (gradient + strength * pull)[free] * unit

        result = minimize(
            objective,
            start[free] / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(belief.least[free] / unit, belief.most[free] / unit),
            options={"maxfun": steps, "ftol": 1e-5 * strength, "gtol": 1e-2, "maxcor": 30},
        )
        return Fit(process.at(place(result.x)), float(result.fun + offset) + handicap(process))

    def _pilot(self, vary: bool) -> tuple[Process, Noise, Floats]:
        """One noisy process, fitted far enough to give the noise and the anchors."""
        points, anchor = self.points, self.points.mean
        freedom = points.count - 1
        noise = Noise("constant", (0.5 if self.binary else _GUESS) * float(anchor.var()))
        if points.scatter.max() > ROUNDING:
            noise = Noise("constant", float(points.scatter.sum() / freedom.sum()))
            if self.settings.noise != "constant" and np.median(freedom) >= 2 and not self.binary:
                flat, even = np.zeros(len(self.owner)), np.full(len(self.owner), 3.0)
                scales = even / np.sqrt(self.factors)
                noise = smooth_noise(points.unit, anchor, points.scatter, freedom, flat, scales)
        process = self._start(self.settings.kernels[0], self.settings.trends[0])
        if self.settings.transform == "auto" and noise.kind != "varying":
            # Means of few runs are poor anchors, so the transform waits for better ones.
            plain = replace(self.settings, transform="none")
            first = Search(plain, points, self.basis, self.owner, self.binary)
            process = first._climb(process, self._sample(noise, anchor), steps=30).process
            (process,), noise, anchor = self._renew([process], noise, anchor, vary)
            process = _with(process, [LOWER, UPPER], -1.0)
        process = self._climb(process, self._sample(noise, anchor), steps=30).process
        (process,), noise, anchor = self._renew([process], noise, anchor, vary)
        return process, noise, anchor

    def _renew(
        self, processes: list[Process], noise: Noise, anchor: Floats | None, vary: bool = True
    ) -> tuple[list[Process], Noise, Floats]:
        """Anchors from the first process, and the noise from the replicates and its residuals."""
        points, lead = self.points, processes[0]
        if noise.kind == "none":
            return processes, noise, points.mean
        posterior, sample = find_anchors(lead, points, self.basis, noise, anchor)
        anchor = smoothed(posterior, points)
        if self.binary:
            return processes, Noise("binary", 0.5 / points.count.sum() ** 0.75), anchor
        if self.settings.noise == "constant" or not vary:
            return processes, noise, anchor
        variance = lead.noise_factor * sample.noise * points.count
        scatter = points.scatter + variance * posterior.noise * posterior.weights**2
        freedom = points.count - 1 + posterior.noise * posterior.leave_one_out(1.0)[0]
        if freedom.sum() < 10:
            return processes, noise, anchor
        relevance = np.sqrt(lead.relevance[self.owner])
        scales = 3 * relevance / np.linalg.norm(relevance)
        noise = smooth_noise(points.unit, anchor, scatter, freedom, lead.axes[WARP], scales)
        return [_with(process, [NOISE], 0.0) for process in processes], noise, anchor

    def _scout(self, like: Process | None, sample: Sample) -> list[Fit]:
        """A fit of each kernel with each trend, the best first."""
        fits: list[Fit] = []
        few = sample.take(self.order[: self.scouts])
        first, *others = self.settings.kernels
        direction = None
        for trend in self.settings.trends:
            process = self._start(first, trend, like)
            # More steps, or another kernel, seldom rescue a trend that is far behind.
            costs = [fit.cost for fit in fits if fit.process.kernel == first]
            hopeless = min(costs, default=np.inf) + 7 + len(few) / 10
            if trend in ("additive", "plain"):
                lead = self._restart(self._climb(process, sample), sample)
            elif len(few) < max(3 * self.factors, 8) or (trend == "ridge" and self.factors == 1):
                continue
            else:
                if direction is None:
                    direction = active_direction(ranked(fits)[0].process, few)
                starts = (
                    [pointed(process, 2 * direction)]
                    if trend == "ridge"
                    else edge_starts(process, direction, few)
                )
                lead = ranked([self._climb(start, sample, steps=20) for start in starts])[0]
                if lead.cost < hopeless + len(few) / 10:
                    lead = self._climb(lead.process, sample, steps=50)
            fits.append(lead)
            if lead.cost < hopeless:
                fits += [self._climb(self._start(k, trend, lead.process), sample) for k in others]
        return ranked(fits)

    def _restart(self, fit: Fit, sample: Sample) -> Fit:
        """Try short length scales too: a wiggly surface on few points can pass for a flat one."""
        if self.factors > 3:
            return fit
        process = _with(self._start(fit.process.kernel, fit.process.trend), [VARIANCE], -2.5)
        per_factor(process.vector)[ROUGHNESS] += 1.8
        return ranked([fit, self._climb(process, sample)])[0]

    def _rivals(self, noisy: list[Fit]) -> list[Fit]:
        """The best noisy fits refitted without noise, or none if that is clearly less likely."""
        sample = self._sample(_SILENT, self.points.mean)
        rough = [fit for fit in noisy[2:] if fit.process.kernel == "matern32"]
        tried = noisy[:2] + rough[:1]
        fits = [self._climb(fit.process, sample, steps=50) for fit in tried]
        fits[0] = self._restart(fits[0], sample)
        if ranked(fits)[0].cost > noisy[0].cost + _burden(noisy[0].process):
            return []
        return fits
