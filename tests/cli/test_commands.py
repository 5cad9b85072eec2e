import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import farm
from tests.cli.reading import read_exactly
from tests.processes import stored

MODEL = """
def queue(load, rng, servers=1):
    if load > 0.85:
        raise OverflowError("\\x1b[2J[bold]too busy")
    return {"wait": load / (1 - load) + rng.normal(0, 0.01)}
"""
FILE = """model = "model.py:queue"
store = "queue.zarr"
budget = 40

[factors]
load = { low = 0.1, high = 0.9 }

[strategy]
kind = "fixed"
design = "factorial"
levels = 9
replicates = 4

[cluster]
kind = "serial"
"""


@pytest.fixture
def project(folder):
    (folder / "project").mkdir()
    (folder / "project/model.py").write_text(MODEL)
    (folder / "project/queue.toml").write_text(FILE)
    return Path("project")


@pytest.fixture
def store(project, command):
    assert command("run", project / "queue.toml").status == 0
    return project / "queue.zarr"


def test_status_counts_the_runs_and_never_imports_the_model(store, project, command):
    (project / "model.py").write_text("raise SystemExit(9)")
    facts = json.loads(command("status", store, "--json").out)
    assert (facts["state"], facts["runs"], facts["points"], facts["failed"]) == (
        "complete",
        36,
        9,
        4,
    )
    assert "4 × OverflowError" in command("status", store).out


def test_predictions_come_from_arguments_or_a_file(store, command):
    rows = json.loads(command("predict", store, "load=0.25:0.75:3", "--json").out)
    assert [row["wait"] for row in rows] == pytest.approx([1 / 3, 1, 3], rel=0.03)
    Path("at.csv").write_text("Load;note\n0,25;a\n0,5;b\n0,75;c\n")
    assert command("predict", store, "--at", "at.csv", "-o", "out.csv").status == 0
    assert read_exactly("out.csv").to_dict("records") == rows
    assert command("predict", store).out.split()[:3] == ["load", "wait", "wait_sd"]
    assert 'Did you mean "load"' in command("predict", store, "lod=0.5").err


def test_export_is_exact(store, command):
    assert command("export", store, "runs.csv").status == 0
    runs = farm.open(store).runs.to_dataframe().sort_values(["point", "replicate"])
    exported = read_exactly("runs.csv")
    assert exported.wait.dropna().tolist() == runs.wait.dropna().tolist()
    assert len(pd.read_csv(io.StringIO(command("export", store, "-", "--points").out))) == 9
    assert command("export", store, store / "runs.csv").status == 2


def test_failures_are_listed_replayed_and_retried(store, project, command):
    listed = command("failures", store).out
    assert 'model.py", line 4, in queue' in listed
    assert "Likewise 3 runs" in listed
    assert "[bold]too busy" in listed
    assert "\x1b" not in listed
    run = json.loads(command("failures", store, "--json").out)[0]["run"]
    assert command("replay", store, run).status == 1

    (project / "model.py").write_text(MODEL.replace("0.85", "0.95"))
    replayed = command("replay", store, run).out
    retried = command("resume", store, "--retry")
    assert "Warning: The source of the model queue has changed" in retried.err
    assert replayed == f"wait = {farm.open(store).runs.wait[run].item()!r}\n"
    assert command("failures", store).out == "0 of 36 runs failed.\n"


def test_a_project_resumes_after_a_move(project, command):
    command("run", project / "queue.toml", "--budget", 5)
    shutil.move(project, "moved")
    assert command("resume", "moved/queue.zarr", "--budget", 20).status == 0
    assert stored(Path("moved/queue.zarr")) == 20


def test_a_scripts_store_says_how_it_resumes(folder, command):
    farm.run(lambda x: x, {"x": (0, 1)}, farm.Fixed("lhs", 2), store="s.zarr", cluster="serial")
    ended = command("resume", "s.zarr")
    assert ended.status == 2
    assert "Run that again" in ended.err


