"""Each batch system's words, from stand-in commands that print what its manual says."""

import threading
import time
from pathlib import Path

import pytest

from farm.engine.cluster import commands
from farm.engine.cluster.job_scripts import JobScripts
from farm.engine.cluster.profiles import cluster_settings
from farm.engine.cluster.systems import NoAnswerError

BANNER = "Welcome to Stampede3\n--> Checking allocation 42 of 2024... OK\n"
SUBMITS = {
    "slurm": "sbatch",
    "pbs": "qsub",
    "sge": "qsub",
    "lsf": "bsub",
    "htcondor": "condor_submit",
}


@pytest.fixture
def stand_in(folder, monkeypatch):
    monkeypatch.setenv("PATH", f"{folder}:/usr/bin:/bin")

    def write(name, out="", err="", status=0):
        Path(f"{name}.out").write_text(out)
        Path(f"{name}.err").write_text(err)
        Path(name).write_text(
            f'#!/bin/sh\necho {name} "$@" $SQUEUE_PARTITION $SCANCEL_STATE >> calls\n'
            f"cat {name}.out; cat {name}.err >&2; exit {status}\n"
        )
        Path(name).chmod(0o755)

    return write


def system(kind, stopping=None, **more):
    table = {"kind": kind, "cores": 1, "memory": "1GB", **more}
    table |= {"disk": "1GB"} if kind == "htcondor" else {}
    scripts = JobScripts(cluster_settings(table, Path("s.zarr")))
    example = scripts.job("tcp://127.0.0.1:1", "simfarm-0", None)
    return scripts.system(commands.Commands(stopping or threading.Event()), example)


def calls():
    return Path("calls").read_text().splitlines()


@pytest.mark.parametrize(
    ("kind", "printed", "ids", "certain"),
    [
        ("slurm", "Submitted batch job 71\nYou have 5 hours left.", ["71"], True),
        ("slurm", "Submitted batch job 71 on cluster far", ["71;far"], True),
        ("slurm", "2024\n71;far", ["71;far", "2024"], False),
        ("pbs", "71.head-1.site", ["71.head-1.site"], False),
        ("sge", 'Your job 71 ("simfarm") has been submitted', ["71"], True),
        ("lsf", "Job <71> is submitted to default queue <normal>.", ["71"], True),
        ("htcondor", "Submitting job(s).\n1 job(s) submitted to cluster 71.", ["71.0"], True),
    ],
)
def test_a_jobs_id_is_found_among_a_sites_greetings(stand_in, kind, printed, ids, certain):
    stand_in(SUBMITS[kind], f"{BANNER}{printed}\n")
    assert system(kind).submit("script") == (ids, certain)


@pytest.mark.parametrize("kind", SUBMITS)
def test_a_rejection_keeps_its_words_and_a_greeting_is_no_id(stand_in, kind):
    stand_in(SUBMITS[kind], BANNER, "nowhere: No such queue.", 255)
    with pytest.raises(NoAnswerError, match="No such queue"):
        system(kind).submit("script")
    stand_in(SUBMITS[kind], BANNER)
    with pytest.raises(ValueError, match="Stampede3"):
        system(kind).submit("script")


@pytest.mark.parametrize(
    ("state", "reason", "phase"),
    [
        ("PENDING", "Priority", "queued"),
        ("PENDING", "QOSMaxJobsPerUserLimit", "queued"),
        ("PENDING", "AssocGrpCpuLimit", "queued"),
        ("PENDING", "JobHeldUser", "queued"),
        ("PENDING", "InvalidAccount", "hopeless"),
        ("PENDING", "InvalidQOS", "hopeless"),
        ("PENDING", "QOSMaxCpuPerJobLimit", "hopeless"),
        ("PENDING", "QOSMaxMemoryPerNode", "hopeless"),
        ("PENDING", "AssocMaxWallDurationPerJobLimit", "hopeless"),
        ("PENDING", "QOSMinCpuNotSatisfied", "hopeless"),
        ("PENDING", "launch failed requeued held", "error"),
        ("FAILED", "JobLaunchFailure", "ended"),
    ],
)
def test_slurms_reasons(stand_in, state, reason, phase):
    stand_in("squeue", f"7|{state}|{reason}|simfarm\n9|RUNNING|None|another\n")
    states = system("slurm").states(["7", "8"])
    assert {job: each.phase for job, each in states.items()} == {"7": phase, "8": "ended"}
    assert reason in states["7"].reason


