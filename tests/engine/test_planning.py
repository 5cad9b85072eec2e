"""Where the strategy thinks, and how far ahead of the workers."""

import os
import threading
import time
import warnings
from dataclasses import dataclass
from queue import SimpleQueue
from typing import ClassVar

import psutil
import pytest

import farm
from farm.core.vetting import vetted_planner
from farm.engine.coordinator import planning
from farm.engine.coordinator.pacing import Pace
from tests.processes import is_gone, until
from tests.strategies.driver import drive


@pytest.fixture
def asker(monkeypatch):
    """Gives a function that asks a strategy as a coordinator of many workers does."""
    monkeypatch.setattr(planning, "_COSTLY", 0)
    history = drive(lambda x: x, {"x": (0, 1)}, farm.Fixed("lhs", 2)).history
    events, made = SimpleQueue(), []

    def make(strategy):
        made.append(planning.Planning(strategy, vetted_planner(strategy, history), events.put))

        def ask(wanted=1):
            made[-1].ask(history, wanted, 100)
            event = events.get(timeout=120)
            return event if isinstance(event, Exception) else event.answer[0].note["pid"]

        return ask, made[-1]

    yield make
    for each in made:
        each.close()


def telling(held=None):
    @dataclass(frozen=True)
    class Telling(farm.Strategy):
        """Says where it thinks."""

        kind: ClassVar[str] = "telling"

        def planner(self, history):
            return self

        def ask(self, history, wanted):
            if wanted == 2:
                warnings.warn(f"A warning from {os.getpid()}", stacklevel=1)
            if wanted == 3:
                raise KeyError(held)
            return [farm.Proposal(history.points[:1], note={"pid": os.getpid()})]

    return Telling()


def test_a_costly_strategy_moves_to_a_process_and_comes_back_if_that_dies(asker):
    ask, _ = asker(telling())
    assert ask() == os.getpid()
    elsewhere = until(lambda: (pid := ask()) != os.getpid() and pid, "the move")
    with pytest.warns(UserWarning, match=f"from {elsewhere}"):
        ask(2)
    psutil.Process(elsewhere).kill()
    assert ask() == os.getpid()


def test_an_error_in_the_process_is_the_strategys_own_and_closing_ends_it(asker):
    ask, _ = asker(telling())
    elsewhere = until(lambda: (pid := ask()) != os.getpid() and pid, "the move")
    assert isinstance(ask(3), KeyError)
    assert is_gone(elsewhere)
    ask, planner = asker(telling())
    elsewhere = until(lambda: (pid := ask()) != os.getpid() and pid, "the move")
    planner.close()
    assert is_gone(elsewhere)


def test_a_strategy_that_cannot_be_pickled_stays(asker):
    ask, _ = asker(telling(threading.Lock()))
    for _ in range(5):
        assert ask() == os.getpid()
        time.sleep(0.05)


def paced(seconds, slots, ask_seconds=0.0, commit_seconds=0.01):
    pace = Pace()
    pace.ran([(0, 0.0, seconds, {})] * 100, slots)
    pace.asked(ask_seconds)
    pace.committed(commit_seconds)
    return pace


def test_long_runs_are_chosen_and_sent_at_the_last_moment():
    pace = paced(3600, 1000, ask_seconds=10)
    assert pace.backlog(1000, 5000) == pace.batches_in_flight(1000) == 1000
    assert pace.batch_size(10**6, 1000) == 1


@pytest.mark.parametrize("slots", [128, 1000, 10_000])
def test_more_slots_get_larger_batches_and_not_more_of_them(slots):
    size = paced(0.5, slots).batch_size(10**7, slots)
    assert slots / (size * 0.5) < 200


def test_the_backlog_outlasts_a_choice_and_what_is_in_flight_a_commit():
    pace = paced(5, 1000, ask_seconds=8, commit_seconds=1)
    per_second = 1000 / 5
    assert pace.backlog(1000, 10_000) - 1000 > 9 * per_second
    size = pace.batch_size(10**6, 1000)
    assert (pace.batches_in_flight(1000) - 1000) * size > per_second


def test_a_thousand_slots_are_ready_for_a_long_first_fit():
    assert paced(5, 1000).backlog(1000, 100) - 1000 >= 20 * 1000 / 5
