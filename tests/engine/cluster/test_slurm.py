"""A real Slurm. Start one with deploy/local-slurm, which sets SLURM_CONF."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import farm
from tests.engine.cluster.studies import DEPLOY, profile_with
from tests.processes import runs_of, stored, until

_conf = Path(os.environ.get("SLURM_CONF", "none"))
pytestmark = pytest.mark.skipif(
    not (shutil.which("sbatch") and _conf.is_file() and "ClusterName=local" in _conf.read_text()),
    reason="no one-node Slurm is running; see deploy/local-slurm",
)


def slurm(*arguments):
    return subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.split()


@pytest.fixture
def jobs(folder):
    """Lists this test's jobs, and cancels any that it leaves."""

    def listed(states="PD,R"):
        return slurm("squeue", "-h", "-o", "%i", "-t", states, "-n", folder.name)

    yield listed
    for job in listed():
        slurm("scancel", job)


def write(folder, seconds=0.3, cluster="", top="budget = 40"):
    (folder / "model.py").write_text(
        "import os, time\ndef model(x, rng):\n"
        f"    time.sleep(0 if os.path.exists('gate') else {seconds})\n"
        "    return {'y': x + rng.normal(0, 0.01), 'job': int(os.environ['SLURM_JOB_ID'])}\n"
    )
    (folder / "study.toml").write_text(
        f'model = "model.py:model"\n{top}\nfactors.x = {{ low = 0, high = 1 }}\n'
        'strategy.output = "y"\n'
    )
    (folder / "slurm.toml").write_text(profile_with(folder, "local-slurm", cluster))
    return "run", "study.toml", "--cluster", "slurm.toml"


def test_a_sequential_experiment_survives_scancel(folder, start, jobs):
    arguments, store = write(folder, top="budget = 100"), folder / "study.zarr"
    run = start("-m", "farm", *arguments)
    run.until(lambda: stored(store) >= 4 and len(jobs("R")) == 2, "runs")

    (keys,) = (folder / "study.jobs").glob("keys-*")
    assert {each.stat().st_mode & 0o077 for each in (keys, *keys.iterdir())} == {0}
    assert len(run.family("dask_worker tls://127.0.0.1")) == 2
    for process in run.family():
        for each in process.net_connections():
            assert each.status != psutil.CONN_LISTEN or each.laddr.ip == "127.0.0.1"

    first = jobs()
    slurm("scancel", *first)
    run.until(lambda: {str(int(job)) for job in runs_of(store).job} - set(first), "a new job's run")
    (folder / "gate").touch()
    assert run.wait() == 0, run.err
    runs = runs_of(store)
    assert (len(runs), runs.seed.nunique(), set(runs.status)) == (100, 100, {"ok"})
    assert farm.open(store).predict({"x": 0.5}, "y").y.item() == pytest.approx(0.5, abs=0.02)
    assert not jobs()
    assert not keys.exists()
    assert run.leaves_nothing()


def test_queued_jobs_are_shown_replaced_and_cancelled_on_exit(folder, start, jobs, monkeypatch):
    arguments = write(folder, cluster='job_extra_directives = ["--hold"]')
    (folder / "sbatch").write_text(
        f'#!/bin/sh\necho Welcome to Stampede3\nexec {shutil.which("sbatch")} "$@"\n'
    )
    (folder / "sbatch").chmod(0o755)
    with monkeypatch.context() as patch:
        patch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
        patch.setenv("SQUEUE_PARTITION", "another")
        patch.setenv("SCANCEL_PARTITION", "another")
        run = start("-m", "farm", *arguments)
    run.until(lambda: "2 jobs waiting in the queue (JobHeld" in run.err, "word of the queue")
    lost = jobs()[0]
    (folder / "study.jobs" / f"keys-a{lost}b").mkdir()  # As random names sometimes are.
    slurm("scancel", lost)
    run.until(lambda: len(set(jobs()) - {lost}) == 2, "a replacement")
    run.process.terminate()
    assert run.wait() == 130
    assert not jobs()


