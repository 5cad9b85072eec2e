"""From a starting process to the nearest mode of its posterior, and over the kinds of process."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, minimize

from farm.common.rows import Floats, Ints
from farm.metamodels.kriging import _process as p
from farm.metamodels.kriging._likelihood import deviance
from farm.metamodels.kriging._link import Span
from farm.metamodels.kriging._priors import Hints, handicap, prior
from farm.metamodels.kriging._process import Process, Sample
from farm.metamodels.kriging._settings import Settings
from farm.metamodels.kriging._starts import active_direction, edge_starts, pointed

# Evaluations of the likelihood: from a start near the mode, from a rough one, and from afar.
NUDGE, SHORT, LONG = 10, 25, 80

_FLAT = 1e-2  # the gradient at which a climb ends
_MEMORY = 30  # steps from which L-BFGS learns the curvature
_TOLERANCE = 1e-5  # the relative gain in cost at which a climb ends
_TRACE = 1e-4  # without a prior, this much of it still settles what the likelihood leaves flat
_FEWEST = 4  # points that can do without a prior
# A trend that is behind by this cost, and this much more for each point, is tried no further.
_HOPELESS, _HOPELESS_PER_POINT = 7.0, 0.1
# Ridges and edges need this many points, and this many for each factor.
_FOR_DIRECTION, _FOR_DIRECTION_PER_FACTOR = 8, 3
# With up to this many factors there is a second start: small, and six times as rough.
_WIGGLY_FACTORS, _WIGGLY_VARIANCE, _WIGGLY_ROUGHNESS = 3, -2.5, 1.8


@dataclass(frozen=True)
class Candidate:
    process: Process
    cost: float  # minus the log posterior


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda each: each.cost)


@dataclass(frozen=True)
class Climber:
    """Climbs on one sample, whose anchors and noise it holds."""

    settings: Settings
    owner: Ints
    sample: Sample
    span: Span
    hints: Hints

    def start(
        self, kernel: str, trend: str, like: Process | None = None, link: bool = True
    ) -> Process:
        """A process at the centre of its prior, or with what it can take from another."""
        blank = np.zeros(p.SCALARS + p.ROWS * (int(self.owner[-1]) + 1))
        process = Process(kernel, trend, blank, self.owner, self.span)
        vector = prior(process, self.settings, self.hints._replace(free_noise=True)).centre
        if like is not None:
            bends = (like.vector if link else vector)[[p.LOWER, p.UPPER]]
            if like.trend == trend:
                vector = like.vector.copy()
            vector[[p.NOISE, p.LOWER, p.UPPER]] = like.vector[p.NOISE], *bends
            p.per_factor(vector)[p.WARP] = p.per_factor(like.vector)[p.WARP]
        return process.at(vector)

    def climb(self, process: Process, steps: int = LONG) -> Candidate:
        sample, process = self.sample, replace(process, span=self.span)
        law = prior(process, self.settings, self.hints)
        free = law.free
        start = np.where(free, np.clip(process.vector, law.least, law.most), law.centre)
        bayes = self.settings.estimation == "bayes" or len(sample) < _FEWEST
        strength, restricted = 1.0 if bayes else _TRACE, self.settings.estimation != "ml"
        # Replicates pin the noise far more tightly than anything else is pinned.
        unit = np.ones(len(start))
        unit[p.NOISE] = 1 / np.sqrt(1 + 4 * sample.freedom.mean())
        unit = unit[free]
        # Constants that would otherwise loosen the relative stopping rule.
        offset = len(sample) * np.log(self.span.width) + sample.freedom.sum() / 2

        def place(x: Floats) -> Floats:
            vector = start.copy()
            vector[free] = x * unit
            return vector

        def objective(x: Floats) -> tuple[float, Floats]:
            vector = place(x)
            value, gradient = deviance(process.at(vector), sample, restricted)
            penalty, pull = law.penalty(vector)
            return value + strength * penalty - offset, (gradient + strength * pull)[free] * unit

        result = minimize(
            objective,
            start[free] / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(law.least[free] / unit, law.most[free] / unit),
            options={
                "maxfun": steps,
                "ftol": _TOLERANCE * strength,
                "gtol": _FLAT,
                "maxcor": _MEMORY,
            },
        )
        return Candidate(
            process.at(place(result.x)), float(result.fun + offset) + handicap(process)
        )

    def restart(self, found: Candidate) -> Candidate:
        """Try short length scales too: a wiggly surface on few points can pass for a flat one."""
        like = found.process
        if like.factors > _WIGGLY_FACTORS:
            return found
        process = self.start(like.kernel, like.trend).having([p.VARIANCE], _WIGGLY_VARIANCE)
        p.per_factor(process.vector)[p.ROUGHNESS] += _WIGGLY_ROUGHNESS
        return ranked([found, self.climb(process)])[0]

    def scout(self, like: Process | None) -> list[Candidate]:
        """A mode for each kernel with each trend, the best first."""
        found: list[Candidate] = []
        first, *others = self.settings.kernels
        size, direction = len(self.sample), None
        for trend in self.settings.trends:
            process = self.start(first, trend, like)
            costs = [each.cost for each in found if each.process.kernel == first]
            hopeless = min(costs, default=np.inf) + _HOPELESS + _HOPELESS_PER_POINT * size
            needed = max(_FOR_DIRECTION, _FOR_DIRECTION_PER_FACTOR * process.factors)
            if trend in ("additive", "plain"):
                lead = self.restart(self.climb(process))
            elif size < needed or (trend == "ridge" and process.factors == 1):
                continue
            else:
                if direction is None:
                    direction = active_direction(ranked(found)[0].process, self.sample)
                starts = (
                    [pointed(process, 2 * direction)]
                    if trend == "ridge"
                    else edge_starts(process, direction, self.sample)
                )
                lead = ranked(self.climb(start, SHORT) for start in starts)[0]
                if lead.cost < hopeless + _HOPELESS_PER_POINT * size:
                    lead = self.climb(lead.process, 2 * SHORT)
            found.append(lead)
            if lead.cost < hopeless:
                found += [self.climb(self.start(k, trend, lead.process)) for k in others]
        return ranked(found)
