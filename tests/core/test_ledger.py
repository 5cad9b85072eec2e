"""How runs are numbered when a strategy gives way to another."""

from dataclasses import replace

import numpy as np
import pytest

import designs
import farm
from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.core.outcome import ERROR, OK

POINT = np.array([[0.5]])
GOOD, BAD = (OK, 0.0, 0.0, {"y": 1.0}), (ERROR, 0.0, 0.0, "no")


@pytest.fixture
def ledger():
    """Of four replicates, 0 and 2 have finished when the second strategy begins."""
    experiment = Experiment(designs.Region({"x": (0, 1)}), {"kind": "first"})
    ledger = Ledger(experiment)
    ledger.begin(experiment)
    ledger.record(ledger.add(farm.Proposal(POINT, 4))[[0, 2]], [GOOD, GOOD])
    ledger.begin(replace(experiment, strategy={"kind": "second"}))
    return ledger


def test_a_dropped_replicate_is_the_first_to_be_planned_again(ledger):
    assert ledger.pending == 0
    assert ledger.identify(ledger.add(farm.Proposal(POINT, 3))).replicate.tolist() == [1, 3, 4]


def test_a_retry_replaces_its_own_run_even_if_that_was_planned_twice(ledger):
    ledger.record(ledger.add(farm.Proposal(POINT, 2)), [BAD, GOOD])
    tickets = np.append(ledger.add(farm.Proposal(POINT)), ledger.retry_tickets())
    assert ledger.is_retry(tickets).tolist() == [False, True]
    ledger.record(tickets, [(OK, 0.0, 0.0, {"y": 4.0}), (OK, 0.0, 0.0, {"y": 7.0})])
    history = ledger.history()
    assert history.finished.replicate.tolist() == [0, 2, 1, 3, 4]
    assert history.finished.choice.tolist() == [0, 0, 1, 1, 2]
    assert history.values["y"].tolist() == [1, 1, 7, 1, 4]
    assert (ledger.pending, ledger.messages()) == (0, {})


def test_the_rows_of_a_block_share_fresh_replicates_under_common_random_numbers():
    experiment = Experiment(
        designs.Region({"x": (0, 1)}), {"kind": "a"}, common_random_numbers=True
    )
    ledger = Ledger(experiment)
    ledger.begin(experiment)
    ledger.add(farm.Proposal(POINT, 2))
    points, blocks = np.array([[0.1], [0.5], [0.1], [0.9]]), np.array([0, 0, 1, 1])
    runs = ledger.identify(ledger.add(farm.Proposal(points, np.array([2, 2, 1, 1]), blocks=blocks)))
    found = zip(ledger.points["values"][runs.point, 0], runs.replicate, strict=True)
    assert sorted(found) == [(0.1, 2), (0.1, 3), (0.1, 4), (0.5, 2), (0.5, 3), (0.9, 4)]
    assert ledger.identify(ledger.add(farm.Proposal(points[:1], 3))).replicate.tolist() == [0, 1, 5]