@pytest.mark.parametrize(
    ("cluster", "cause"),
    [
        ('queue = "nowhere"', "invalid partition"),
        ('walltime = "9-00:00:00"', "PartitionTimeLimit"),
        ('python = "/no/such/python"\njobs = 3', "/no/such/python"),
        ('job_extra_directives = ["-o /no/log", "-e /no/log"]\njobs = 3', "Can the node write"),
    ],
    ids=["rejected", "hopeless", "stillborn", "no log"],
)
def test_jobs_that_cannot_work_stop_it_with_the_cause(folder, command, jobs, cluster, cause):
    ended = command(*write(folder, cluster=cluster))
    assert ended.status == 1
    assert cause in ended.err
    assert not jobs()


def test_a_run_that_cannot_fit_in_a_jobs_life_stops_it(folder, command, jobs):
    cluster = 'jobs = 1\nworker_extra_args = ["--host", "127.0.0.1", "--lifetime", "5s"]'
    ended = command(*write(folder, seconds=300, cluster=cluster, top="budget = 1"))
    assert ended.status == 1
    assert "does not fit in the walltime" in ended.err
    assert farm.open("study.zarr").failures.empty


def test_the_coordinators_job_requeues_itself(folder, jobs, monkeypatch):
    arguments = write(folder, top='budget = 100\nstrategy.design = "lhs"')
    store = folder / "study.zarr"
    monkeypatch.setenv("FARM", str(Path(sys.executable).with_name("farm")))
    script = DEPLOY / "coordinator.sbatch"
    (job,) = slurm("sbatch", "--parsable", "-J", folder.name, script, *arguments[1:])
    until(lambda: stored(store) >= 3, "runs")
    slurm("scancel", "--batch", "--signal=USR1", job)  # As Slurm does before the walltime.
    until(lambda: job in jobs("PD"), "the requeue")
    before = runs_of(store)
    assert farm.open(store).stopped == "interrupted"
    (folder / "gate").touch()
    # Sooner than Slurm would, but not in the second in which it revoked the job's credential.
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now+3")
    until(lambda: not jobs("PD,R,CG"), "the end", 180)
    assert {"JobState=COMPLETED", "Restarts=1"} <= set(slurm("scontrol", "show", "job", job))
    runs = runs_of(store)
    assert (len(runs), set(runs.status), len(before.merge(runs))) == (100, {"ok"}, len(before))


def test_cancelling_the_coordinators_job_leaves_no_job_lock_or_keys(folder, jobs, monkeypatch):
    arguments = write(folder, cluster='job_extra_directives = ["--hold"]')
    # Slurm with cgroups kills what a batch script leaves, so note what is left as the script ends.
    (folder / "job.sh").write_text(
        f"#!/bin/bash\ntrap 'ls -a study.zarr study.jobs > left' EXIT\n"
        f'source {DEPLOY / "coordinator.sbatch"} "$@"\n'
    )
    monkeypatch.setenv("FARM", str(Path(sys.executable).with_name("farm")))
    (job,) = slurm("sbatch", "--parsable", "--mem=1G", "-J", folder.name, "job.sh", *arguments[1:])
    until(lambda: len(jobs()) == 3, "the workers' jobs")
    slurm("scancel", "--batch", "--signal=TERM", job)
    until(lambda: not jobs("PD,R,CG"), "the end")
    assert not re.search(r"\.lock|keys-", (folder / "left").read_text())


def test_a_trial_reports_each_step_and_does_no_run(folder, command, jobs):
    ended = command(*write(folder), "--trial")
    assert ended.status == 0, ended.err
    for step in ("A job started", "the same versions", "connected back", "loaded the model"):
        assert step in ended.out
    assert len(list((folder / "study.jobs").glob("*.err"))) == 1
    assert not jobs()
    assert not (folder / "study.zarr").exists()
