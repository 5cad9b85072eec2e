"""Turns a `[cluster]` table into dask-jobqueue's jobs, and finds their logs."""

import inspect
import math
import re
import shlex
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from farm.common.settings import Count, check_keys, checked
from farm.engine.cluster.settings import ClusterSettings
from farm.engine.cluster.systems import SYSTEMS
from farm.errors import InputError

# A trial's job asks for so many seconds, and for its share of the memory but at least so much.
_TRIAL_SECONDS = 600
_TRIAL_BYTES = 10**9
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
        self.system, self.trial = SYSTEMS[settings.kind], settings.trial
        self._job_class = getattr(module, self.system.job_class)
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
        given = {key: value for key, value in settings.options.items() if key in known}
        if settings.trial:
            given |= _small(settings, setting, processes * threads)
            processes = threads = 1
        self.processes, self.slots_per_job = processes, processes * threads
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
        # dask-jobqueue heeds the older name only if it is given nothing under the newer.
        arguments = [str(each) for each in setting("worker_extra_args") or setting("extra") or ()]
        self.lifetime = _lifetime(settings.kind, setting("walltime"), " ".join(arguments))
        # A worker serves HTTP even without a dashboard, and without TLS.
        ours = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        ours += ["--preload", "farm.engine.cluster.job_worker"]
        self._options = {
            "job_name": "simfarm",
            "nanny": processes > 1,
            # -P keeps the user's files from hiding modules that Dask needs.
            "python": setting("python") or f"{shlex.quote(sys.executable)} -P",
            **given,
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

    def log_of(self, job_id: str) -> str:
        """A sentence with the end of a job's log, or with where it is missing."""
        number = re.compile(rf"(?<!\d){re.split('[.;]', job_id)[0]}(?!\d)")
        try:
            # The folder of the keys lies here too, and its random name may hold the number.
            named = [each for each in self.logs.iterdir() if number.search(each.name)]
            texts = {each: _end_of(each) for each in sorted(named, reverse=True) if each.is_file()}
        except OSError:
            texts = {}
        if text := "\n".join(filter(None, texts.values())):
            return f"The log {[each for each in texts if texts[each]][-1]} ends:\n\n{text}"
        return f"Its log in {self.logs} is missing or empty. Can the node write there?"


def walltime(kind: str, seconds: float) -> str:
    """A duration as this batch system writes it."""
    if kind == "lsf":
        return "{:02}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))
    minutes, rest = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{rest:02}"


def _small(settings: ClusterSettings, setting: Callable[[str], Any], slots: int) -> dict[str, Any]:
    """What a job for one run asks for, which the queue may fit in soon."""
    from dask.utils import parse_bytes

    memory = parse_bytes(setting("memory"))
    small = {"cores": settings.threads, "memory": min(max(memory // slots, _TRIAL_BYTES), memory)}
    if (_lifetime(settings.kind, setting("walltime"), "") or 0) > _TRIAL_SECONDS:
        return small | {"walltime": walltime(settings.kind, _TRIAL_SECONDS)}
    return small


def _end_of(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - 1500, 0))
        return file.read().decode(errors="replace").strip()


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
