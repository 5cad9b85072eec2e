"""Each batch system's own commands and words: how a job is submitted, looked up and cancelled.

dask-jobqueue only writes the scripts. It takes the first digits that a submission prints for the
job's id, asks about no job, and drops what `bsub` says of a rejection.
"""

import getpass
import itertools
import os
import re
import shlex
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple
from xml.etree import ElementTree

from farm.engine.cluster.commands import Commands, Said

Phase = Literal["queued", "running", "ended", "cancelled", "error", "hopeless"]
"""A job in "error" is stuck, though another might work. With a "hopeless" one, none would."""


class State(NamedTuple):
    phase: Phase
    reason: str = ""
    """In the batch system's own words."""
    name: str = ""


class Receipt(NamedTuple):
    ids: list[str]
    """What may be the new job's id, the likeliest first."""
    certain: bool


class NoAnswerError(Exception):
    """The batch system refused a command or did not answer. It holds what was said."""


class System:
    job_class: ClassVar[str]
    _announcement: ClassVar[str | None] = None
    """The system's own sentence about a new job. A site's wrapper may print anything around it."""
    _bare: ClassVar[str] = r"(\d+)"
    """A line that holds an id and nothing else."""

    def __init__(self, commands: Commands, example: Any) -> None:
        """`example` is one of dask-jobqueue's jobs, which knows the profile's extra arguments."""
        self._run, self._example = commands.run, example

    def submit(self, script: str) -> Receipt:
        said = self._send(script)
        announced = re.search(self._announcement or "(?!)", f"{said.out}\n{said.err}")
        if announced:  # A wrapper may fail after it has submitted the job.
            return Receipt([self._id(announced)], True)
        if not said.ok:
            raise NoAnswerError(said.words)
        lines = (re.fullmatch(self._bare, line.strip()) for line in said.out.splitlines())
        if ids := [self._id(line) for line in lines if line]:
            return Receipt(ids[::-1], False)
        raise ValueError((said.out + said.err).strip())

    def states(self, ids: Sequence[str]) -> dict[str, State]:
        """The state of all these jobs, from one query. A job of which it is unsure is left out."""
        raise NotImplementedError

    def cancel(self, ids: Sequence[str]) -> None:
        answers = [self._run(command) for command in self.cancellations(ids)]
        if failed := [said.words for said in answers if not said.ok]:
            raise NoAnswerError(failed[0])

    def cancellations(self, ids: Sequence[str]) -> list[list[str]]:
        return [[*shlex.split(self._example.cancel_command), *ids]]

    def _send(self, script: str) -> Said:
        with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
            file.write(script)
            file.flush()
            return self._run([*shlex.split(self._example.submit_command), file.name])

    def _id(self, found: re.Match[str]) -> str:
        return found[1]

    def _ask(self, *command: str) -> str:
        said = self._run(command)
        if not said.ok:
            raise NoAnswerError(said.words)
        return said.out


