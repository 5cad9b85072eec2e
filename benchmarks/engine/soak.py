"""Kills workers and the coordinator at random, and must end with the undisturbed result."""

import argparse
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

from tests.processes import Started, runs_of, stored

MODEL = """
import os, time

def model(a, b, rng):
    # The runs slow down only while there are kills to come.
    time.sleep(0.05 if os.path.exists("killing") else 0)
    return {"y": a * b + rng.normal(), "z": rng.exponential(1 + a)}
"""
FILE = """
model = "model.py:model"
factors = { a = { low = 0, high = 1 }, b = { low = 0, high = 1 } }
strategy = { design = "lhs", points = 200, replicates = %d }
cluster = { workers = 2 }
"""
VICTIMS = {
    "worker": "spawn_main",
    "model process": "farm.engine.model.child",
    "coordinator, SIGKILL": signal.SIGKILL,
    "coordinator, SIGTERM": signal.SIGTERM,
}


def soak(folder, kills, draw):
    store, done = folder / "study.zarr", Counter()
    arguments = [sys.executable, "-m", "farm", "run", "study.toml", "-q"]
    run, kept = Started(arguments, folder, 0), None
    try:
        while done.total() < kills:
            # Most kills come while runs are flowing; the rest may hit a start-up.
            if draw.random() < 0.8:
                before = stored(store)
                run.until(lambda: stored(store) > before, "more runs")  # noqa: B023
            time.sleep(draw.uniform(0, 0.5))
            (name,) = draw.choices(list(VICTIMS), [4, 3, 2, 1])
            if isinstance(VICTIMS[name], str):
                with suppress(psutil.NoSuchProcess, IndexError):
                    draw.choice(run.family(VICTIMS[name])).kill()
                    done[name] += 1
                continue
            assert run.process.poll() is None, run.err
            run.process.send_signal(VICTIMS[name])
            run.wait()
            run.leaves_nothing()
            done[name] += 1
            if stored(store):
                runs = runs_of(store)
                assert kept is None or len(kept.merge(runs)) == len(kept), "a run was lost"
                kept = runs
            run = Started(arguments, folder, 0)
        (folder / "killing").unlink()
        assert run.wait() == 0, run.err
    finally:
        run.clean_up()
    calm = Started([*arguments, "--store", "calm.zarr"], folder, 1)
    assert calm.wait() == 0, calm.err
    pd.testing.assert_frame_equal(runs_of(store), runs_of(folder / "calm.zarr"), check_exact=True)
    return done, stored(store)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text(MODEL)
        (folder / "study.toml").write_text(FILE % arguments.kills)
        (folder / "killing").touch()
        done, runs = soak(folder, arguments.kills, random.Random(arguments.seed))
    print("| Killed | Times |\n|---|---|")
    for victim in VICTIMS:
        print(f"| {victim} | {done[victim]} |")
    print(f"\nAll {runs:,} runs equal those of the undisturbed experiment, bit for bit.")


if __name__ == "__main__":
    main()
