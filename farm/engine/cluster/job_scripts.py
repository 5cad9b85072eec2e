"""Turns a `[cluster]` table into dask-jobqueue's jobs, and asks a batch system how one fares."""

import inspect
import math
import re
import shlex
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from farm.common.settings import Count, check_keys, checked
from farm.engine.cluster.settings import ClusterSettings
from farm.errors import InputError


class _System(NamedTuple):
    job_class: str
    query: str
    ended: str
    """Matches what `query` prints of a job that is over. A query that fails proves nothing."""


_SYSTEMS = {
    "slurm": _System("SLURMJob", "squeue -h -o %T(%r) -j", r"\A\s*\Z|Invalid job id"),
    "pbs": _System("PBSJob", "qstat -f", r"Unknown Job|has finished|job_state = [CF]"),
    "sge": _System("SGEJob", "qstat -j", r"do not exist"),
    "lsf": _System("LSFJob", "bjobs -noheader -o stat", r"DONE|EXIT|is not found"),
    "htcondor": _System("HTCondorJob", "condor_q -af JobStatus", r"\A\s*[34]?\s*\Z"),
}
_FOR_THE_SCHEDULER = ("scheduler_options", "security", "shared_temp_directory")
_OURS = ("self", "scheduler", "name", "protocol", "security", "base_class_kwargs")


class JobScripts:
    def __init__(self, settings: ClusterSettings) -> None:
        try:
            import cryptography  # noqa: F401
            import dask

            module = import_module(f"dask_jobqueue.{settings.kind}")
        except ImportError:
            raise InputError(
                f"A {settings.kind} cluster needs dask-jobqueue and cryptography. "
                "Install them, or simfarm's hpc extra."
            ) from None
        self._kind = settings.kind
        self._system = _SYSTEMS[settings.kind]
        self._job_class = getattr(module, self._system.job_class)
        known = {
            name
            for owner in (self._job_class, module.Job)
            for name in inspect.signature(owner.__init__).parameters
            if name not in _OURS
        }
        own = ("workers", "jobs", "threads", "dashboard", *_FOR_THE_SCHEDULER)
        check_keys(settings.options, [*own, *sorted(known)], f"The {settings.kind} [cluster]")

        def setting(name: str) -> Any:
            section = settings.options.get("config_name", settings.kind)
            return settings.options.get(name, dask.config.get(f"jobqueue.{section}.{name}", None))

        for name, example in (("cores", "8"), ("memory", '"16GB"')):
            if setting(name) is None:
                raise InputError(f"Say what each job asks for: add {name} = {example}, or so.")
        processes = checked("processes", setting("processes") or 1, Count)
        threads = checked("cores", setting("cores"), Count) // processes // settings.threads
        if not threads:
            raise InputError("A job has too few cores for one run in each process. Raise cores.")
        self.slots_per_job = processes * threads
        self.jobs = settings.jobs or math.ceil((settings.workers or 1) / self.slots_per_job)
        self.tls = checked("security", settings.options.get("security", True), bool)
        self.keys = Path(setting("shared_temp_directory") or settings.folder).expanduser().resolve()
        self.logs = Path(setting("log_directory") or settings.folder).expanduser().resolve()
        for key, folder in (("log_directory", self.logs), ("shared_temp_directory", self.keys)):
            if not re.fullmatch(r"[\w@+=:,./-]+", str(folder)):
                raise InputError(
                    f"A job script cannot name {folder}: dask-jobqueue quotes no path. "
                    f"Set {key} in [cluster] to a folder without spaces or signs."
                )
        self.scheduler_options = dict(setting("scheduler_options") or {})
        if not self.scheduler_options.keys() & {"host", "interface"}:
            self.scheduler_options["interface"] = setting("interface")
        arguments = [str(each) for each in setting("worker_extra_args") or ()]
        self.lifetime = _lifetime(settings.kind, setting("walltime"), " ".join(arguments))
        # A worker serves HTTP even without a dashboard, and without TLS.
        ours = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        ours += ["--preload", "farm.engine.cluster.job_worker"]
        self._options = {
            "job_name": "simfarm",
            "nanny": processes > 1,
            # -P keeps the user's files from hiding modules that Dask needs.
            "python": setting("python") or f"{shlex.quote(sys.executable)} -P",
            **{key: value for key, value in settings.options.items() if key in known},
            "processes": processes,
            "worker_extra_args": ["--nthreads", str(threads), *ours, *arguments],
        }

    def job(self, address: str, name: str, security: Any, logs: Path | None = None) -> Any:
        options = self._options | {"log_directory": str(logs or self.logs)}
        protocol = "tls" if security else None
        return self._job_class(address, name=name, security=security, protocol=protocol, **options)

    def example(self) -> str:
        """The script, with stand-ins for what is known only once the experiment starts."""
        security = self.security(self.keys / "keys-XXXX") if self.tls else None
        address = f"{'tls' if self.tls else 'tcp'}://SCHEDULER:PORT"
        # Making a job makes its log folder, and nothing may be written yet.
        with tempfile.TemporaryDirectory() as logs:
            try:
                script = self.job(address, "simfarm-0", security, Path(logs)).job_script()
            except (ValueError, TypeError, KeyError, AttributeError) as error:
                raise InputError(f"The {self._kind} [cluster] will not do: {error}") from None
        return str(script).replace(logs, str(self.logs))

    @staticmethod
    def security(folder: Path) -> Any:
        from distributed import Security

        files = {
            f"tls_{role}_{part}": str(folder / f"{part}.pem")
            for role in ("client", "scheduler", "worker")
            for part in ("cert", "key")
        }
        return Security(require_encryption=True, tls_ca_file=str(folder / "cert.pem"), **files)

    def state(self, job_id: str) -> str | None:
        """What the batch system says of a job, or None if the job is over."""
        try:
            answer = subprocess.run(
                [*self._system.query.split(), job_id], capture_output=True, text=True, timeout=60
            )
        except (OSError, subprocess.TimeoutExpired):
            return ""
        said = answer.stdout + (answer.stderr if answer.returncode or self._kind == "lsf" else "")
        return None if re.search(self._system.ended, said) else said.strip()


def _lifetime(kind: str, walltime: Any, arguments: str) -> float | None:
    from dask.utils import parse_timedelta

    limits = []
    if found := re.search(r"--lifetime[ =](\S+)", arguments):
        limits.append(float(parse_timedelta(found[1])))
    if found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime)):
        parts = [int(part) for part in found[2].split(":")]
        if found[1] or len(parts) == 3 or (kind == "lsf" and len(parts) == 2):
            units = [3600, 60, 1]
        else:
            units = [60, 1] if len(parts) == 2 or kind in ("slurm", "lsf") else [1]
        seconds = sum(part * unit for part, unit in zip(parts, units, strict=False))
        limits.append(86400 * int(found[1] or 0) + seconds)
    return min(filter(None, limits), default=None)
