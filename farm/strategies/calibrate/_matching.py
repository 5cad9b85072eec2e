"""The runs' values beside the observed ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Floats, Ints
from farm.core.curves import Curves
from farm.core.history import History
from farm.errors import InputError, suggest

_SAME = 1e-9  # of the span of a run's stamps: two that differ by less are the same
_DIGITS = 3e-4  # of an observed value, or of the runs' range if that is less: about four digits
_ENOUGH = 8  # so many runs that all end alike show where the model's series ends


@dataclass(frozen=True, eq=False)
class Matched:
    """One output, with a column for each observed value."""

    name: str
    observed: Floats
    runs: Floats
    """A row per run; NaN where it has no value."""
    error: Mapping[str, float]
    at: NDArray[Any] | None = None
    """Each column's stamp, or None for a number."""
    part: Ints | None = None
    """Each column's place in the further dimensions of an array."""
    clock: NDArray[Any] | None = None
    """The model's own steps, if all runs share them."""
    resolution: Floats | float = 0.0
    """The least error of each value, so that a deterministic model need not match to the bit."""

    def take(self, rows: NDArray[Any]) -> "Matched":
        return replace(self, runs=self.runs[rows])

    @property
    def has_error(self) -> bool:
        return bool(self.error.get("absolute") or self.error.get("relative"))

    def error_sd(self, values: Floats) -> Floats:
        return np.hypot(self.error.get("absolute", 0), self.error.get("relative", 0) * values)

    def error_covariance(self, loads: Floats) -> Floats:
        """That of the sums `loads` of errors with unit variance."""
        carried, kept = loads.copy(), self.error.get("correlation", 0.0)
        # Each error is the one before it, shrunk, plus a new one.
        for earlier, later in self._neighbours[::-1] if kept else ():
            carried[earlier] += kept * carried[later]
            carried[later] *= np.sqrt(1 - kept**2)
        return carried.T @ carried

    def with_error(self, values: Floats) -> Floats:
        """The values as they might be observed; always the same."""
        if not self.has_error:
            return values
        noise = np.random.default_rng(list(self.name.encode())).standard_normal(values.shape)
        kept = self.error.get("correlation", 0.0)
        for earlier, later in self._neighbours if kept else ():
            noise[:, later] = kept * noise[:, earlier] + np.sqrt(1 - kept**2) * noise[:, later]
        return values + self.error_sd(values) * noise

    @property
    def _neighbours(self) -> list[tuple[int, int]]:
        """Each column but a part's first, after the one before it in time."""
        part = np.zeros(1) if self.part is None else self.part
        order = np.argsort(part, kind="stable").tolist()
        return [(a, b) for a, b in pairwise(order) if part[a] == part[b]]


def ordered(history: History) -> Ints:
    """The finished runs in an order that is not that of arrival."""
    return np.argsort(history.finished.key())


def matched(
    history: History, name: str, observed: Any, error: Mapping[str, float], rows: Ints
) -> Matched:
    """`observed` is in its stored form, and `rows` are among the finished runs."""
    found = _matched(history, name, observed, error, rows)
    span = np.fmax.reduce(found.runs) - np.fmin.reduce(found.runs)
    size = abs(found.observed)
    return replace(found, resolution=_DIGITS * np.where(span > 0, np.fmin(size, span), size))


