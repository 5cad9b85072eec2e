"""The store as other readers see it, and under damage."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import farm
from farm.store import arrays, writer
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
    assert attributes["format_version"] == 1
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

    for replicates in (32_767, 32_768, 32_770):
        design = farm.Fixed({"x": [1]}, replicates=replicates)
        farm.run(cheap, {"x": (0, 1)}, design, store="s.zarr", cluster="serial", progress=False)
    runs = runs_of("s.zarr")
    assert runs.replicate.tolist() == list(range(32_770))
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


def test_a_newer_format_is_refused_untouched(folder, command):
    run()
    root = Path("s.zarr/zarr.json")
    root.write_text(root.read_text().replace('"format_version": 1', '"format_version": 2'))
    before = root.read_bytes()
    with pytest.raises(farm.InputError, match=r"format version 2.*Upgrade"):
        run()
    assert command("status", "s.zarr").status == 2
    assert root.read_bytes() == before


@pytest.mark.parametrize("array", ["y", "x", "status", "simfarm/plan_point"])
@pytest.mark.parametrize("harm", ["missing", "empty", "cut", "flipped"])
def test_a_damaged_chunk_is_named(folder, array, harm):
    run()
    chunk = Path("s.zarr", array, "c.0")
    data = chunk.read_bytes()
    chunk.unlink()
    if harm != "missing":
        flipped = data[:30] + bytes([data[30] ^ 16]) + data[31:]
        chunk.write_bytes({"empty": b"", "cut": data[:-9], "flipped": flipped}[harm])
    for attempt in (lambda: farm.open("s.zarr"), lambda: run(replicates=3)):
        with pytest.raises(farm.FarmError, match=f"{array}/c.0 is .* rows 0 to 11"):
            attempt()
    chunk.write_bytes(data)
    assert farm.open("s.zarr").runs.sizes["run"] == 12


def test_every_moment_of_a_commit_is_a_whole_store(folder, monkeypatch):
    """The store is copied before each file is replaced, which is what a kill would leave."""
    copies = []

    def copying(files):
        for path, data in files:
            path.with_name(path.name + arrays.PARTIAL).write_bytes(data[:5])
            copy, drafts = folder / f"copy-{len(copies)}.zarr", shutil.ignore_patterns(".lock.*")
            copies.append(shutil.copytree("s.zarr", copy, ignore=drafts))
            arrays.write_durably(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(writer, "write_all", copying)
        assert len(run(replicates=1, seed=1).failures)
        Path("mended").touch()
        final = run(replicates=1, seed=1, retry=True).runs.to_dataframe()
    sizes = []
    for copy in copies[1:]:
        runs = farm.open(copy).runs.to_dataframe()
        sizes.append(len(runs))
        good = runs[runs.status == "ok"]
        assert good.empty or good.y.equals(final.y[good.index])
    assert sizes == sorted(sizes)
    for copy in copies[::13]:
        run(copy, replicates=1, seed=1, retry=True)
        assert runs_of(copy).equals(runs_of("s.zarr"))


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
    disk = folder / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=400k", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    try:
        with pytest.raises(farm.FarmError, match=r"No space left on device.*are safe"):
            run(disk / "s.zarr", replicates=3000)
        kept = runs_of(disk / "s.zarr")
        assert 0 < len(kept) == farm.open(disk / "s.zarr").runs.sizes["run"]
        assert (kept.y.isna() == (kept.status != "ok")).all()
        subprocess.run(["mount", "-o", "remount,size=50m", disk], check=True)
        assert run(disk / "s.zarr", replicates=3000).runs.sizes["run"] == 18_000
    finally:
        subprocess.run(["umount", disk], check=True)
