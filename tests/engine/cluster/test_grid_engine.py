"""A real Grid Engine. Start one with deploy/local-sge, which sets LOCAL_SGE."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.engine.cluster.studies import write_study
from tests.processes import runs_of, stored, until

INSIDE = os.environ.get("LOCAL_SGE", "none")
pytestmark = pytest.mark.skipif(
    not Path(INSIDE).is_file(), reason="no one-node Grid Engine is running; see deploy/local-sge"
)


def sge(*arguments):
    return subprocess.run([INSIDE, *arguments], capture_output=True, text=True).stdout


@pytest.fixture
def jobs(folder):
    """Lists this test's jobs, and deletes any that it leaves."""

    def listed():
        every = ElementTree.fromstring(sge("qstat", "-xml")).iter("job_list")
        return [j.findtext("JB_job_number") for j in every if j.findtext("JB_name") == folder.name]

    yield listed
    if left := listed():
        sge("qdel", *left)


def test_an_experiment_survives_qdel(folder, start, jobs):
    arguments = write_study(folder, "local-sge", "jobs = 1", job="JOB_ID")
    run, store = start(*arguments, program=[INSIDE, sys.executable]), folder / "study.zarr"
    run.until(lambda: stored(store) >= 2, "runs")
    (first,) = jobs()
    sge("qdel", first)
    run.until(lambda: set(jobs()) - {first}, "a replacement")
    (folder / "gate").touch()
    assert run.wait() == 0, run.err
    runs = runs_of(store)
    assert (len(runs), set(runs.status), runs.job.nunique()) == (400, {"ok"}, 2)
    until(lambda: not jobs(), "the job to go")


def test_jobs_in_eqw_stop_it_with_grid_engines_reason(folder, start, jobs):
    cluster = 'jobs = 3\njob_extra_directives = ["-i /no/such/input"]'
    run = start(*write_study(folder, "local-sge", cluster), program=[INSIDE, sys.executable])
    assert run.wait() == 1
    assert "Eqw" in run.err and "/no/such/input" in run.err
    until(lambda: not jobs(), "the jobs to go")
