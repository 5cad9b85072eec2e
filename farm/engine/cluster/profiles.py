"""Reads what `cluster=` and the `[cluster]` table say, and checks it before anything starts."""

import datetime
import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from farm.common.settings import check_keys
from farm.core.names import beside
from farm.engine.cluster.job_scripts import JobScripts, walltime
from farm.engine.cluster.settings import BATCH_SYSTEMS, KEYS, ClusterSettings
from farm.errors import InputError, suggest, users_input
from farm.files.toml import read_toml


def cluster_settings(cluster: Any, store: Path) -> ClusterSettings:
    if cluster is None:
        return ClusterSettings()
    if isinstance(cluster, Integral) or (isinstance(cluster, str) and cluster.isdigit()):
        cluster = {"workers": int(cluster)}
    elif cluster in ("serial", "local"):
        cluster = {"kind": cluster}
    elif isinstance(cluster, str) and _is_address(cluster):
        cluster = {"address": cluster}
    if isinstance(cluster, str | os.PathLike):
        return _from_profile(Path(cluster), store)
    if isinstance(cluster, Mapping):
        return _from_table(cluster, store)
    if getattr(cluster, "asynchronous", False):
        raise InputError("An asynchronous Dask client will not do. Give its scheduler's address.")
    if hasattr(cluster, "scheduler_address") or hasattr(cluster, "submit"):
        return ClusterSettings("scheduler", given=cluster)
    raise InputError(
        f'cluster = {cluster!r} will not do. Give a number of workers, "serial", a profile, '
        "or a Dask client, cluster or address."
    )


def _is_address(text: str) -> bool:
    return "://" in text or (":" in text and text.rpartition(":")[2].isdigit())


def _from_profile(path: Path, store: Path) -> ClusterSettings:
    profiles = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "simfarm")
    found = next((p for p in (path.expanduser(), profiles / f"{path}.toml") if p.is_file()), None)
    if found is None:
        raise InputError(
            f'There is no cluster profile "{path}", here or in {profiles}. Give a TOML file with '
            'a [cluster] table, a number of workers, "serial", or a scheduler\'s address.'
        )
    table = read_toml(found)
    with users_input(found):
        return _from_table(table.get("cluster", table), store)


def _as_text(value: Any, kind: str) -> Any:
    """Paths and times as a job script spells them. To TOML, 00:30:00 without quotes is a time."""
    if isinstance(value, datetime.time):
        value = datetime.timedelta(hours=value.hour, minutes=value.minute, seconds=value.second)
    if isinstance(value, datetime.timedelta):
        return walltime(kind, value.total_seconds())
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value) if isinstance(value, Path) else value


def _from_table(table: Any, store: Path) -> ClusterSettings:
    if not isinstance(table, Mapping):
        raise InputError("cluster should be a table. Write [cluster] above its settings.")
    rest = dict(table)
    kind = rest.pop("kind", "scheduler" if rest.keys() & KEYS["scheduler"][:2] else "local")
    if not isinstance(kind, str) or kind not in KEYS:
        raise InputError(f'There is no cluster of kind "{kind}". {suggest(str(kind), KEYS)}')
    if kind in BATCH_SYSTEMS:
        rest = {key.replace("-", "_"): _as_text(value, kind) for key, value in rest.items()}
        if "n_workers" in rest:
            rest["workers"] = rest.pop("n_workers")
    else:
        check_keys(rest, ("kind", *KEYS[kind]), f"The {kind} [cluster]")
    own = {key: rest.pop(key) for key in KEYS[kind] if key in rest}
    if kind == "scheduler" and not own.keys() & KEYS[kind][:2]:
        raise InputError("A running scheduler needs an address or a scheduler_file. Add one.")
    settings = ClusterSettings(kind, **own, options=rest, folder=beside(store, ".jobs"))
    if kind in BATCH_SYSTEMS:
        JobScripts(settings).example()
    return settings