class Slurm(System):
    """A job on another cluster has the id "number;cluster", as `sbatch --parsable` gives it."""

    job_class = "SLURMJob"
    _announcement = r"Submitted batch job (\d+)(?: on cluster (\S+))?"
    _bare = r"(\d+)(?:;(\S+))?"
    _HOPELESS = re.compile(
        r"Partition(TimeLimit|Config|MinNodes|MaxNodes)|BadConstraints|DependencyNeverSatisfied"
        r"|Invalid(Account|QOS)|(QOS|Account)NotAllowed|QOSMin|(QOS|Assoc)Max\w*Per(Job|Node)"
    )
    _STUCK = re.compile(r"(?i)requeued.held|JobHoldMaxRequeue|REQUEUE_HOLD|SPECIAL_EXIT")
    _ENDED = re.compile(
        "BOOT_FAIL|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT"
    )

    def states(self, ids: Sequence[str]) -> dict[str, State]:
        found = dict.fromkeys(ids, State("ended"))
        for cluster in self._by_cluster(ids):
            # Asking by id fails outright once a lone job is forgotten, so ask by user.
            listing = self._ask(
                *("squeue", *self._on(cluster), "--noheader", "--all", "--states=all"),
                *(f"--user={_user()}", "--format=%i|%T|%r|%j"),
            )
            for number, state, reason, name in re.findall(
                r"(?m)^(\d+)\|(\w+)\|(.*?)\|(.*)$", listing
            ):
                if (job := f"{number};{cluster}".rstrip(";")) in found:
                    found[job] = self._state(state, "" if reason == "None" else reason, name)
        return found

    def cancellations(self, ids: Sequence[str]) -> list[list[str]]:
        return [
            ["scancel", *self._on(cluster), *numbers]
            for cluster, numbers in self._by_cluster(ids).items()
        ]

    def _state(self, state: str, reason: str, name: str) -> State:
        whole = f"{state}, {reason}" if reason else state
        if state == "CANCELLED":
            return State("cancelled", state, name)
        if self._ENDED.fullmatch(state):
            return State("ended", whole, name)
        if self._STUCK.search(whole):
            return State("error", whole, name)
        if state == "PENDING":
            return State("hopeless" if self._HOPELESS.match(reason) else "queued", reason, name)
        return State("running" if state == "RUNNING" else "queued", state, name)

    def _id(self, found: re.Match[str]) -> str:
        return ";".join(filter(None, found.groups()))

    @staticmethod
    def _by_cluster(ids: Sequence[str]) -> dict[str, list[str]]:
        numbers = defaultdict(list)
        for number, _, cluster in (each.partition(";") for each in ids):
            numbers[cluster].append(number)
        return numbers

    @staticmethod
    def _on(cluster: str) -> list[str]:
        return ["-M", cluster] if cluster else []


class GridEngine(System):
    job_class = "SGEJob"
    _announcement = r"Your job (\d+) \(.*\) has been submitted"

    def states(self, ids: Sequence[str]) -> dict[str, State]:
        # Naming the user and the states overrides what a .sge_qstat file may say of them.
        listing = self._ask("qstat", "-xml", "-u", _user(), "-s", "prs")
        document = re.search(r"(?s)<job_info.*</job_info>", listing)
        try:
            jobs = ElementTree.fromstring(document[0] if document else "").iter("job_list")
        except ElementTree.ParseError:
            raise NoAnswerError(f"qstat printed no list of jobs: {listing[:200]}") from None
        found = dict.fromkeys(ids, State("ended"))
        for job in jobs:
            number, letters, name = (
                job.findtext(key, "") for key in ("JB_job_number", "state", "JB_name")
            )
            if number in found:
                phase: Phase = "running" if "r" in letters else "queued"
                reason = "" if letters == "qw" else letters
                found[number] = State("error" if "E" in letters else phase, reason, name)
        if stuck := [number for number, state in found.items() if state.phase == "error"]:
            details = self._run(["qstat", "-j", ",".join(stuck)]).out
            for part in re.split(r"(?m)^(?=job_number:)", details):
                why = re.search(r"(?s)job_number:\s*(\d+).*?error reason\s*\d*:\s*([^\n]*)", part)
                if why and (state := found.get(why[1])):
                    found[why[1]] = state._replace(reason=f"{state.reason}, {why[2]}")
        return found


