"""The kinds of cluster, and the settings that each takes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from farm.common.settings import Count, Whole, check_fields

BATCH_SYSTEMS = ("slurm", "pbs", "sge", "lsf", "htcondor")
KEYS = {
    "local": ("workers", "threads", "dashboard"),
    "serial": (),
    "scheduler": ("address", "scheduler_file", "threads"),
    **dict.fromkeys(BATCH_SYSTEMS, ("workers", "jobs", "threads", "dashboard")),
}


@dataclass(frozen=True)
class ClusterSettings:
    kind: str = "local"
    workers: Count | None = None
    """Runs at a time."""
    jobs: Count | None = None
    threads: Count = 1
    """Cores for each run."""
    dashboard: Whole | None = None
    """A port on loopback."""
    address: str | None = None
    scheduler_file: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """dask-jobqueue's own settings."""
    given: Any = None
    """The user's own client or cluster."""
    folder: Path = Path()
    """For the jobs' logs and keys."""
    trial: bool = False
    """Whether to ask for one small job, and give up at its first failure."""

    def __post_init__(self) -> None:
        check_fields(self, skip=("given",))

    def to_json(self) -> dict[str, Any] | None:
        """The table to resume with. A scheduler that the caller holds will be gone by then."""
        if self.given is not None:
            return None
        chosen = {key: getattr(self, key) for key in ("kind", *KEYS[self.kind])}
        return {key: value for key, value in chosen.items() if value is not None} | self.options
