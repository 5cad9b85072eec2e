"""Kriging and the strategies on real simulators, beside a plain Gaussian process and other peers.

Run `python -m benchmarks.real`; hetGPy comes with the `bench` extra. With `--keep FILE` each study
is written down as it ends, so that an interrupted run carries on.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.real import studies
from benchmarks.real.seen import SEEN
from benchmarks.real.unseen import UNSEEN
from benchmarks.surfaces import geometric_mean

REPLICATES = (1, 8)
# hetGPy takes seconds for a few hundred points and many minutes for thousands.
HETGPY_SEEDS, HETGPY_POINTS = 3, 250
# Targets that most simulators reach within the budget, and the budget.
TARGETS, STOP_BUDGET = (0.3, 0.15), 1000


class Book:
    """The figures of each study, worked out once."""

    def __init__(self, path: Path | None, seeds: int) -> None:
        self.path, self.seeds = path, seeds
        lines = path.read_text().splitlines() if path and path.exists() else []
        self.known = dict(map(json.loads, lines))

    def __call__(self, study, simulator, *settings, seeds: int | None = None) -> dict:
        """Each figure as an array over the seeds."""
        found = [self._one(study, simulator, seed, settings) for seed in range(seeds or self.seeds)]
        return {name: np.array([each[name] for each in found]) for name in found[0]}

    def _one(self, study, simulator, seed: int, settings: tuple) -> dict:
        key = " ".join(map(str, (study.__name__, simulator.name, seed, *settings)))
        if key not in self.known:
            self.known[key] = study(simulator, seed, *settings)
            if self.path:
                with self.path.open("a") as file:
                    print(json.dumps([key, self.known[key]]), file=file)
        return self.known[key]


def show(header: list[str], rows: dict[str, list[float]], totals: list) -> None:
    """A table, with a last row that `totals` makes of each column."""
    columns = np.array(list(rows.values())).T
    rows = rows | {"**all**": [total(x) for total, x in zip(totals, columns, strict=True)]}
    print("| Simulator | " + " | ".join(header) + " |\n" + "|---" * (len(header) + 1) + "|")
    for name, row in rows.items():
        cells = ["" if np.isnan(x) else f"{x:,.0f}" if x > 20 else f"{x:.2f}" for x in row]
        print(f"| {name} | " + " | ".join(cells) + " |")
    print(flush=True)


def accuracy(book: Book, simulators: dict, runs: int) -> None:
    rows = {}
    for name, each in simulators.items():
        ours = [book(studies.hypercube, each, runs, r) for r in REPLICATES]
        ours.append(book(studies.sequential, each, runs))
        plain = [
            geometric_mean(book(studies.peer, each, runs, r, "plain")["error"]) for r in REPLICATES
        ]
        errors = np.array([geometric_mean(found["error"]) for found in ours]) / [*plain, min(plain)]
        rows[name] = [*errors, *(found["coverage"].mean() for found in ours)]
    designs = [*(f"{runs // r:,} × {r}" for r in REPLICATES), "Sequential"]
    header = [*(f"Error, {each}" for each in designs), *(f"Held, {each}" for each in designs)]
    show(header, rows, [geometric_mean] * 3 + [np.mean] * 3)


def others(book: Book, simulators: dict, runs: int) -> None:
    """Our error over that of each peer on the same runs, and over the best of all three."""
    print(f"| {runs:,} runs | Over hetGPy | Over boosting | Over the best peer | Worst |")
    print("|---|---|---|---|---|")
    for r in REPLICATES:
        seeds = dict.fromkeys(studies.PEERS, book.seeds)
        fits = runs // r <= HETGPY_POINTS and "hetGPy" in peers.installed()
        seeds["hetGPy"] = min(HETGPY_SEEDS, book.seeds) * fits
        ratios = {name: [] for name, count in seeds.items() if count}
        for each in simulators.values():
            ours = book(studies.hypercube, each, runs, r)["error"]
            for name, found in ratios.items():
                theirs = book(studies.peer, each, runs, r, name, seeds=seeds[name])["error"]
                found.append(np.exp(np.nanmean(np.log(ours[: len(theirs)] / theirs))))
        best = np.nanmax(list(ratios.values()), axis=0)
        cells = [
            f"{np.exp(np.nanmean(np.log(ratios[name]))):.2f}" if name in ratios else "not run"
            for name in ("hetGPy", "boosting")
        ]
        cells += [f"{geometric_mean(best):.2f}", f"{best.max():.2f}"]
        print(f"| {runs // r:,} × {r} | {' | '.join(cells)} |")
    print(flush=True)


def stops(book: Book, simulators: dict, _: int) -> None:
    print("| Target | Studies | Stop as accurate | Median runs | Miss by over 25% | Worst |")
    print("|---|---|---|---|---|---|")
    for target in TARGETS:
        found = [book(studies.stop, each, target, STOP_BUDGET) for each in simulators.values()]
        miss, runs = (np.concatenate([each[key] for each in found]) for key in ("miss", "runs"))
        count, runs, miss = len(miss), runs[np.isfinite(miss)], miss[np.isfinite(miss)]
        print(
            f"| {target} | {count} | {len(miss)} | {np.median(runs):.0f} "
            f"| {np.mean(miss > 1.25):.1%} | {miss.max(initial=0):.2f}× |"
        )
    print(flush=True)


def sobol(book: Book, simulators: dict, runs: int) -> None:
    rows = {
        name: [book(studies.sobol, each, runs, r)["coverage"].mean() for r in REPLICATES]
        for name, each in simulators.items()
    }
    show([f"Sobol held, {runs // r:,} × {r}" for r in REPLICATES], rows, [np.mean] * 2)


TABLES = {each.__name__: each for each in (accuracy, others, stops, sobol)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--unseen", action="store_true", help="the simulators kept out of tuning")
    parser.add_argument("--only", nargs="+", metavar="SIMULATOR")
    parser.add_argument("--keep", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    book = Book(arguments.keep, arguments.seeds)
    simulators = UNSEEN if arguments.unseen else SEEN
    simulators = {k: v for k, v in simulators.items() if k in (arguments.only or simulators)}
    with threadpool_limits(1):
        for name in arguments.tables:
            TABLES[name](book, simulators, arguments.runs)


if __name__ == "__main__":
    main()
