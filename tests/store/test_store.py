"""The store as other readers see it, and under damage."""

import io
import json
import os
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import farm
from farm.store import disk, journal
from tests.processes import runs_of, stored

FIXTURES = Path(__file__).parent / "fixtures"
FACTORS = {
    "x": (0, 1),
    "n": farm.Integer(1, 9),
    "policy": ["é", "a rather long name " * 9],
    "on": [False, True],
    "fixed": 2.5,
}


def model(x, n, policy, on, fixed, rng):
    draw = rng.random()
    if draw < 0.2 and not os.path.exists("mended"):
        raise ValueError("unlucky")
    return {"y": x + draw, "z": n}


def run(store="s.zarr", replicates=2, **settings):
    design = farm.Fixed("lhs", 6, replicates)
    settings |= {"store": store, "cluster": "serial", "progress": False}
    return farm.run(model, FACTORS, design, **settings)


@pytest.mark.filterwarnings("error", "default::ResourceWarning")  # Those may be another test's.
@pytest.mark.parametrize("consolidated", [None, False])
def test_xarray_reads_what_simfarm_reads(folder, consolidated):
    result = run()
    plain = xr.open_zarr("s.zarr", consolidated=consolidated).load()
    assert set(plain.variables) == {
        *FACTORS,
        "y",
        "z",
        "point",
        "replicate",
        "seed",
        "seconds",
        "status",
    }
    for runs in (result.runs, farm.open("s.zarr").runs):
        for name in plain:
            np.testing.assert_array_equal(plain[name].values.tolist(), runs[name].values.tolist())
    assert (plain.n.dtype, plain.seed.dtype, plain.on.dtype) == (np.int64, np.int64, bool)
    assert set(plain.policy.values) == set(FACTORS["policy"])


def test_the_store_carries_its_version_experiment_and_packages(folder):
    run(seed=4, budget=9)
    attributes = zarr.open_group("s.zarr", mode="r").attrs
    experiment = json.loads(attributes["experiment"])
    assert attributes["format_version"] == 2
    assert json.loads(attributes["versions"])["numpy"] == np.__version__
    assert (experiment["seed"], experiment["budget"], experiment["model"]["name"]) == (
        4,
        9,
        "model",
    )
    assert list(experiment["factors"]) == list(FACTORS)
    assert experiment["strategy"]["design"] == "lhs"


def test_chunks_fill_and_spill_over(folder):
    def cheap(x, seed):
        return seed + x

    for replicates in (1023, 1024, 1026):
        design = farm.Fixed({"x": [1]}, replicates=replicates)
        farm.run(cheap, {"x": (0, 1)}, design, store="s.zarr", cluster="serial", progress=False)
    runs = runs_of("s.zarr")
    assert runs.replicate.tolist() == list(range(1026))
    assert (runs.y == runs.seed + 1).all()
    assert sorted(os.listdir("s.zarr/y")) == ["c.0", "c.1", "zarr.json"]


def test_a_store_of_format_1_opens_whole_and_carries_on(folder, command):
    shutil.copytree(FIXTURES / "format-1.zarr", "old.zarr")
    shutil.copy(FIXTURES / "model.py", folder)
    expected = (FIXTURES / "format-1.csv").read_text()
    assert command("export", "old.zarr", "-").out == expected
    assert farm.open("old.zarr").failures.status.tolist() == ["error"] * 2
    assert command("resume", "old.zarr", "--budget", 12, "--cluster", "serial").status == 0
    runs = runs_of("old.zarr")
    assert runs.seed.tolist() == json.loads((FIXTURES / "format-1-seeds.json").read_text())


@pytest.mark.parametrize("name", ["sequential", "optimize", "select_best", "bifurcation", "fixed"])
def test_each_strategy_carries_on_from_its_notes_of_format_1(folder, command, name):
    shutil.unpack_archive(FIXTURES / "format-1-strategies.zip")
    store, expected = f"{name}.zarr", Path(f"{name}.csv").read_text()
    assert command("export", store, "-").out == expected
    before, old = runs_of(Path(store)), farm.open(store).ledger
    assert farm.open(store).conclusion.summary
    assert command("resume", store, "--budget", len(before) + 10).status == 0
    new = farm.open(store)
    assert new.ledger.present_notes[: len(old.notes)] == old.notes
    assert (
        len(before) < len(runs_of(Path(store)).merge(before, how="outer")) == new.runs.sizes["run"]
    )


def test_a_store_of_format_2_opens_whole_and_carries_on(folder, command):
    def table(text):
        return pd.read_csv(io.StringIO(text)).drop(columns="seconds")

    shutil.unpack_archive(FIXTURES / "format-2.zip")
    assert command("export", "format-2.zarr", "-") == (0, Path("before.csv").read_text(), "")
    assert command("resume", "format-2.zarr", "--budget", 12).status == 0
    after = command("export", "format-2.zarr", "-").out
    pd.testing.assert_frame_equal(table(after), table(Path("after.csv").read_text()))


def test_a_newer_format_is_refused_untouched(folder, command):
    run()
    root = Path("s.zarr/zarr.json")
    root.write_text(root.read_text().replace('"format_version": 2', '"format_version": 3'))
    before = root.read_bytes()
    with pytest.raises(farm.InputError, match=r"format version 3.*Upgrade"):
        run()
    assert command("status", "s.zarr").status == 2
    assert root.read_bytes() == before


