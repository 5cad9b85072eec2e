"""Runs a strategy in memory, with no store and no Dask, in any order of arrival."""

from dataclasses import replace

import numpy as np

import designs
from farm.core.experiment import Experiment
from farm.core.ledger import Ledger
from farm.core.strategy import Stop
from farm.core.vetting import vetted_planner
from farm.engine.model.calling import Caller, check_signature
from farm.engine.pool import batch_of
from farm.result import Result


def drive(
    model,
    factors,
    strategy,
    *,
    budget=None,
    seed=0,
    workers=1,
    arrival=None,
    restart_every=None,
    after=None,
    constraints=(),
    ratios=None,
    common_random_numbers=None,
    clock=None,
    deadline=np.inf,
):
    """Return the result, as `farm.run` would.

    With `arrival`, a seed, the `workers` runs under way finish in random order. The planner is
    thrown away after every `restart_every` runs. `after` is an earlier result to go on from.
    `clock` takes the factors and gives a run's seconds; `deadline` is on the sum of those.
    """
    region = designs.Region(factors, constraints)
    check_signature(model, model.__name__, factors)
    caller, strategy = Caller(model), strategy.resolve(region)
    if common_random_numbers is None:
        common_random_numbers = strategy.prefers_common_random_numbers
    experiment = Experiment(
        region,
        strategy.settings(),
        seed=seed,
        budget=budget,
        ratios=ratios or {},
        common_random_numbers=(
            after.history.common_random_numbers if after else common_random_numbers
        ),
    )
    ledger = after.ledger if after else Ledger(experiment)
    ledger.begin(experiment)
    planner = vetted_planner(strategy, ledger.history())
    queue = ledger.pending_tickets().tolist()
    shuffle = None if arrival is None else np.random.default_rng(arrival)
    limit, stop = budget or np.inf, None

    def time_left():
        return deadline - ledger.runs["seconds"].sum() if clock else np.inf

    while len(ledger.runs) < limit and time_left() > 0:
        while not stop and len(queue) < min(workers, limit - len(ledger.runs)):
            answer = planner.ask(
                replace(ledger.history(), time_left=time_left()), workers - len(queue)
            )
            if isinstance(answer, Stop):
                stop = answer
            elif not answer:
                assert queue, "the strategy waits, but nothing is pending"
                break
            else:
                queue += [ticket for choice in answer for ticket in ledger.add(choice).tolist()]
        if not queue:
            break
        room = int(min(len(queue), limit - len(ledger.runs)))
        if shuffle is not None:
            tickets = [queue.pop(shuffle.integers(min(workers, room)))]
        else:
            count = room if workers == 1 and not (restart_every or clock) else 1
            tickets, queue = queue[:count], queue[count:]
        _run(caller, ledger, np.array(tickets), clock)
        if restart_every and len(ledger.runs) % restart_every == 0:
            ledger.settle()
            planner, stop = vetted_planner(strategy, ledger.history()), None
    spent = "budget" if time_left() > 0 else "deadline"
    ledger.log("stop", reason=stop.reason if stop and not queue else spent, detail="")
    return Result(ledger, strategy=strategy)


def _run(caller, ledger, tickets, clock=None):
    batch = batch_of(ledger, tickets)
    outcomes = [caller.outcome(*batch.run(i)) for i in range(len(tickets))]
    if clock:
        status, started, _, answer = outcomes[0]
        outcomes = [(status, started, clock(**batch.run(0)[0]), answer)]
    ledger.record(tickets, outcomes)
