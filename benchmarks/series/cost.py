"""What series cost: the strategy's processor time, and memory and time for many long runs."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import farm
from benchmarks.engine.million import timed
from benchmarks.series.simulations import OWN
from tests.strategies.driver import drive

STUDY = """
import resource, sys, farm
def model(a, b, rng): return {"path": (a + b * rng.standard_normal(1000)).cumsum()}
design = farm.Fixed("lhs", 1000, int(sys.argv[1]) // 1000)
farm.run(model, dict.fromkeys("ab", (0, 1)), design, store="s.zarr", cluster=2, progress=False,
         outputs={"peak": "max(path)"})
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit)
"""


def strategy(seeds, budget=200):
    epidemic = OWN["epidemic"]

    def one_number(beta, recovery, seeded, rng):
        return epidemic.model(beta, recovery, seeded, rng)["ill"][20]

    def seconds(model, seed):
        start = time.process_time()
        drive(model, epidemic.factors, farm.Sequential(), budget=budget, seed=seed)
        return time.process_time() - start

    drive(one_number, epidemic.factors, farm.Sequential(), budget=30)  # It loads the libraries.
    models = one_number, epidemic.model
    number, series = (np.mean([seconds(each, seed) for seed in range(seeds)]) for each in models)
    print("| Sequential design of | One number, s | 60 steps, s | Ratio |\n|---|---|---|---|")
    print(f"| {budget} runs | {number:.1f} | {series:.1f} | {series / number:.1f} |\n", flush=True)


def scale(runs):
    with tempfile.TemporaryDirectory(dir=".") as folder:
        seconds, peak = timed(folder, "-c", STUDY, runs)
        sizes = [file.stat().st_size for file in Path(folder).rglob("*") if file.is_file()]
        status = min(timed(folder, "-m", "farm", "status", "s.zarr")[0] for _ in range(3))
    print("| Runs of 1,000 steps | Seconds | Peak, MB | Files | Store, MB | `farm status`, s |")
    print("|---|---|---|---|---|---|")
    print(
        f"| {runs:,} | {seconds:.0f} | {int(peak) / 1e6:.0f} | {len(sizes):,} "
        f"| {sum(sizes) / 1e6:,.0f} | {status:.2f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="0 leaves the strategy out.")
    parser.add_argument("--runs", type=int, default=100_000, help="0 leaves the long runs out.")
    arguments = parser.parse_args()
    if arguments.seeds:
        strategy(arguments.seeds)
    if arguments.runs:
        scale(arguments.runs)


if __name__ == "__main__":
    main()