class Pbs(System):
    """PBS Professional, OpenPBS and Torque. Their `qsub` prints the id alone."""

    job_class = "PBSJob"
    _bare = r"(\d+(?:\.[A-Za-z][\w.-]*)?)"

    def states(self, ids: Sequence[str]) -> dict[str, State]:
        # It fails if any job is over, and still lists the others. A server may lengthen its name.
        said = self._run(["qstat", "-f", *ids])
        by_number = {each.partition(".")[0]: each for each in ids}
        found = {}
        for line in said.err.splitlines():
            over = re.search("Unknown Job|has finished", line) and re.search(r"\b\d+\b", line)
            if over and over[0] in by_number:
                found[by_number[over[0]]] = State("ended")
        for part in re.split(r"(?m)^Job Id: *", said.out.replace("\n\t", ""))[1:]:
            if job := by_number.get(re.split(r"\D", part, maxsplit=1)[0]):
                found[job] = self._state(dict(re.findall(r"(?m)^ +(\w+) = (.*)$", part)))
        if not found and not said.ok:
            raise NoAnswerError(said.words)
        return found

    @staticmethod
    def _state(job: dict[str, str]) -> State:
        letter, reason = job.get("job_state"), job.get("comment", "")
        phase: Phase = "running" if letter == "R" else "queued"
        if letter in ("C", "F"):
            phase = "ended"
        elif reason.startswith("Can Never Run"):
            phase = "hopeless"
        elif letter == "H":
            # The system also holds a job until those that it depends on are done.
            wanted = job.get("Hold_Types") in ("u", "o") or "depend" in job
            phase, reason = "queued" if wanted else "error", reason or "held"
        return State(phase, reason, job.get("Job_Name", ""))


class Lsf(System):
    job_class = "LSFJob"
    _announcement = r"Job <(\d+)> is submitted"
    _PHASES: ClassVar[dict[str, Phase]] = {"RUN": "running", "DONE": "ended", "EXIT": "ended"}

    def states(self, ids: Sequence[str]) -> dict[str, State]:
        fields = "jobid stat job_name pend_reason delimiter='|'"
        said = self._run(["bjobs", "-noheader", "-o", fields, *ids])
        forgotten = re.findall(r"Job <(\d+)> is not found", said.out + said.err)
        found = dict.fromkeys(forgotten, State("ended"))
        for job, state, name, why in re.findall(r"(?m)^(\d+)\|(\w+)\|(.*?)\|(.*)$", said.out):
            reason = why.strip("-; ") if state == "PEND" else state
            found[job] = State(self._PHASES.get(state, "queued"), reason, name)
        if not found and not said.ok:
            raise NoAnswerError(said.words)
        return found

    def _send(self, script: str) -> Said:
        if self._example.use_stdin:
            return self._run(shlex.split(self._example.submit_command), script)
        return super()._send(script)


class HtCondor(System):
    job_class = "HTCondorJob"
    _announcement = r"submitted to cluster (\d+)"
    _bare = r"(\d+)\.0 - \d+\.0"
    _PHASES: ClassVar[dict[str, Phase]] = {"2": "running", "3": "cancelled", "4": "ended"}
    _HELD = "5"
    # By the user, by the submit file, and while its input is spooled.
    _WANTED_HOLDS = ("1", "15", "16")

    def states(self, ids: Sequence[str]) -> dict[str, State]:
        extra = shlex.split(self._example.cancel_command)
        where = [
            word
            for option, value in itertools.pairwise(extra)
            if option in ("-name", "-pool")
            for word in (option, value)
        ]
        # Every word after -af is taken for an attribute, so the ids come first.
        attributes = "ClusterId", "JobStatus", "HoldReasonCode", "JobBatchName", "HoldReason"
        listing = self._ask("condor_q", *where, *ids, "-af:t", *attributes)
        found = dict.fromkeys(ids, State("ended"))
        for number, status, code, name, why in re.findall(
            r"(?m)^\s*(\d+)\t(\d)\t(.*?)\t(.*?)\t(.*)$", listing
        ):
            phase, reason = self._PHASES.get(status, "queued"), ""
            if status == self._HELD:
                phase, reason = "queued" if code in self._WANTED_HOLDS else "error", why.strip()
            found[f"{number}.0"] = State(phase, reason, name)
        return found

    def _id(self, found: re.Match[str]) -> str:
        return f"{found[1]}.0"


SYSTEMS: dict[str, type[System]] = {
    "slurm": Slurm,
    "pbs": Pbs,
    "sge": GridEngine,
    "lsf": Lsf,
    "htcondor": HtCondor,
}


def _user() -> str:
    """The account's own name: $USER may be left over from before `su`."""
    import pwd

    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return getpass.getuser()
