"""Every shipped profile gives a script that asks for what the profile says."""

import json
import os
from dataclasses import replace
from pathlib import Path

import dask
import pytest

from farm.engine.cluster.job_scripts import JobScripts
from farm.engine.cluster.profiles import cluster_settings

ROOT = Path(__file__).parents[3]
SLURM = {"kind": "slurm", "cores": 8, "memory": "8GB"}


def scripts(table):
    return JobScripts(cluster_settings(table, Path("s.zarr")))


@pytest.mark.parametrize(
    ("profile", "lines"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=8", "#SBATCH -t 04:00:00"]),
        ("pbs", ["#PBS -l select=1:ncpus=8", "#PBS -l walltime=04:00:00"]),
        ("sge", ["#$ -l h_vmem=2G", "#$ -l h_rt=04:00:00"]),
        ("lsf", ["#BSUB -n 8", "#BSUB -M 16000", "#BSUB -W 04:00"]),
        ("htcondor", ["MY.DaskWorkerCores = 1", "Queue"]),
    ],
)
def test_a_dry_run_prints_the_script_and_writes_nothing(folder, command, profile, lines):
    file, profile = ROOT / "examples/queue.toml", ROOT / f"deploy/profiles/{profile}.toml"
    ended = command("run", file, "--store", "s.zarr", "--cluster", profile, "--dry-run")
    assert ended.status == 0
    for line in [*lines, "tls://", "--tls-key", "--dashboard-address 127.0.0.1:0"]:
        assert line in ended.out
    assert not os.listdir(folder)


def test_workers_and_threads_decide_the_jobs(folder):
    found = scripts(SLURM | {"workers": 9, "threads": 2})
    assert (found.jobs, found.slots_per_job) == (3, 4)
    assert "--nthreads 4 --no-dashboard" in found.example()


def test_tls_can_be_turned_off(folder):
    assert "tls" not in scripts(SLURM | {"security": False}).example().replace(str(folder), "")


def test_a_profile_is_found_by_name(folder, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(folder))
    (folder / "simfarm").mkdir()
    (folder / "simfarm" / "big.toml").write_text("[cluster]\nworkers = 7\n")
    assert cluster_settings("big", Path("s.zarr")).workers == 7


@pytest.mark.parametrize(
    ("kind", "walltime", "seconds"),
    [
        ("slurm", "90", 5400),
        ("slurm", "10:30", 630),
        ("slurm", "1-02", 93600),
        ("slurm", "2-00:01:05", 172865),
        ("lsf", "02:30", 9000),
        ("pbs", "01:00:10", 3610),
        ("sge", "600", 600),
    ],
)
def test_walltimes_are_read_as_each_system_reads_them(folder, kind, walltime, seconds):
    assert scripts(SLURM | {"kind": kind, "walltime": walltime}).lifetime == seconds


@pytest.mark.parametrize(("kind", "line"), [("slurm", "-t 00:30:00"), ("lsf", "-W 00:30")])
def test_a_walltime_needs_no_quotes(folder, kind, line):
    Path("c.toml").write_text(
        f'[cluster]\nkind = "{kind}"\ncores = 1\nmemory = "1GB"\nwalltime = 00:30:00\n'
    )
    settings = cluster_settings("c.toml", Path("s.zarr"))
    assert f"{line}\n" in JobScripts(settings).example()
    assert scripts(json.loads(json.dumps(settings.to_json()))).lifetime == 1800


@pytest.mark.filterwarnings("ignore:extra has been renamed")
def test_the_older_name_for_a_workers_arguments_is_heeded(folder):
    import dask_jobqueue  # noqa: F401

    with dask.config.set({"jobqueue.slurm.extra": ["--lifetime", "55m"]}):
        found = scripts(SLURM | {"walltime": "01:00:00"})
        assert ("--lifetime 55m" in found.example(), found.lifetime) == (True, 3300)


def test_a_trial_asks_for_one_runs_share_and_ten_minutes(folder):
    table = SLURM | {"memory": "32GiB", "walltime": "1-00:00:00", "threads": 2, "queue": "big"}
    script = JobScripts(replace(cluster_settings(table, Path("s.zarr")), trial=True)).example()
    for line in ("--cpus-per-task=2", "--mem=8G", "-t 00:10:00", "-p big"):
        assert f"#SBATCH {line}\n" in script
