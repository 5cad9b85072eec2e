"""Holds a strategy's answers to the protocol, before anything of them is stored or run."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from farm._siblings import designs
from farm.common.rows import Floats, Ints
from farm.core.history import History
from farm.core.strategy import Planner, Proposal, Stop, Strategy
from farm.core.wording import named
from farm.errors import InputError, users_input

_REASONS = ("complete", "accuracy")


def vetted_planner(strategy: Strategy, history: History) -> Planner:
    """The strategy's planner, with every answer checked."""
    planner = strategy.planner(history)
    if not callable(getattr(planner, "ask", None)):
        raise InputError(
            f"The planner of the {strategy.kind} strategy is {_brief(planner)}. "
            "Return an object with a method ask(history, wanted)."
        )
    return _Vetted(planner, strategy.kind)


@dataclass(frozen=True)
class _Vetted:
    planner: Planner
    kind: str

    def ask(self, history: History, wanted: int) -> list[Proposal] | Stop:
        answer = self.planner.ask(history, wanted)
        with users_input(f"The {self.kind} strategy's answer will not do"):
            if isinstance(answer, Stop):
                return _stop(answer)
            listed = isinstance(answer, list | tuple)
            if not listed or not all(isinstance(each, Proposal) for each in answer):
                raise ValueError(f"it is {_brief(answer)}. Return a list of Proposals, or a Stop.")
            return [_proposal(each, history.region) for each in answer]


def _stop(stop: Stop) -> Stop:
    if stop.reason not in _REASONS or not isinstance(stop.detail, str):
        raise ValueError(f'it is {stop}. Give the reason "complete" or "accuracy", and a sentence.')
    return stop


def _proposal(proposal: Proposal, region: "designs.Region") -> Proposal:
    points = _points(proposal.points, region)
    replicates = _whole("replicates", proposal.replicates, len(points))
    # A point of an earlier strategy may break today's constraints, and be listed with no runs.
    to_run = points[replicates > 0]
    if not (allowed := region.feasible(to_run)).all():
        barred = named(region, to_run[allowed.argmin()])
        raise ValueError(f"the point {barred} breaks a constraint. Test with region.feasible.")
    blocks = None if proposal.blocks is None else _whole("blocks", proposal.blocks, len(points))
    return Proposal(points, replicates, _note(proposal.note), blocks)


def _points(given: Any, region: "designs.Region") -> Floats:
    if hasattr(given, "keys"):
        return region.encode(given)
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"the points are {_brief(given)}. Give numbers, or a table with named columns."
        ) from None
    if values.ndim != 2 or values.shape[1] != region.k:
        raise ValueError(
            f"the points have shape {values.shape}. Give a row per point, and a column for each "
            f"varying factor: {region.names}."
        )
    # A screening has thousands of columns, so only those that may be wrong are looked into.
    low, high = region.bounds.T
    smooth = [isinstance(each, designs.Continuous) for each in region.factors.values()]
    between = (low < values) & (values < high) & np.array(smooth, dtype=bool)
    sure = ((values == low) | (values == high) | between).all(axis=0)
    checked: Floats = values + 0.0
    for j in np.flatnonzero(~sure).tolist():
        checked[:, j] = _column(values[:, j], j, region)
    return checked


def _column(values: Floats, j: int, region: "designs.Region") -> Floats:
    name = region.names[j]
    if j not in region.categorical:
        return region.part([j]).encode({name: values}).ravel()
    last = int(region.bounds[j, 1])
    if not (known := np.isin(values, np.arange(last + 1))).all():
        row = int(known.argmin())
        raise ValueError(
            f'factor "{name}" is {values[row]:g} in row {row + 1}. '
            f"Give a level's position, from 0 to {last}."
        )
    return values


def _whole(name: str, given: Any, points: int) -> Ints:
    counts = np.asarray(given)
    whole = counts.dtype.kind in "iuf" and ((counts >= 0) & (np.floor(counts) == counts)).all()
    if not whole or counts.shape not in ((), (points,)) or (counts >= 2**32).any():
        raise ValueError(
            f"{name} is {_brief(given)}. Give a whole number from 0 up, or one for each point."
        )
    return np.broadcast_to(counts.astype(np.int64), points)


def _note(given: Any) -> dict[str, Any]:
    """The note as the store will give it back, so that resuming changes nothing."""
    try:
        note = json.loads(json.dumps({**given}, default=lambda array: array.tolist()))
    except (TypeError, ValueError, AttributeError):
        raise ValueError(
            f"the note is {_brief(given)}. Give a mapping of numbers, text, lists and mappings."
        ) from None
    if not isinstance(note.get("error", 0), int | float):
        raise ValueError(
            f'the note has "error": {_brief(note["error"])}. That key is for the estimated error '
            "of the metamodel. Give a number, or use another key."
        )
    return dict(note)


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:59]}…"
