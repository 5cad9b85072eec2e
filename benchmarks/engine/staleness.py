"""What many slots cost in accuracy: the metamodel's error over the serial design's.

The pacing and the planner are the farm's own, but the clock is simulated, so that many seeds can be
tried. A run takes a log-normal time, and a choice the processor time that it really took. One fit's
error varies by a fifth with the noise alone, so each design is also run with fresh random numbers.
"""

import argparse
import heapq
import time

import numpy as np

import designs
import farm
from benchmarks.engine.feeding import FACTORS, truth
from benchmarks.surfaces import probes
from farm.core.experiment import Experiment
from farm.core.fitting import kriging_for
from farm.core.ledger import Ledger
from farm.core.vetting import vetted_planner
from farm.engine.coordinator.pacing import Pace
from farm.engine.model.calling import Caller
from farm.engine.pool import batch_of

RUNS = 20_000
# Slots, and the mean seconds of a run.
FARMS = (128, 0.55), (1000, 5.0)
COMMIT_SECONDS = 0.05


def hill(a, b, c):
    return 1 / (0.05 + (a - 0.8) ** 2 + (b - 0.3) ** 2) * (1 + c) / 10


def waves(a, b, c, rng):
    return truth(a, b, c) + rng.normal(0, 0.1 + 0.2 * a)


def noisy_hill(a, b, c, rng):
    return hill(a, b, c) * rng.gamma(10, 0.1, np.shape(a))


MODELS = {"waves": (waves, truth), "hill": (noisy_hill, hill)}


def simulate(model, slots, seconds, seed, budget):
    """The history, and the share of the time in the model until the last run began."""
    region, rng = designs.Region(FACTORS), np.random.default_rng(seed)
    strategy = farm.Sequential().resolve(region)
    ledger = Ledger(Experiment(region, strategy.settings(), seed=seed, budget=budget))
    ledger.begin(ledger.experiment)
    planner, pace, caller = vetted_planner(strategy, ledger.history()), Pace(), Caller(model)
    pace.committed(COMMIT_SECONDS)
    events, queue = [], []
    now = worked = 0.0
    busy, thinking, share = 0, False, np.nan
    while len(ledger.runs) < budget:
        backlog = pace.backlog(slots, len(ledger.runs)) if slots > 1 else 1
        wanted = min(backlog - ledger.pending, budget - len(ledger.plan))
        if wanted > 0 and not thinking:
            start = time.process_time()
            answer = planner.ask(ledger.history(), wanted)
            thought, thinking = time.process_time() - start, True
            heapq.heappush(events, (now + thought + COMMIT_SECONDS, -1, thought, answer))
        while queue and busy < slots:
            took, busy = seconds * rng.lognormal(-0.125, 0.5), busy + 1
            heapq.heappush(events, (now + took, queue.pop(), took, None))
            share = worked / (slots * now)
        then, (now, ticket, took, answer) = now, heapq.heappop(events)
        worked += busy * (now - then)
        if ticket < 0:
            pace.asked(took)
            queue = [t for each in answer for t in ledger.add(each).tolist()][::-1] + queue
            thinking = False
        else:
            tickets, busy = np.array([ticket]), busy - 1
            status, _, _, outputs = caller.outcome(*batch_of(ledger, tickets).run(0))
            ledger.record(tickets, outcomes := [(status, now, took, outputs)])
            pace.ran(outcomes, slots)
    return ledger.history(), share


def squared_error(history, model, surface, repeats):
    """The mean over the experiment's own runs and so many repeats of its design."""
    (X, own), at = history.training_set("y"), probes(len(FACTORS))
    rng = np.random.default_rng([history.seed, 1])
    samples = [own, *(model(*X.T, rng) for _ in range(repeats))]
    predicted = [kriging_for(history, "y").fit(X, y).predict(at) for y in samples]
    return np.mean((predicted - surface(*at.T)) ** 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(MODELS)}; by default all")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--repeats", type=int, default=7, help="of each design")
    parser.add_argument("--slots", type=int, choices=dict(FARMS), help="by default, each")
    parser.add_argument("--runs", type=int, default=RUNS)
    arguments = parser.parse_args()
    print("| Model | Slots | Error | Over the serial design's | In the model | Choices | Points |")
    print("|---" * 7 + "|")
    for name in arguments.models or MODELS:
        model, surface = MODELS[name]
        serial = None
        farms = [each for each in FARMS if arguments.slots in (None, each[0])]
        for slots, seconds in ((1, 1.0), *farms):
            rows = []
            for seed in range(arguments.seeds):
                history, share = simulate(model, slots, seconds, seed, arguments.runs)
                error = np.log(squared_error(history, model, surface, arguments.repeats)) / 2
                rows.append((error, share, len(history.notes), len(history.points)))
            errors, shares, choices, points = np.array(rows).T
            serial = errors if serial is None else serial
            ratio = np.exp((errors - serial).mean())
            spread = ratio * (errors - serial).std() / np.sqrt(max(len(errors) - 1, 1))
            print(
                f"| {name} | {slots:,} | {np.exp(errors.mean()):.4f} | {ratio:.2f} ± {spread:.2f} "
                f"| {shares.mean():.1%} | {choices.mean():.0f} | {points.mean():,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
