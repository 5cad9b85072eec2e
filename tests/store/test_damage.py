"""Whatever happens to its files, a store gives true runs or a refusal, and can be repaired."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import farm
from farm.store import disk, journal, shelving, view
from farm.store.reader import read_outline
from farm.store.repair import repair

FIXTURES = Path(__file__).parent / "fixtures"


def model(x, way, rng):
    if rng.random() < 0.15:
        raise ValueError("unlucky")
    times = np.sort(rng.random(8))
    return {
        "y": x + rng.random(),
        "curve": rng.random(rng.integers(3, 6)),
        "events": pd.Series(rng.random(8), pd.Index(times, name="time")),
        "side": way * 2,
    }


def run(store, budget=None):
    factors, design = {"x": (0, 1), "way": ["a", "b"]}, farm.Fixed("lhs", 6, 3)
    settings = {"store": store, "budget": budget, "cluster": "serial", "progress": False}
    return farm.run(model, factors, design, **settings)


def by_run(runs):
    """Each run's values, whatever its row and however wide the other runs make the arrays."""
    columns = {name: runs[name].values for name in runs.variables if "run" in runs[name].dims}
    del columns["seconds"]
    return {
        (point, replicate): {
            name: given
            for name, each in columns.items()
            if (given := [v for v in np.ravel(each[i]).tolist() if v == v and v != ""])
        }
        for i, (point, replicate) in enumerate(
            zip(columns["point"], columns["replicate"], strict=True)
        )
    }


def contents(store):
    return {p.relative_to(store): p.read_bytes() for p in Path(store).rglob("*") if p.is_file()}


def true_or_refused(store, truth):
    before = contents(store)
    try:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            found = by_run(farm.open(store).runs)
        assert found.items() <= truth.items()
        return len(found), " ".join(str(each.message) for each in warned)
    except farm.FarmError as error:
        assert "farm repair" in str(error)
        return None, str(error)
    finally:
        assert contents(store) == before


@pytest.fixture
def study(folder, monkeypatch):
    """A store of several files of each kind, with a copy from when it was younger."""
    monkeypatch.setattr(disk.os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(journal, "_MOST_BYTES", 5000)
    monkeypatch.setattr(shelving, "_FILE_BYTES", 2000)
    monkeypatch.setattr(view, "_ROWS", 12)
    run("s.zarr", budget=7)
    shutil.copytree("s.zarr", "young.zarr")
    return by_run(run("s.zarr").runs)


def harmed(*harms):
    shutil.rmtree("h.zarr", ignore_errors=True)
    shutil.copytree("s.zarr", "h.zarr")
    for name, harm in harms:
        file, data = Path("h.zarr", name), Path("s.zarr", name).read_bytes()
        file.unlink()
        middle = len(data) // 2
        if harm == "older":
            shutil.copy(Path("young.zarr", name), file)
        elif harm == "flipped":
            file.write_bytes(data[:middle] + bytes([data[middle] ^ 16]) + data[middle + 1 :])
        elif harm == "cut":
            file.write_bytes(data[:middle])
    return Path("h.zarr")


def test_no_single_file_costs_a_run(study):
    young, refused, tried = contents("young.zarr"), 0, 0
    for name, data in contents("s.zarr").items():
        if name.name == "zarr.json" and len(name.parts) > 1:
            continue
        harms = ["missing", "cut", "flipped"] if "simfarm" in name.parts else ["cut"]
        for harm in [*harms, *(["older"] if young.get(name, data) != data else [])]:
            store = harmed((name, harm))
            count, said = true_or_refused(store, study)
            assert count in (18, None), (name, harm)
            assert len(read_outline(store).runs) == 18
            refused, tried = refused + (count is None), tried + 1
            if harm != "older" and not (harm == "flipped" and "series" in name.parts):
                assert name.name in said, (name, harm)
            if count is None or tried % 8 == 0:
                assert repair(store).lost == []
                assert true_or_refused(store, study) == (18, "")
                assert by_run(xr.open_zarr(store).load()) == study
    assert 0 < refused < tried / 4


def test_an_older_chunk_is_pointed_out_and_a_resume_mends_it(study):
    store = harmed(("y/c.0", "older"))
    assert by_run(xr.open_zarr(store).load()) != study
    assert "y/c.0 is older" in true_or_refused(store, study)[1]
    run(store)
    assert by_run(xr.open_zarr(store).load()) == study


def test_runs_that_are_in_no_file_are_named_and_redone_with_their_seeds(study, command):
    store = harmed(("simfarm/series/000001", "missing"))
    shutil.rmtree(store / "curve")
    before = contents(store)
    assert command("export", store, "-").status == 1
    told = command("repair", store).out
    kept, said = true_or_refused(store, study)
    assert 0 < kept < 18
    assert not said
    assert f"Kept {kept} runs.\nLost {18 - kept} runs: " in told
    (aside,) = Path().glob("h.damaged-*")
    assert by_run(run(store).runs) == study
    assert contents(aside) == before
    assert "is whole" in command("repair", store).out


@pytest.mark.parametrize("which", [slice(0, 2), slice(2, 4), slice(-2, None), slice(None)])
def test_where_both_copies_of_the_journal_are_lost_the_arrays_give_the_runs(study, which):
    names = sorted(name for name in contents("s.zarr") if name.suffix in (".a", ".b"))
    store = harmed(*((name, "missing") for name in names[which]))
    assert true_or_refused(store, study)[0] is None
    assert repair(store).kept == 18
    assert true_or_refused(store, study) == (18, "")
    assert by_run(run(store).runs) == study


def test_a_copy_made_while_it_ran_is_a_true_earlier_state(study):
    young, old = contents("young.zarr"), contents("s.zarr")
    rng = np.random.default_rng(0)
    for trial in range(12):
        store, order = Path(f"copy-{trial}.zarr"), rng.permutation(sorted(old))
        for i, name in enumerate(order):
            if data := (young if i < len(order) * (trial + 1) / 13 else old).get(name):
                (store / name).parent.mkdir(parents=True, exist_ok=True)
                (store / name).write_bytes(data)
        true_or_refused(store, study)
        repair(store)
        assert true_or_refused(store, study)[0] >= 7
        assert by_run(run(store).runs) == study


@pytest.mark.parametrize(
    "name", ["y", "x", "status", "seed", "simfarm/plan_point", "simfarm/events"]
)
def test_a_store_of_format_1_with_a_chunk_of_padding_is_refused_and_repaired(folder, name):
    from farm.store.arrays import Array
    from farm.store.root import read_root

    store = shutil.copytree(FIXTURES / "format-1.zarr", folder / "old.zarr")
    truth = by_run(farm.open(store).runs)
    array = Array.from_metadata(name, read_root(store).members[name])
    (store / name / "c.0").write_bytes(array.encode(array.read_chunk(store, 0)[:2]))
    assert true_or_refused(store, truth)[0] is None
    done = repair(store)
    assert true_or_refused(store, truth) == (len(truth) - len(done.lost), "")
    assert bool(done.lost) == (name in ("y", "status"))
    assert done.redone == len(done.lost)
