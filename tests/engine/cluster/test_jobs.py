"""When jobs are replaced, given up and cancelled, over hours of a clock that the test turns."""

from collections import Counter
from types import SimpleNamespace

import pytest

import farm
from farm.engine.cluster import jobs
from farm.engine.cluster.base import Member
from farm.engine.cluster.systems import NoAnswerError, Receipt, State

WORKS = "works"
BAD = State("ended", "FAILED, NonZeroExitCode")


class Site:
    """A batch system in which `fate(n)` says what becomes of the nth job."""

    def __init__(self, wanted, fate):
        self.now, self.fate, self.calls = 0.0, fate, Counter()
        self.queue, self.cancelled, self.submitted = {}, [], []
        self.limit, self.down, self.decoy = 10**6, False, None
        scripts = SimpleNamespace(jobs=wanted, lifetime=None, trial=False, log_of=lambda job: "")
        self.make = lambda: jobs.Jobs(None, scripts, self, lambda name: f"-J ours --name {name}")

    def _call(self, name):
        self.calls[name] += 1
        if self.down:
            raise NoAnswerError("Unable to contact the controller")

    def submit(self, script):
        self._call("submit")
        if len(self.queue) >= self.limit:
            raise NoAnswerError("QOSMaxSubmitJobPerUserLimit")
        job = str(len(self.submitted))
        self.queue[job] = script.split()[-1], self.fate(len(self.submitted))
        self.submitted.append(self.now)
        return Receipt([self.decoy, job], False) if self.decoy else Receipt([job], True)

    def states(self, ids):
        self._call("query")
        listed = {self.decoy: State("running", "", "theirs")}
        for job, (_, fate) in self.queue.items():
            listed[job] = (fate if isinstance(fate, State) else State("running"))._replace(
                name="ours"
            )
        return {job: listed.get(job, State("ended")) for job in ids}

    def cancel(self, ids):
        self._call("cancel")
        self.cancelled += ids
        self.queue = {job: each for job, each in self.queue.items() if job not in ids}

    def cancellations(self, ids):
        return [["scancel", *ids]]

    def pass_time(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.jobs.tend(
                {
                    name: Member(name, 1, 0, False, "" if fate == WORKS else fate, fate == WORKS)
                    for name, fate in self.queue.values()
                    if isinstance(fate, str)
                }
            )
        return self.jobs.waiting(0)


@pytest.fixture
def site(monkeypatch):
    def make(wanted, fate):
        made = Site(wanted, fate)
        monkeypatch.setattr(jobs, "time", SimpleNamespace(monotonic=lambda: made.now))
        made.jobs = made.make()
        return made

    return make


@pytest.mark.parametrize("bad", [BAD, State("error", "Eqw"), "It cannot load the model."])
def test_bad_nodes_stop_nothing_and_are_tried_ever_less_often_and_not_for_ever(site, bad):
    at = site(4, lambda n: bad if n else WORKS)
    assert "3 jobs failed, next try in" in at.pass_time(80)
    assert len(at.submitted) < 20
    assert "3 jobs failed, given up" in at.pass_time(5 * 3600)
    assert len(at.submitted) == 1 + 3 * 10
    assert "0" not in at.cancelled


def test_a_sound_job_is_replaced_at_once_however_often_it_ends(site):
    at = site(1, lambda n: WORKS)
    for _ in range(50):
        at.pass_time(2)
        at.queue.clear()
    assert len(at.submitted) == 50


def test_a_first_job_that_is_slow_to_start_outweighs_three_that_fail(site):
    at = site(4, lambda n: BAD if n else State("running"))
    assert "1 job running but not yet connected" in at.pass_time(800)
    with pytest.raises(farm.FarmError, match="none works"):
        at.pass_time(300)


@pytest.mark.parametrize(
    ("fate", "words", "tries"),
    [
        (BAD, "NonZeroExitCode", 3),
        (State("error", "Eqw, can't chdir"), "is stuck: Eqw, can't chdir", 3),
        (State("hopeless", "InvalidAccount"), "can never start: InvalidAccount", 1),
        (State("running"), "without connecting", 3),
        (State("cancelled"), "was cancelled", 6),
        ("No module named simpy", "simpy", 3),
    ],
)
def test_jobs_that_never_work_stop_it_with_the_reason(site, fate, words, tries):
    at = site(1, lambda n: fate)
    with pytest.raises(farm.FarmError, match=words):
        at.pass_time(4000)
    assert len(at.submitted) == tries


def test_a_spell_of_bad_jobs_is_sat_out_once_one_has_worked(site):
    at = site(1, lambda n: BAD if 1 <= n <= 5 else WORKS)
    at.pass_time(5)
    at.queue.clear()
    assert at.pass_time(600) == ""
    assert len(at.submitted) == 7


def test_one_query_and_one_cancellation_serve_all_jobs(site):
    at = site(500, lambda n: State("queued", "Priority"))
    assert at.pass_time(600) == "500 jobs waiting in the queue (Priority) for 10 min"
    at.jobs.cancel_all()
    assert (at.calls["query"] < 15, at.calls["cancel"], at.queue) == (True, 1, {})


def test_a_limit_on_submissions_is_shown_and_tried_again(site):
    at = site(4, lambda n: WORKS)
    at.limit = 1
    assert at.pass_time(3600) == "3 jobs refused (QOSMaxSubmitJobPerUserLimit)"
    assert at.calls["submit"] < 15
    at.limit = 4
    assert at.pass_time(700) == ""


def test_a_number_in_a_greeting_is_never_cancelled(site):
    at = site(2, lambda n: WORKS)
    at.decoy = "2024"
    at.pass_time(2)
    at.jobs.cancel_all()
    assert at.cancelled == ["0", "1"]


def test_a_controller_that_is_down_is_shown_and_the_jobs_that_stay_are_named(site):
    at = site(2, lambda n: State("queued"))
    at.pass_time(5)
    at.down = True
    assert "no answer from the batch system (Unable to contact" in at.pass_time(300)
    with pytest.raises(farm.FarmError, match="has not answered"):
        at.pass_time(400)
    assert len(at.submitted) == 2
    with pytest.warns(UserWarning, match=r"(?s)Unable to contact.*scancel 0 1"):
        at.jobs.cancel_all()