def test_slurm_is_asked_on_the_jobs_own_cluster_and_without_the_users_filters(
    stand_in, monkeypatch
):
    monkeypatch.setenv("SQUEUE_PARTITION", "FILTER")
    monkeypatch.setenv("SCANCEL_STATE", "FILTER")
    stand_in("squeue", "CLUSTER: far\n7|RUNNING|None|simfarm\n")
    stand_in("scancel")
    slurm = system("slurm")
    assert slurm.states(["7;far", "8;far"])["7;far"].phase == "running"
    slurm.cancel(["7;far", "8;far"])
    query, cancellation = calls()
    assert query.startswith("squeue -M far ") and "FILTER" not in query
    assert cancellation == "scancel -M far 7 8"


PBS = """Job Id: 1.head.site
    Job_Name = simfarm
    job_state = Q

Job Id: 2.head.site
    job_state = H
    Hold_Types = s
    comment = job held, too many failed att
\tempts to run

Job Id: 3.head.site
    job_state = R
"""
SGE = """<?xml version='1.0'?><job_info><queue_info>
<job_list><JB_job_number>3</JB_job_number><state>r</state></job_list></queue_info><job_info>
<job_list><JB_job_number>1</JB_job_number><state>hqw</state></job_list>
<job_list><JB_job_number>2</JB_job_number><state>Eqw</state></job_list></job_info></job_info>
job_number:                 2
error reason    1:          too many failed attempts to run
"""
LSF = "1|PEND|simfarm|New job is waiting for scheduling;\n2|EXIT|simfarm|-\n3|RUN|simfarm|-\n"
CONDOR = (
    "1\t1\tundefined\tsimfarm-0\tundefined\n2\t5\t14\tsimfarm-1\ttoo many failed attempts to run\n"
    "3\t2\tundefined\tsimfarm-2\tundefined\n"
)


@pytest.mark.parametrize(
    ("kind", "suffix", "query", "answer", "second"),
    [
        ("pbs", ".head", "qstat", (PBS, "qstat: 4.head Job has finished, use -x", 35), "error"),
        ("sge", "", "qstat", (BANNER + SGE,), "error"),
        ("lsf", "", "bjobs", (LSF, "Job <4> is not found", 255), "ended"),
        ("htcondor", ".0", "condor_q", (CONDOR,), "error"),
    ],
)
def test_one_query_gives_every_jobs_state(stand_in, kind, suffix, query, answer, second):
    stand_in(query, *answer)
    ids = [f"{number}{suffix}" for number in range(1, 5)]
    states = system(kind).states(ids)
    assert [states[job].phase for job in ids] == ["queued", second, "running", "ended"]
    assert second != "error" or "too many failed attempts to run" in states[ids[1]].reason
    assert len(calls()) == 1 + (kind == "sge")  # Grid Engine gives its reasons apart.

    stand_in(query, "", "cannot connect to the server", 1)
    with pytest.raises(NoAnswerError, match="cannot connect"):
        system(kind).states(ids)


def test_condor_q_gets_the_ids_before_the_attributes(stand_in):
    stand_in("condor_q")
    system("htcondor", cancel_command_extra=["-forcex", "-name", "far"]).states(["1.0", "2.0"])
    assert calls()[0].startswith("condor_q -name far 1.0 2.0 -af:t ClusterId JobStatus")


def test_a_command_that_hangs_does_not_hold_up_the_end(stand_in, monkeypatch):
    monkeypatch.setattr(commands, "_PARTING", 0.1)
    stand_in("scancel")
    Path("scancel").write_text("#!/bin/sh\nexec sleep 100\n")
    stopping, start = threading.Event(), time.monotonic()
    stopping.set()
    with pytest.raises(NoAnswerError, match="did not answer"):
        system("slurm", stopping).cancel(["7"])
    assert time.monotonic() < start + 60
