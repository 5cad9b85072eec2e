"""The books of an experiment, in memory: points, planned runs, results. The store mirrors them."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from farm.common.rows import Floats, Ints, distinct_rows, find_rows, occurrence, split_keys
from farm.core.experiment import Experiment
from farm.core.history import History, Runs
from farm.core.names import check_output_names
from farm.core.outcome import ERROR, OK, Outcome
from farm.core.reasons import Reason, reasons
from farm.core.seeds import run_seeds
from farm.core.strategy import Proposal
from farm.errors import InputError

MOST_RUNS = 100_000_000


class GrowingTable:
    """Columns that grow at the end, so that a view taken earlier stays valid."""

    def __init__(self, columns: Mapping[str, DTypeLike], row: tuple[int, ...] = ()) -> None:
        self._columns = {name: np.empty((0, *row), dtype) for name, dtype in columns.items()}
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name][: self._length]

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def append(self, rows: int, values: Mapping[str, Any]) -> None:
        end = self._length + rows
        for name, column in self._columns.items():
            if end > len(column):
                grown = np.empty((max(end, 2 * len(column)), *column.shape[1:]), column.dtype)
                grown[: self._length] = column[: self._length]
                column = self._columns[name] = grown
            column[self._length : end] = values[name]
        self._length = end


class Ledger:
    """A run on its way is known by its ticket, which is its row in the plan."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.points = GrowingTable({"values": np.float64}, (experiment.region.k,))
        self.plan = GrowingTable(dict.fromkeys(Runs._fields, np.int64) | {"pending": bool})
        self.runs = GrowingTable(
            dict.fromkeys((*Runs._fields, "worker"), np.int64)
            | {"status": np.int8, "started": np.float64, "seconds": np.float64}
        )
        self.outputs = GrowingTable({})
        self.notes: list[dict[str, Any]] = []
        self.events: list[dict[str, Any]] = []
        self.failures: list[dict[str, Any]] = []
        self.retried: list[int] = []
        """Rows of `runs` that have changed since the store last took them."""
        self.pending = 0
        self._row_to_retry: dict[int, int] = {}
        """By ticket, the row of `runs` that a retry will replace."""
        self._used: tuple[GrowingTable, dict[int, list[int]]] | None = None

    def log(self, kind: str, **details: Any) -> None:
        self.events.append({"kind": kind, "time": time.time(), **details})

    def last(self, *kinds: str) -> dict[str, Any]:
        """The latest event of these kinds, or an empty one."""
        return next((event for event in reversed(self.events) if event["kind"] in kinds), {})

    def begin(self, experiment: Experiment) -> None:
        """Go on with `experiment`. A new strategy drops what the old one left pending."""
        self.experiment = experiment
        now = experiment.to_json()
        stage = {key: now[key] for key in ("strategy", "factors", "constraints")}
        if any(self.last("strategy").get(key) != value for key, value in stage.items()):
            self.log("strategy", first_choice=len(self.notes), **stage)
        self.settle()

    def settle(self) -> None:
        """Work out from the tables which planned runs are pending."""
        plan, runs = self.plan, self.runs
        done = np.isin(_runs(plan).key(), _runs(runs).key())
        plan["pending"][:] = ~done & (plan["choice"] >= self._first_choice)
        self.pending = int(plan["pending"].sum())
        self._used = None

    def set_outputs(self, values: Mapping[str, Floats | float]) -> None:
        """Name the outputs, with their values for the runs so far."""
        self.outputs = GrowingTable(dict.fromkeys(values, np.float64))
        self.outputs.append(len(self.runs), values)

    @property
    def present_notes(self) -> list[dict[str, Any]]:
        """Those of the present strategy."""
        return self.notes[self._first_choice :]

    def history(self) -> History:
        experiment = self.experiment
        return History(
            region=experiment.region,
            seed=experiment.seed,
            budget=experiment.budget,
            common_random_numbers=experiment.common_random_numbers,
            ratios=experiment.ratios,
            points=self.points["values"],
            finished=_runs(self.runs),
            ok=self.runs["status"] == OK,
            values={name: self.outputs[name] for name in self.outputs.names},
            pending=_runs(self.plan).take(self.pending_tickets()),
            first_choice=self._first_choice,
            notes=self.present_notes,
            _declared=experiment.outputs,
        )

    def pending_tickets(self) -> Ints:
        return np.flatnonzero(self.plan["pending"])

    def retry_tickets(self) -> Ints:
        """Tickets to do the failed runs again. Their outcomes will replace the old ones."""
        rows = np.flatnonzero(self.runs["status"] != OK)
        planned = _runs(self.plan).key()
        order = np.argsort(planned, kind="stable")
        # A run that one strategy dropped may be planned again by the next, so take the last.
        last = np.searchsorted(planned[order], _runs(self.runs).take(rows).key(), side="right") - 1
        tickets = order[last]
        self._row_to_retry = dict(zip(tickets.tolist(), rows.tolist(), strict=True))
        return tickets

    def is_retry(self, tickets: Ints) -> NDArray[np.bool_]:
        """Which of these runs, which are on their way, have finished once before."""
        return np.asarray(~self.plan["pending"][tickets])

    def identify(self, tickets: Ints) -> Runs:
        """The runs that tickets stand for."""
        return _runs(self.plan).take(tickets)

    def seeds(self, point: Ints, replicate: Ints) -> Ints:
        common = self.experiment.common_random_numbers
        return run_seeds(self.experiment.seed, point, replicate, common=common)

    def messages(self) -> dict[int, str]:
        """Why each failed run failed, by its row."""
        failed = self.runs["status"] != OK
        return {each["run"]: each["message"] for each in self.failures if failed[each["run"]]}

    def reasons(self) -> list[Reason]:
        """Why runs failed, the commonest reason first."""
        return reasons(self.messages())

    def at_points(self, points: Ints) -> "Ledger":
        """A ledger of the finished runs at these points alone. Points keep their numbers."""
        rows = np.flatnonzero(np.isin(self.runs["point"], points))
        part = Ledger(self.experiment)
        part.points.append(len(self.points), {"values": self.points["values"]})
        part.runs.append(len(rows), {name: self.runs[name][rows] for name in self.runs.names})
        part.set_outputs({name: self.outputs[name][rows] for name in self.outputs.names})
        part.notes, part.events = list(self.notes), list(self.events)
        new_row = dict(zip(rows.tolist(), range(len(rows)), strict=True))
        part.failures = [
            each | {"run": new_row[each["run"]]} for each in self.failures if each["run"] in new_row
        ]
        return part

    def add(self, proposal: Proposal) -> Ints:
        """Plan a proposal's runs as the next choice, and return their tickets."""
        counts = np.broadcast_to(proposal.replicates, len(proposal.points))
        if (total := int(counts.sum()) + len(self.plan)) > MOST_RUNS:
            raise InputError(f"{total:,} runs are more than a store holds ({MOST_RUNS:,}).")
        point = np.repeat(self._register(proposal.points[counts > 0]), counts[counts > 0])
        point = point[np.argsort(occurrence(point), kind="stable")]
        tickets = np.arange(len(self.plan), len(self.plan) + len(point))
        row = {"replicate": self._next_replicates(point), "choice": len(self.notes)}
        self.plan.append(len(point), {"point": point, "pending": True, **row})
        self.notes.append(dict(proposal.note))
        self.pending += len(point)
        return tickets

    def record(self, tickets: Ints, outcomes: Sequence[Outcome], worker: int = 0) -> Ints:
        """Enter finished runs, and return their statuses."""
        outcomes = [self._vet(outcome) for outcome in outcomes]
        status, started, seconds, answers = zip(*outcomes, strict=True)
        columns = {
            **self.identify(tickets)._asdict(),
            "status": np.array(status),
            "started": np.array(started),
            "seconds": np.array(seconds),
            "worker": np.full(len(tickets), worker),
        }
        values = {
            name: np.array([np.nan if isinstance(each, str) else each[name] for each in answers])
            for name in self.outputs.names
        }
        again = self.is_retry(tickets)
        new, added = ~again, int(np.count_nonzero(~again))
        rows = len(self.runs) + np.cumsum(new) - 1
        rows[again] = [self._row_to_retry.pop(ticket) for ticket in tickets[again].tolist()]
        for table, given in ((self.outputs, values), (self.runs, columns)):
            table.append(added, {name: each[new] for name, each in given.items()})
            for name, each in given.items():
                table[name][rows[again]] = each[again]
        self.plan["pending"][tickets] = False
        self.pending -= added
        self.retried += rows[again].tolist()
        for i in np.flatnonzero(columns["status"] != OK):
            self.failures.append({"run": int(rows[i]), "message": answers[i]})
        return np.asarray(columns["status"])

    @property
    def _first_choice(self) -> int:
        return int(self.last("strategy").get("first_choice", 0))

    def _vet(self, outcome: Outcome) -> Outcome:
        """The first success fixes the outputs' names; a run with others is an error."""
        _, started, seconds, answer = outcome
        if isinstance(answer, str):
            return outcome
        names = self.outputs.names
        if not names:
            try:
                self._name_outputs(list(answer))
            except InputError as error:
                return ERROR, started, seconds, str(error)
        elif list(answer) != names and answer.keys() != set(names):
            reason = f"The model returned the outputs {list(answer)}, but earlier runs {names}."
            return ERROR, started, seconds, reason
        return outcome

    def _name_outputs(self, names: list[str]) -> None:
        check_returned(self.experiment, names)
        self.set_outputs(dict.fromkeys(names, np.nan))

    def _register(self, points: Floats) -> Ints:
        distinct, place = distinct_rows(points)
        number = find_rows(self.points["values"], distinct)
        new = number < 0
        number[new] = len(self.points) + np.arange(new.sum())
        self.points.append(int(new.sum()), {"values": distinct[new]})
        return number[place]

    def _next_replicates(self, point: Ints) -> Ints:
        """Each point's lowest unused numbers. A dropped run leaves a gap, which is filled first."""
        ends, gaps = self._used = self._used or self._find_used()
        ends.append(len(self.points) - len(ends), {"end": 0})
        replicate = np.full(len(point), -1)
        for i in np.flatnonzero(np.isin(point, list(gaps))):
            if free := gaps[int(point[i])]:
                replicate[i] = free.pop(0)
        rest = replicate < 0
        replicate[rest] = ends["end"][point[rest]] + occurrence(point[rest])
        np.maximum.at(ends["end"], point, replicate + 1)
        return replicate

    def _find_used(self) -> tuple[GrowingTable, dict[int, list[int]]]:
        keys = np.append(_runs(self.runs).key(), _runs(self.plan).key()[self.plan["pending"]])
        point, replicate = split_keys(np.sort(keys))
        ends = GrowingTable({"end": np.int64})
        ends.append(len(self.points), {"end": 0})
        np.maximum.at(ends["end"], point, replicate + 1)
        gaps = {}
        for each in np.flatnonzero(ends["end"] > np.bincount(point, minlength=len(ends))).tolist():
            used = replicate[slice(*np.searchsorted(point, [each, each + 1]))]
            gaps[each] = np.setdiff1d(np.arange(used[-1]), used).tolist()
        return ends, gaps


def check_returned(experiment: Experiment, names: Sequence[str]) -> None:
    """Refuse outputs whose names clash, or that lack the parts of a declared ratio."""
    for ratio, parts in experiment.ratios.items():
        if ratio in names or not set(parts) <= set(names):
            raise InputError(
                f'The ratio "{ratio}" needs a name of its own and the outputs {list(parts)}, '
                f"but the model returns {list(names)}."
            )
    region = experiment.region
    check_output_names([*names, *experiment.ratios], [*region.names, *region.constants])


def _runs(table: GrowingTable) -> Runs:
    return Runs(table["point"], table["replicate"], table["choice"])
