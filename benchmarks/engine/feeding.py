"""How busy a sequential design keeps its workers, and what that costs the coordinator."""

import argparse
import tempfile
import time

import numpy as np

import farm
from farm.engine.coordinator.loop import Coordinator

FACTORS = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}


def sleeper(a, b, c, mean_seconds, rng):
    time.sleep(mean_seconds * rng.lognormal(-0.125, 0.5))
    return np.sin(5 * a) * b + c**2 + rng.normal(0, 0.1 + 0.2 * a)


def measure(workers, seconds, budget):
    factors = FACTORS | {"mean_seconds": seconds}
    thinking, think = [], Coordinator._think

    def timed(*arguments):
        start = time.thread_time()
        think(*arguments)
        thinking.append(time.thread_time() - start)

    Coordinator._think = timed
    with tempfile.TemporaryDirectory(dir=".") as folder:
        start = time.process_time()
        result = farm.run(
            sleeper, factors, budget=budget, store=f"{folder}/s", cluster=workers, progress=False
        )
        spent = time.process_time() - start
    Coordinator._think = think

    runs = result.ledger.runs
    begun, ended = runs["started"], runs["started"] + runs["seconds"]

    def busy(first, last):
        inside = np.clip(ended, first, last) - np.clip(begun, first, last)
        return inside.sum() / (workers * (last - first))

    all_up = max(begun[runs["worker"] == each].min() for each in np.unique(runs["worker"]))
    return [
        workers,
        seconds,
        f"{budget:,}",
        f"{busy(all_up, begun.max()):.1%}",
        f"{busy(begun.min(), ended.max()):.1%}",
        f"{1000 * (spent - sum(thinking)) / budget:.1f}",
        f"{1000 * sum(thinking) / len(result.ledger.notes):.0f}",
        f"{1000 * sum(thinking) / budget:.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=16)
    arguments = parser.parse_args()
    columns = [
        "Workers",
        "Seconds a run",
        "Runs",
        "In the model, all workers up to last run begun",
        "In the model, first run to last",
        "Farm, CPU ms per run",
        "Strategy, CPU ms per choice",
        "Strategy, CPU ms per run",
    ]
    rows = [measure(arguments.workers, *case) for case in ((1.0, 1600), (0.15, 4000))]
    for row in (columns, ["---"] * len(columns), *rows):
        print("|", " | ".join(map(str, row)), "|")


if __name__ == "__main__":
    main()