def _matched(
    history: History, name: str, observed: Any, error: Mapping[str, float], rows: Ints
) -> Matched:
    history.check_outputs([name])
    stored = observed if isinstance(observed, Mapping) else {"values": [observed]}
    values = np.array(stored["values"], dtype=float)
    if name not in history.series:
        if (along := stored.get("along")) in history.values:
            raise InputError(
                f'The observed column "{along}" was taken for time stamps, but the model has an '
                f'output of that name. Give the observations by name, as in {{"{along}": 31}}.'
            )
        if len(values := values[np.isfinite(values)]) > 1 and history.usable(name).any():
            raise InputError(
                f'The model gives one number for "{name}", but {len(values):,} were observed. '
                "Give one, or have the model return as many."
            )
        top, *bottom = (
            history.values[k][rows] for k in history.ratios.get(history.output(name), [name])
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            runs = top / bottom[0] if bottom else top
        runs = np.where(np.isfinite(runs), runs, np.nan)
        return Matched(name, values, runs[:, None].repeat(len(values), axis=1), error)
    curves, where = history.series[name], f'The observation of "{name}"'
    if stored is not observed:
        raise InputError(
            f"{where} is one number, but the model gives a series. Say which step it is at, as "
            f"in {{30: {observed:g}}}, or derive a number from the series."
        )
    clock = _clock(history, curves, stored.get("along"))
    stamps = _stamps(where, stored, curves, clock)
    order = np.arange(len(stamps)) if stamps.dtype.kind == "U" else np.argsort(stamps)
    parts = _parts(where, stored, values.shape[1:], curves)
    values = values[order].reshape(len(order), -1)
    given = np.isfinite(values)
    steps = given.any(axis=1)
    stamps, given, values = stamps[order][steps], given[steps], values[steps]
    runs = values_at(curves, rows, stamps, parts, clock)[:, given]
    step, part = np.nonzero(given)
    _check_reach(where, runs, stamps[step], curves, clock)
    return Matched(name, values[given], runs, error, stamps[step], part, clock)


def values_at(
    curves: Curves, rows: Ints, stamps: NDArray[Any], parts: Ints, clock: NDArray[Any] | None
) -> Floats:
    """By run, stamp and part. Between a run's own stamps a count holds, and all else is linear."""
    found = np.full((len(rows), len(stamps), len(parts)), np.nan)
    start = 0
    for piece in curves.pieces(rows):
        values, own = curves.block(piece)
        values = values.reshape(*values.shape[:2], -1)[..., parts]
        own = own if clock is None else clock[None]
        block = found[start : (start := start + len(piece))]
        if stamps.dtype.kind == "U":
            block[:] = values[:, [own[0].tolist().index(each) for each in stamps]]
            continue
        at, own = _numbers(stamps), np.broadcast_to(_numbers(own), values.shape[:2])
        for i, j in np.ndindex(len(piece), len(parts)):
            if (known := np.isfinite(values[i, :, j])).any():
                events = curves.grid.stamps is not None and not (values[i, known, j] % 1).any()
                block[i, :, j] = _between(at, own[i, known], values[i, known, j], events)
    return found


def _between(at: Floats, stamps: Floats, values: Floats, held: bool) -> Floats:
    slack = _SAME * (stamps[-1] - stamps[0])
    before = np.searchsorted(stamps, at + slack, side="right") - 1
    exact = held | (at - stamps[before] <= slack)
    found = np.where(exact, values[before], np.interp(at, stamps, values))
    # After the last event nothing changes.
    return np.where((before >= 0) & (held | (at <= stamps[-1] + slack)), found, np.nan)


def _numbers(stamps: NDArray[Any]) -> Floats:
    if stamps.dtype.kind == "M":
        return np.asarray((stamps - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    return stamps.astype(float)


def _clock(history: History, curves: Curves, along: str | None) -> NDArray[Any] | None:
    """The model's steps, if all runs share them. It may give the time as an output of its own."""
    if curves.grid.stamps is not None:
        return None
    times = history.series.get(along or "")
    if times and times is not curves and times.grid.shape == curves.grid.shape[:1]:
        longest = times.cells["length"].argmax(axis=0, keepdims=True)
        if (np.diff(clock := times.block(longest).values[0]) > 0).all():
            return np.asarray(clock)
    return curves.grid.coords[0]


def _stamps(
    where: str, stored: Mapping[str, Any], curves: Curves, clock: NDArray[Any] | None
) -> NDArray[Any]:
    """The observed stamps, of the type of the model's."""
    count, kind = len(stored["values"]), (curves.grid.stamps if clock is None else clock.dtype)
    assert kind is not None
    stamps = np.array(stored.get("at", range(count)))
    if clock is not None:
        # An unnamed index from 0 may be no more than the numbers of the rows.
        counting = "along" not in stored and stamps.tolist() == list(range(count))
        if "at" not in stored or (counting and not {*range(count)} <= {*clock.tolist()}):
            if count <= len(clock):
                return clock[:count]
            if kind.kind not in "iuf" or not np.array_equal(clock, np.arange(len(clock))):
                raise InputError(
                    f"{where} has {count:,} steps, but the model's series has {len(clock):,}. "
                    "Give it time stamps, or run the model for longer."
                )
        if kind.kind == "U":
            for label in (each for each in stamps.astype(str) if each not in clock):
                advice = suggest(label, clock.tolist())
                raise InputError(f'{where} has "{label}", which the model lacks. {advice}')
            return stamps.astype(str)
    elif "at" not in stored:
        raise InputError(f"{where} has no time stamps, and each run has its own. Give it some.")
    if (kind.kind == "M") == (stamps.dtype.kind == "U"):
        try:
            return stamps.astype(kind) if kind.kind == "M" else stamps
        except ValueError:
            pass
    theirs = "dates" if kind.kind == "M" else "numbers"
    raise InputError(
        f'{where} has stamps such as "{stamps[0]}", but those of the model are {theirs}. '
        "Give both the same kind."
    )


def _parts(where: str, stored: Mapping[str, Any], shape: tuple[int, ...], curves: Curves) -> Ints:
    """The places of the observed columns among those of the model's array."""
    own = curves.grid.coords[1:]
    places = np.arange(np.prod(curves.grid.shape[1:], dtype=int)).reshape(curves.grid.shape[1:])
    for j, (labels, theirs) in enumerate(zip(stored.get("parts", ()), own, strict=False)):
        if labels and {*labels} <= {*theirs.tolist()}:
            places = places.take([theirs.tolist().index(each) for each in labels], axis=j)
        elif labels and theirs.dtype.kind == "U" and isinstance(labels[0], str):
            odd = next(each for each in labels if each not in theirs)
            raise InputError(f'{where} has "{odd}", which the model lacks. {suggest(odd, theirs)}')
    if places.shape != shape:
        raise InputError(
            f"{where} has the shape {shape} at each step, but the model's has {places.shape}. "
            "Give the same, with NaN for what was not observed."
        )
    return places.ravel()


def _check_reach(
    where: str, runs: Floats, stamps: NDArray[Any], curves: Curves, clock: NDArray[Any] | None
) -> None:
    """If runs differ in length, one that is long enough may yet come."""
    lengths, lacking = curves.cells["length"][curves.present], np.isnan(runs).all(axis=0)
    if lacking.any() and clock is not None and len(lengths) >= _ENOUGH and not np.ptp(lengths):
        first, last, odd = (shown(each) for each in (clock[0], clock[-1], stamps[lacking][0]))
        raise InputError(
            f"{where} has a value at {odd}, where no run has one. The model's steps go from "
            f"{first} to {last}. Leave that value out, or run the model for longer."
        )


def shown(stamp: Any) -> str:
    if isinstance(stamp, np.datetime64 | datetime):
        return str(np.datetime_as_string(np.datetime64(stamp), unit="auto"))
    return str(stamp) if isinstance(stamp, str) else f"{stamp:g}"
