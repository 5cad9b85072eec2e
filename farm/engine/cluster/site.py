"""The scheduler to which batch jobs connect: its address, its keys, and the sockets it needs."""

import hashlib
import shutil
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client, Scheduler, Security, SpecCluster

from farm.engine.cluster.addresses import own_address
from farm.engine.cluster.base import Cluster, dashboard_options, own_dask
from farm.engine.cluster.commands import Commands
from farm.engine.cluster.job_scripts import JobScripts
from farm.engine.cluster.jobs import Jobs
from farm.engine.cluster.settings import ClusterSettings
from farm.errors import FarmError

# A worker holds one socket for its tasks and one for its heartbeat, and a third to get the model.
_SOCKETS = 3
# Open files that the store, Python and the batch system's commands may need.
_OTHER_FILES = 100


@contextmanager
def batch_jobs(settings: ClusterSettings, stopping: threading.Event) -> Iterator[Cluster]:
    scripts = JobScripts(settings)
    with ExitStack() as stack:
        stack.enter_context(own_dask())
        _check_open_files(scripts.jobs * scripts.processes)
        security = stack.enter_context(_keys(scripts, settings.folder)) if scripts.tls else None
        options = {
            "port": 0,
            **dashboard_options(settings),
            **scripts.scheduler_options,
            "protocol": "tls://" if security else "tcp://",
            "security": security,
        }
        if not any(options.get(key) for key in ("host", "interface", "contact_address")):
            options["host"] = own_address()
        try:
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": options}, security=security
            )
        except RuntimeError as error:
            raise FarmError(f"The scheduler cannot start: {error.__cause__ or error}") from None
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False, security=security))
        scheduler = cluster.scheduler
        assert scheduler
        address = scheduler.contact_address or scheduler.address
        system = scripts.system(Commands(stopping), scripts.job(address, "simfarm", security))
        jobs = Jobs(
            client, scripts, system, lambda name: scripts.job(address, name, security).job_script()
        )
        stack.callback(_let_workers_leave, scheduler)
        stack.callback(jobs.cancel_all)
        yield jobs


def _check_open_files(workers: int) -> None:
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 < limit < (needed := _SOCKETS * workers + _OTHER_FILES):
        warnings.warn(
            f"{workers:,} workers need about {needed:,} open files here, but the hard limit is "
            f"{limit:,}, so some will fail to connect. Ask for fewer jobs with more cores each.",
            stacklevel=1,
        )


def _let_workers_leave(scheduler: Scheduler) -> None:
    """A worker that loses its scheduler just before the job's signal can hang as it closes."""
    end = time.monotonic() + 10
    while scheduler.workers and time.monotonic() < end:
        time.sleep(0.05)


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
