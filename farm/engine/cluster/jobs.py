"""Workers as batch jobs. The wanted number is kept alive, whatever ends them.

dask-jobqueue writes, submits and cancels the jobs. Its clusters are not used: `scale` never
replaces a lost job, `adapt` gives jobs up during a refit, and both hide a rejected submission.
"""

import asyncio
import hashlib
import itertools
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client, Scheduler, Security, SpecCluster

from farm.common.text import counted
from farm.engine.cluster.base import Cluster, dashboard_options, own_dask
from farm.engine.cluster.job_scripts import JobScripts
from farm.engine.cluster.settings import ClusterSettings
from farm.errors import FarmError

_MOST_STILLBORN = 3
_PATIENCE = 600
"""Seconds for which a batch system that has taken jobs before may refuse them."""
_HOPELESS = re.compile(r"Partition(TimeLimit|Config)|MaxWallDurationPerJob|BadConstraints")


@dataclass
class _Job:
    handle: Any
    next_look: float
    pause: float = 3.0
    connected: bool = False
    state: str = ""


class _Jobs(Cluster):
    def __init__(self, client: Client, scheduler: Scheduler, scripts: JobScripts, tls: Any) -> None:
        super().__init__(client)
        self.lifetime = scripts.lifetime
        self._scheduler, self._scripts, self._security = scheduler, scripts, tls
        self._jobs: dict[str, _Job] = {}
        self._numbers = itertools.count()
        self._stillborn = 0
        self._accepted: float | None = None
        self._next_try = 0.0

    def slots(self, ready: int) -> int:
        return max(ready, 1)

    def waiting(self, ready: int) -> str:
        queued = [job for job in list(self._jobs.values()) if not job.connected]
        reason = queued and re.fullmatch(r"PENDING(\((?!None).*\))", queued[0].state)
        text = f"{counted(len(queued), 'job')} waiting in the queue"
        return (f"{text} {reason[1]}" if reason else text) if queued else ""

    def tend(self, workers: Mapping[str, int], closed: threading.Event) -> None:
        names = {str(each.name) for each in list(self._scheduler.workers.values())}
        present = names | {name.rpartition("-")[0] for name in names}
        for name, job in list(self._jobs.items()):
            if closed.is_set():
                return
            if name in present:
                job.connected, self._stillborn = True, 0
            elif job.connected or self._has_ended(job):
                self._cancel(self._jobs.pop(name))
        while len(self._jobs) < self._scripts.jobs and time.monotonic() > self._next_try:
            if closed.is_set():
                return
            self._submit()

    def cancel_all(self) -> None:
        while self._jobs:
            self._cancel(self._jobs.popitem()[1])
        # A worker that loses its scheduler just before the job's signal can hang as it closes.
        end = time.monotonic() + 10
        while self._scheduler.workers and time.monotonic() < end:
            time.sleep(0.05)

    def _submit(self) -> None:
        name = f"simfarm-{next(self._numbers)}"
        address = self._scheduler.contact_address or self._scheduler.address
        handle = self._scripts.job(address, name, self._security)
        now = time.monotonic()
        try:
            asyncio.run(handle.start())
        except (RuntimeError, ValueError, OSError) as error:
            # Once jobs have been taken, a refusal may be a limit per user or a passing fault.
            if self._accepted and (self._jobs or now - self._accepted < _PATIENCE):
                self._next_try = now + 30
                self._accepted = now if self._jobs else self._accepted
                return
            said = str(error).rpartition("stderr:\n")[2].strip() or str(error)
            if isinstance(error, FileNotFoundError):
                said = f"there is no {error.filename} on this machine."
            raise FarmError(
                f"The batch system did not take the job: {said}\n"
                "Check the [cluster] table; `farm run --dry-run` prints the job script."
            ) from None
        self._accepted = now
        self._jobs[name] = _Job(handle, now + _Job.pause)

    def _has_ended(self, job: _Job) -> bool:
        """Whether a job that never connected is over. Batch systems are asked ever less often."""
        if time.monotonic() < job.next_look:
            return False
        state = self._scripts.state(job.handle.job_id)
        job.pause = min(1.5 * job.pause, 120)
        job.next_look = time.monotonic() + job.pause
        if state is not None:
            job.state = state
            if _HOPELESS.search(state):
                raise FarmError(
                    f"Job {job.handle.job_id} can never start: {state}. Ask for less in [cluster]."
                )
            return False
        # A job that was cancelled in the queue has no log, and says nothing about the script.
        if log := self._log(job):
            self._stillborn += 1
            if self._stillborn >= _MOST_STILLBORN:
                raise FarmError(
                    f"{self._stillborn} jobs in a row ended before their worker connected. {log}"
                )
        return True

    def _log(self, job: _Job) -> str:
        number = re.compile(rf"(?<!\d){re.escape(job.handle.job_id)}(?!\d)")
        # The folder of the keys lies here too, and its random name may hold the number.
        named = (each for each in self._scripts.logs.iterdir() if number.search(each.name))
        files = sorted(each for each in named if each.is_file())
        if not files:
            return ""
        text = "".join(file.read_text(errors="replace")[-1500:] for file in files).strip()
        return f"The log {files[0]} ends:\n\n{text}"

    def _cancel(self, job: _Job) -> None:
        self._accepted = time.monotonic()
        with suppress(OSError):
            asyncio.run(job.handle.close())


@contextmanager
def batch_jobs(settings: ClusterSettings) -> Iterator[Cluster]:
    scripts = JobScripts(settings)
    with ExitStack() as stack:
        stack.enter_context(own_dask())
        security = stack.enter_context(_keys(scripts, settings.folder)) if scripts.tls else None
        options = {
            "port": 0,
            **dashboard_options(settings),
            **scripts.scheduler_options,
            "protocol": "tls://" if security else "tcp://",
            "security": security,
        }
        try:
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": options}, security=security
            )
        except RuntimeError as error:
            raise FarmError(f"The scheduler cannot start: {error.__cause__ or error}") from None
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False, security=security))
        assert cluster.scheduler
        jobs = _Jobs(client, cluster.scheduler, scripts, security)
        stack.callback(jobs.cancel_all)
        yield jobs


@contextmanager
def _keys(scripts: JobScripts, owner: Path) -> Iterator[Security]:
    """Throwaway keys in a folder that only this user can read."""
    prefix = f"keys-{hashlib.sha256(bytes(owner)).hexdigest()[:8]}-"
    scripts.keys.mkdir(parents=True, exist_ok=True)
    for left_by_a_kill in scripts.keys.glob(f"{prefix}*"):
        shutil.rmtree(left_by_a_kill, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=prefix, dir=scripts.keys) as name:
        made = Security.temporary()
        for part, content in (("cert", made.tls_worker_cert), ("key", made.tls_worker_key)):
            file = Path(name, f"{part}.pem")
            file.touch(0o600)
            file.write_text(content)
        yield scripts.security(Path(name))
