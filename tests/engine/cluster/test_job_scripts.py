"""Every shipped profile gives a script that asks for what the profile says."""

import os
from pathlib import Path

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


@pytest.mark.parametrize(
    ("kind", "program", "said", "status", "over"),
    [
        ("slurm", "squeue", "Unable to contact slurm controller", 1, False),
        ("pbs", "qstat", "    job_state = Q", 0, False),
        ("pbs", "qstat", "qstat: Unknown Job Id 7.head", 153, True),
        ("sge", "qstat", "Following jobs do not exist:", 1, True),
        ("lsf", "bjobs", "PEND", 0, False),
        ("lsf", "bjobs", "EXIT", 0, True),
        ("htcondor", "condor_q", "1", 0, False),
        ("htcondor", "condor_q", "", 0, True),
    ],
)
def test_a_job_counts_as_over_only_when_its_system_says_so(
    folder, monkeypatch, kind, program, said, status, over
):
    (folder / program).write_text(
        f"#!/bin/sh\necho '{said}' >&{2 if status else 1}\nexit {status}\n"
    )
    (folder / program).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    table = SLURM | {"kind": kind} | ({"disk": "1GB"} if kind == "htcondor" else {})
    assert (scripts(table).state("7") is None) == over