@pytest.fixture
def kills(folder, monkeypatch):
    """Copies of s.zarr as a kill would leave it: in the middle of each write, and each removal."""
    copies, one_at_a_time = [], threading.RLock()

    def copy():
        target, drafts = folder / f"copy-{len(copies)}.zarr", shutil.ignore_patterns(".lock.*")
        copies.append(shutil.copytree("s.zarr", target, ignore=drafts))

    def halting(module, name, half):
        whole = getattr(module, name)

        def step(path, *rest, **more):
            with one_at_a_time:
                if "s.zarr" in Path(path).parts and ".lock" not in Path(path).name:
                    half(path, *rest)
                    copy()
                return whole(path, *rest, **more)

        monkeypatch.setattr(module, name, step)

    write_at = disk.write_at
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    halting(disk, "write_durably", lambda path, data: Path(f"{path}.partial").write_bytes(data[:5]))
    halting(disk, "write_at", lambda path, at, data: write_at(path, at, data[: len(data) // 2]))
    halting(Path, "unlink", lambda path: None)

    def stop():
        monkeypatch.undo()
        monkeypatch.chdir(folder)
        return copies

    return stop


@pytest.mark.filterwarnings("error::UserWarning")
def test_every_moment_of_a_commit_is_a_whole_store(folder, kills, monkeypatch):
    monkeypatch.setattr(journal, "_MOST_RECORDS", 3)
    monkeypatch.setattr(journal, "_MOST_BYTES", 3000)
    assert len(run(replicates=1, seed=1).failures)
    Path("mended").touch()
    final = run(replicates=1, seed=1, retry=True).runs.to_dataframe()
    copies = kills()
    sizes = []
    for i, copy in enumerate(copies[2:]):
        tables = [farm.open(copy).runs]
        sizes.append(tables[0].sizes["run"])
        if i % 4 == 0 and (copy / "zarr.json").exists():
            tables.append(xr.open_zarr(copy))
        for runs in (each.to_dataframe() for each in tables):
            good = runs[runs.status == "ok"]
            assert good.empty or good.y.equals(final.y[good.index])
    assert sizes == sorted(sizes)
    for copy in [copies[1], *copies[::13]]:
        run(copy, replicates=1, seed=1, retry=True)
        assert runs_of(copy).equals(runs_of("s.zarr"))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_migration_survives_a_kill_at_every_step(folder, kills, command):
    shutil.copytree(FIXTURES / "format-1.zarr", "s.zarr")
    shutil.copy(FIXTURES / "model.py", folder)
    old, plain = farm.open("s.zarr").runs, runs_of("s.zarr")
    assert command("resume", "s.zarr", "--cluster", "serial").status == 0
    copies = kills()
    assert {zarr.open_group(each).attrs["format_version"] for each in copies} == {1, 2}
    assert sorted(os.listdir("s.zarr/simfarm")) == ["journal", "zarr.json"]
    seeds = json.loads((FIXTURES / "format-1-seeds.json").read_text())
    for i, copy in enumerate(copies):
        assert farm.open(copy).runs.identical(old)
        if i % 5 == 0:
            assert runs_of(copy).equals(plain)
            assert command("resume", copy, "--budget", 12, "--cluster", "serial").status == 0
            assert runs_of(copy).seed.tolist() == seeds


def test_a_commit_writes_little_however_many_runs_there_are(folder, monkeypatch):
    def cheap(x, rng):
        return rng.random()

    def add(replicates):
        design = farm.Fixed({"x": [1]}, replicates=replicates)
        farm.run(cheap, {"x": (0, 1)}, design, store="s.zarr", cluster="serial", progress=False)

    add(20_500)
    written = []
    for name in ("write_durably", "write_at"):
        write = getattr(disk, name)
        monkeypatch.setattr(disk, name, lambda *a, write=write: (written.append(a), write(*a)))
    add(20_501)
    assert sum(len(each[-1]) for each in written) < 40_000 < 8 * 20_500


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "error:.*farm repair")
def test_a_variable_that_the_user_adds_does_no_harm_and_stays(folder):
    run()
    plain = xr.open_zarr("s.zarr")
    plain.assign(twice=2 * plain.y)[["twice"]].to_zarr("s.zarr", mode="a")
    assert farm.open("s.zarr").runs.sizes["run"] == 12
    run(replicates=3)
    for consolidated in (True, False):
        plain = xr.open_zarr("s.zarr", consolidated=consolidated)
        np.testing.assert_array_equal(plain.twice, [*2 * plain.y.values[:12], *[np.nan] * 6])


def test_real_kills_during_commits(folder, start):
    (folder / "study.py").write_text(
        """
import farm
def model(seed, **factors): return {"y": seed, "z": -seed}
farm.run(model, {f"x{i}": (0, 1) for i in range(20)}, farm.Fixed("sobol", 64, 2000),
         store="s.zarr", cluster="serial")
"""
    )
    store, before = folder / "s.zarr", 0
    for _ in range(3):
        study = start("study.py")
        study.until(lambda: stored(store) > before, "a commit")  # noqa: B023
        while study.process.poll() is None and not any(store.glob("*/c.*.partial")):
            pass
        study.process.kill()
        study.wait()
        runs = runs_of(store)
        assert len(runs) == runs.seed.nunique() > before
        assert (runs.y == runs.seed).all()
        assert (runs.z == -runs.seed).all()
        before = len(runs)


def test_a_full_disk_is_named_and_costs_no_stored_run(folder):
    small = folder / "disk"
    small.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1500k", "tmpfs", small]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    try:
        with pytest.raises(farm.FarmError, match=r"No space left on device.*are safe"):
            run(small / "s.zarr", replicates=3000)
        kept = runs_of(small / "s.zarr")
        assert len(kept) <= farm.open(small / "s.zarr").runs.sizes["run"] > 0
        assert (kept.y.isna() == (kept.status != "ok")).all()
        subprocess.run(["mount", "-o", "remount,size=50m", small], check=True)
        assert run(small / "s.zarr", replicates=3000).runs.sizes["run"] == 18_000
    finally:
        subprocess.run(["umount", small], check=True)
