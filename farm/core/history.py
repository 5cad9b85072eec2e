"""What an experiment has done so far: all that a strategy or an analysis sees."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farm._siblings import designs
from farm.common.rows import Floats, Ints, find_rows, run_keys
from farm.errors import InputError, suggest

if TYPE_CHECKING:
    from farm.metamodels.kriging import Kriging


class Runs(NamedTuple):
    """Which runs: each one's point, its replicate, and the choice that asked for it."""

    point: Ints
    replicate: Ints
    choice: Ints

    def take(self, rows: NDArray[Any]) -> "Runs":
        return Runs(self.point[rows], self.replicate[rows], self.choice[rows])

    def key(self) -> Ints:
        return run_keys(self.point, self.replicate)


class Observations(NamedTuple):
    """The usable values of one output, sorted by point and then by replicate."""

    point: Ints
    replicate: Ints
    value: Floats


class Summary(NamedTuple):
    """One output, per point. The mean of no runs and the variance of fewer than two are NaN."""

    n: Ints
    mean: Floats
    variance: Floats

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / np.maximum(self.n, 1))


@dataclass(frozen=True, eq=False)
class History:
    """A snapshot that never changes. Nothing derived from it depends on the order of arrival."""

    region: "designs.Region"
    seed: int
    budget: int | None
    common_random_numbers: bool
    ratios: Mapping[str, Sequence[str]]
    """Outputs declared as the ratio of the sums of two others."""
    points: Floats
    """The region's values, a row per point. A point may have no runs."""
    finished: Runs
    ok: NDArray[np.bool_]
    values: Mapping[str, Floats]
    """What the model returned, along `finished`; NaN where the run failed."""
    pending: Runs
    first_choice: int
    """The number of the present strategy's first choice. Earlier ones were another's."""
    notes: Sequence[Mapping[str, Any]]
    """The note of each choice that the present strategy has made."""

    @property
    def next_choice(self) -> int:
        return self.first_choice + len(self.notes)

    @property
    def planned(self) -> int:
        """The number of finished and pending runs."""
        return len(self.finished.point) + len(self.pending.point)

    @cached_property
    def asked(self) -> Ints:
        """The number of finished and pending runs of each point."""
        return self.count(self.finished.point) + self.count(self.pending.point)

    def count(self, point: Ints) -> Ints:
        """How often each point occurs in `point`."""
        return np.bincount(point, minlength=len(self.points))

    def find(self, points: Floats) -> Ints:
        """The number of each of these points, or −1 for a new one."""
        return find_rows(self.points, points)

    def asked_at(self, points: Floats) -> Ints:
        """`asked` for these points, which may be new."""
        return np.append(self.asked, 0)[self.find(points)]

    @property
    def outputs(self) -> list[str]:
        """The outputs worth a metamodel: ratios stand in for their parts."""
        if not self.values:
            return []
        parts = {part for pair in self.ratios.values() for part in pair}
        return [*self.ratios, *(name for name in self.values if name not in parts)]

    def output(self, name: str | None) -> str:
        """The named output, checked; by default the first."""
        if not self.values:
            raise InputError("No run has succeeded yet, so there is no output. Run some first.")
        if name is None:
            return self.outputs[0]
        if name not in self.values and name not in self.ratios:
            known = [*self.ratios, *self.values]
            raise InputError(f'The model has no output "{name}". {suggest(name, known)}')
        return name

    def check_outputs(self, names: Iterable[str]) -> None:
        """Refuse names that the model lacks, once a run has shown which it has."""
        for name in names if self.values else ():
            self.output(name)

    def observations(self, output: str | None = None) -> Observations:
        """The values of an output, without those of failed runs.

        A ratio's values are linearised: at each point their mean is the ratio of the sums, and
        their standard error is that of the regenerative method.
        """
        name = self.output(output)
        if name in self.ratios:
            return self._linearised(*self.ratios[name])
        rows = self._order[np.isfinite(self.values[name][self._order])]
        runs = self.finished
        return Observations(runs.point[rows], runs.replicate[rows], self.values[name][rows])

    def summary(self, output: str | None = None) -> Summary:
        point, _, value = self.observations(output)
        n = self.count(point)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = self._sum(point, value) / n
            # A second pass removes the rounding of the first, so equal runs have no variance.
            mean += self._sum(point, value - mean[point]) / n
            variance = self._sum(point, (value - mean[point]) ** 2) / (n - 1)
        return Summary(n, mean, np.where(n > 1, variance, np.nan))

    def training_set(self, output: str | None = None) -> tuple[Floats, Floats]:
        """A metamodel's `X` and `y`: a row per successful run."""
        point, _, value = self.observations(output)
        return self.points[point], value

    def kriging(self, **settings: Any) -> "Kriging":
        """An unfitted metamodel that knows the region's scales and categorical factors."""
        from farm.metamodels.kriging import Kriging

        region = self.region
        return Kriging(
            categorical=region.categorical, log=region.logarithmic, bounds=region.bounds, **settings
        )

    def predict(self, metamodel: "Kriging", output: str, points: Floats) -> tuple[Floats, Floats]:
        """A fitted metamodel's means, and standard errors that allow for shared streams."""
        mean, sd = metamodel.predict(points, return_std=True)
        if share := self.shared_noise(metamodel, output):
            sd = np.sqrt(sd**2 + share * metamodel.noise(points))
        return mean, sd

    def shared_noise(self, metamodel: "Kriging", output: str) -> float:
        """The variance that points may have in common, over the metamodel's variance of one run.

        No metamodel can average it out. It even takes much of it for the surface, so replicates
        may show more noise than it has found.
        """
        if not self.common_random_numbers:
            return 0.0
        n, _, variance = self.summary(output)
        share, repeated = 1 / float(np.median(n[n > 0])), n > 1
        if not repeated.any():
            return share
        shown = float((n - 1)[repeated] @ variance[repeated])
        found = float((n - 1)[repeated] @ metamodel.noise(self.points[repeated]))
        return share * max(shown / found, 1.0) if found > 0 else share

    def as_of(self, choice: int) -> "History":
        """This history with the runs of choices after `choice` still pending, in a fixed order."""
        known = self.finished.choice <= choice
        hidden = self.finished.take(~known)
        pending = Runs(*map(np.concatenate, zip(hidden, self.pending, strict=True)))
        ok = self.ok[known]
        return replace(
            self,
            finished=self.finished.take(known),
            ok=ok,
            values={name: each[known] for name, each in self.values.items()} if ok.any() else {},
            pending=pending.take(np.lexsort((pending.replicate, pending.point))),
        )

    def without_pending(self) -> "History":
        return replace(self, pending=self.pending.take(np.empty(0, dtype=np.int64)))

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.finished.key())

    def _sum(self, point: Ints, value: Floats) -> Floats:
        return np.bincount(point, value, minlength=len(self.points)).astype(float)

    def _linearised(self, numerator: str, denominator: str) -> Observations:
        point, replicate, top = self.observations(numerator)
        bottom = self.observations(denominator).value
        total = self._sum(point, bottom)[point]
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = self._sum(point, top)[point] / total
            value = ratio + (top - ratio * bottom) * self.count(point)[point] / total
        defined = np.isfinite(value)
        return Observations(point[defined], replicate[defined], value[defined])
