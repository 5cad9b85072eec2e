"""Limits, quantiles and run times on real simulators.

    python -m benchmarks.real.questions [TABLE ...] [--seeds 5] [--unseen] [--keep FILE]

hetGPy and quantile-forest come with the `bench` extra.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.real import borders, deadlines, tails
from benchmarks.real.__main__ import Book, show
from benchmarks.real.seen import SEEN
from benchmarks.real.unseen import UNSEEN
from benchmarks.surfaces import geometric_mean

RUNS = 200
HETGPY_SEEDS, HETGPY_FACTORS = 2, 4  # it takes minutes with more factors


def _mean_of_known(ratios: np.ndarray) -> float:
    return geometric_mean(ratios[np.isfinite(ratios)]) if np.isfinite(ratios).any() else np.nan


def limits(book: Book, simulators: dict) -> None:
    rows, found = {}, []
    for name, each in simulators.items():
        ours, even = book(borders.threshold, each, RUNS), book(borders.hypercube, each, RUNS)
        found.append(ours)
        share, wrong = ours["misjudged"].mean(), ours["wrong"].sum() / (ours["sure"].sum() or 1)
        rows[name] = [100 * share, share / even["misjudged"].mean(), 100 * wrong]
    header = ["Misjudged, %", "Over the hypercube", "Sure and wrong, %"]
    show(header, rows, [np.mean, geometric_mean, np.mean])
    total = {key: np.concatenate([each[key] for each in found]) for key in found[0]}
    boxes = total["box"] > 0
    print(
        f"{total['sure'].mean():.0%} of verdicts are sure, and "
        f"{total['wrong'].sum() / total['sure'].sum():.2%} of those wrong. "
        f"{np.sum(total['box_out'][boxes] == 0)} of {boxes.sum()} boxes are wholly in, and "
        f"{1 - total['box_out'].sum() / total['box'].sum():.2%} of their volume. "
        f"{total['ends_held'].sum()} of {total['ends'].sum()} sure ends hold.\n"
    )


def hetgpy(book: Book, simulators: dict) -> None:
    """Seeds on which hetGPy fails are left out for both."""
    rows = {}
    for name, each in simulators.items():
        if len(each.ranges) <= HETGPY_FACTORS:
            theirs, ours, even = (
                book(study, each, RUNS, seeds=HETGPY_SEEDS)["misjudged"]
                for study in (borders.hetgpy, borders.threshold, borders.hypercube)
            )
            done = np.isfinite(theirs)
            total = theirs[done].sum() if done.any() else np.nan
            rows[name] = [total / even[done].sum(), ours[done].sum() / total, np.sum(~done)]
    header = ["hetGPy over the hypercube", "Threshold over hetGPy", "hetGPy failed"]
    show(header, rows, [_mean_of_known, _mean_of_known, np.sum])


def quantiles(book: Book, simulators: dict) -> None:
    for replicates in (1, 8):
        rows = {}
        for name, each in simulators.items():
            ours, *peers = (
                book(study, each, RUNS, replicates)
                for study in (tails.quantiles, tails.boosting, tails.forest)
            )
            loss, best = ours["loss"].mean(axis=0), np.min([x["loss"].mean(0) for x in peers], 0)
            rows[name] = [*(loss / best), loss.sum() / best.sum(), *(100 * ours["off"].mean(0))]
        print(f"{RUNS // replicates} × {replicates}:\n")
        header = ["Loss, 0.1", "Loss, 0.9", "Both", "Share off, 0.1, %", "Share off, 0.9, %"]
        show(header, rows, [geometric_mean] * 3 + [lambda off: abs(off).mean()] * 2)


def randomness(book: Book, simulators: dict) -> None:
    rows = {}
    for name, each in simulators.items():
        found = [book(tails.randomness, each, RUNS, replicates) for replicates in (1, 8)]
        rows[name] = [
            found[0]["true"][0],
            *(np.nanmean(x[key]) for key in ("share", "held") for x in found),
        ]
    header = ["Randomness", "Found, × 1", "Found, × 8", "Held, × 1", "Held, × 8"]
    show(header, rows, [np.mean] * 5)


def _times(book: Book, simulators: dict, aim: str, idle: bool) -> None:
    rows = {}
    for name, each in simulators.items():
        ours, blind = (
            book(deadlines.timed, each, deadlines.RUNS, aim, idle, x) for x in (True, False)
        )
        rows[name] = [ours[key].mean() / blind[key].mean() for key in ("error", "runs")]
    show([f"Error of the {aim}", "Runs"], rows, [geometric_mean] * 2)


def times(book: Book, simulators: dict) -> None:
    _times(book, simulators, "surface", False)


def idle_times(book: Book, simulators: dict) -> None:
    _times(book, simulators, "surface", True)


def border_times(book: Book, simulators: dict) -> None:
    _times(book, simulators, "border", False)


TABLES = {
    each.__name__: each
    for each in (limits, hetgpy, quantiles, randomness, times, idle_times, border_times)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--unseen", action="store_true", help="the simulators kept out of tuning")
    parser.add_argument("--only", nargs="+", metavar="SIMULATOR")
    parser.add_argument("--keep", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    book = Book(arguments.keep, arguments.seeds)
    simulators = UNSEEN if arguments.unseen else SEEN
    simulators = {k: v for k, v in simulators.items() if k in (arguments.only or simulators)}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in arguments.tables:
            TABLES[name](book, simulators)


if __name__ == "__main__":
    main()