def test_status_follows_a_live_experiment(project, start, command):
    (project / "model.py").write_text(
        "import time\ndef queue(load): return time.sleep(0.1) or load"
    )
    run = start("-m", "farm", "run", project / "queue.toml")
    run.until(lambda: stored(project / "queue.zarr"), "a run")
    ended = command("status", project / "queue.zarr", "--follow")
    assert "/36 runs" in ended.err
    assert "The design is complete" in ended.out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgte", 'unknown key "budgte". Did you mean "budget"?'),
        ("budget = 40", "budget = -1", "budget = -1 will not do"),
        ("budget = 40", 'budget = "many"', "budget = 'many' will not do"),
        ("budget = 40", 'deadline = "soon"', 'deadline = "soon" will not do'),
        ("budget = 40", 'constraints = ["load > 2"]', "region is empty"),
        ("budget = 40", 'constraints = ["open(load)"]', "open"),
        ("levels = 9", "budget = 9", "Move it to the top"),
        (
            "low = 0.1, high = 0.9",
            "low = 0.9, high = 0.1",
            "low = 0.9 above high = 0.1. Swap them.",
        ),
        ("high", "hihg", 'Did you mean "high"?'),
        ("load =", "laod =", 'takes no factor "laod". Did you mean "load"?'),
        ("load =", "servers =", 'needs "load"'),
        ("load =", "status = 1\nload =", '"status" has the name of a column'),
        ("load =", '"status" = 1\nload =', "column of the store"),
        ("replicates", "replicate", 'Did you mean "replicates"?'),
        ("levels", "levles", 'Did you mean "levels"?'),
        ('"fixed"', '"fixd"', 'Did you mean "fixed"?'),
        ('"factorial"', '"factorail"', 'Did you mean "factorial"?'),
        ("levels = 9", "levels = 1099511627776", "limit"),
        ('"serial"', '"slrum"', 'Did you mean "slurm"?'),
        ('kind = "serial"', "workers = 0", "workers = 0 will not do"),
        ('"serial"', '"slurm"\ncores = 1\nmemory = "1GB"\nwalltim = "1"', 'mean "walltime"?'),
        ("model.py", "nothing.py", "nothing.py does not exist"),
        (":queue", ":queu", 'Did you mean "queue"?'),
        ('"queue.zarr"', '"."', "not a simfarm store"),
        ('"queue.zarr"', '"model.py"', "not a simfarm store"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(project, command, old, new, message):
    (project / "queue.toml").write_text(FILE.replace(old, new))
    ended = command("run", project / "queue.toml")
    assert ended.status == 2
    assert message in ended.err
    assert len(ended.err.splitlines()) == 1
    assert sorted(each.name for each in project.iterdir()) == ["model.py", "queue.toml"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget = 40", "seed = 1", "the seed was 0 and is now 1"),
        ("model.py:queue", "simulators:mm1", "the model was"),
    ],
)
def test_a_changed_experiment_is_refused(store, project, command, old, new, message):
    def contents():
        return {each: each.read_bytes() for each in store.rglob("*") if each.is_file()}

    before = contents()
    (project / "queue.toml").write_text(FILE.replace(old, new))
    ended = command("run", project / "queue.toml")
    assert (ended.status, message in ended.err) == (2, True)
    assert contents() == before


def test_an_output_that_clashes_stops_with_the_reason(project, command):
    (project / "model.py").write_text("def queue(load): return {'seconds': load}")
    ended = command("run", project / "queue.toml")
    assert ended.status == 1
    assert 'The output "seconds" has the name of a column' in ended.err


def test_a_model_file_that_starts_an_experiment_is_explained(project, command):
    (project / "model.py").write_text(f"{MODEL}\nimport farm\nfarm.run(queue, {{}}, store='x')")
    assert "starts an experiment when it is imported" in command("run", project / "queue.toml").err


def test_importing_and_help_load_nothing_heavy():
    code = (
        "import sys, farm, farm.cli\n"
        "farm.cli.app(['--help'], standalone_mode=False)\n"
        "print({'dask', 'distributed', 'plotly', 'numpy', 'pandas'} & set(sys.modules))"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert ended.stdout.endswith("set()\n")


def test_every_command_has_help_with_an_example(command):
    from farm.cli import app

    for each in app.registered_commands:
        name = each.name or each.callback.__name__
        assert f"Example: farm {name}" in command(name, "--help").out


@pytest.mark.parametrize(("integer", "status"), [("false", 2), ("true", 0)])
def test_a_format_that_does_not_suit_its_factor_is_refused_before_any_run(command, integer, status):
    Path("e.toml").write_text(
        f"budget = 5\n[model]\ncommand = ['{sys.executable}', '{{temp:d}}']\n"
        f"[factors]\ntemp = {{ low = 0, high = 100, integer = {integer} }}"
    )
    ended = command("run", "e.toml", "--dry-run")
    assert (ended.status, "{temp:d} does not suit" in ended.err) == (status, bool(status))
