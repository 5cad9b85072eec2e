"""Calibration on sbibm's SIR task, its coverage on random simulators, and its runs beside pyABC's.

Run `python -m benchmarks.calibration`; pyABC comes with the `bench` extra, and the SIR task needs
SIMFARM_REFERENCE_DATA. With `--keep FILE` each study is written down as it ends.
"""

import argparse
import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.calibration import peer, studies
from benchmarks.calibration.simulators import SEEN, SIR, UNSEEN
from benchmarks.real.__main__ import Book

HAS_DATA = "SIMFARM_REFERENCE_DATA" in os.environ


def table(*rows):
    header, *rest = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    print(header, "|---" * len(rows[0]) + "|", *rest, "", sep="\n", flush=True)


def sir(book, _, runs):
    if not HAS_DATA:
        print("SIMFARM_REFERENCE_DATA is not set, so the SIR task is left out.\n")
        return
    scores = book(studies.scored, SIR, runs, seeds=10)["score"]
    table(
        ["Observation", *range(1, 11), "Mean"],
        ["Score", *(f"{x:.3f}" for x in [*scores, scores.mean()])],
    )


def coverage(book, tasks, runs):
    rows = [["Simulator", "Studies", "Held", "By factor", "Width", "No answer", "Seconds"]]
    for task in tasks:
        found = book(studies.coverage, task, runs)
        each = found["held"].mean(axis=0)
        shares = f"{each.mean():.3f}", f"{each.min():.2f} to {each.max():.2f}"
        width, seconds = np.median(found["width"]), found["seconds"].mean()
        rows.append(
            [
                task.name,
                book.seeds,
                *shares,
                f"{width:.2f}",
                (~found["fits"]).sum(),
                f"{seconds:.1f}",
            ]
        )
    table(*rows)


def pyabc(book, _, runs):
    if not find_spec("pyabc"):
        print("pyABC is not installed, so it is left out.\n")
        return
    rows = [["Task", "Our distance", "pyABC's runs", "Over ours", "Never as near"]]
    for task in [SIR] * HAS_DATA + [peer.TOLL]:
        found = book(peer.beside_pyabc, task, runs, seeds=min(book.seeds, 3))
        ratio = np.exp(np.log(found["runs"] / runs).mean())
        listed = ", ".join(f"{each:.3f}" for each in found["ours"])
        theirs = "; ".join(f"{each:,}" for each in found["runs"])
        rows.append(
            [task.name, listed, theirs, f"{ratio:.0f}×", (found["theirs"] > found["ours"]).sum()]
        )
    table(*rows)


TABLES = {each.__name__: each for each in (sir, coverage, pyabc)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--unseen", action="store_true", help="the simulators kept out of tuning")
    parser.add_argument("--keep", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    book = Book(arguments.keep, arguments.seeds)
    with threadpool_limits(1):
        for name in arguments.tables:
            TABLES[name](book, UNSEEN if arguments.unseen else SEEN, arguments.runs)


if __name__ == "__main__":
    main()
