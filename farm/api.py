"""Running an experiment, and one run of it again."""

import math
import os
import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from farm import strategies
from farm._siblings import designs
from farm.common.settings import Positive, checked
from farm.core.experiment import Experiment
from farm.core.names import KEPT, beside, check_factor_names
from farm.core.outputs import Output
from farm.core.strategy import Strategy
from farm.core.wording import plain
from farm.engine.cluster.profiles import cluster_settings
from farm.engine.launch import Launch
from farm.engine.model.loading import refuse_while_loading
from farm.engine.model.model import Model
from farm.engine.model.replaying import replay_run
from farm.errors import InputError, users_input
from farm.result import Result

Deadline = float | str | timedelta | datetime
_UNITS = {"s": 1, "min": 60, "m": 60, "h": 3600, "d": 86400}


def run(
    model: Callable[..., Any] | str,
    factors: Mapping[str, Any],
    strategy: Strategy | None = None,
    *,
    store: str | os.PathLike[str],
    budget: int | None = None,
    seed: int = 0,
    cluster: Any = None,
    timeout: float | str | timedelta | None = None,
    deadline: Deadline | None = None,
    constraints: str | Callable[..., Any] | Iterable[str | Callable[..., Any]] = (),
    ratios: Mapping[str, tuple[str, str]] | None = None,
    common_random_numbers: bool | None = None,
    retry: bool = False,
    progress: bool = True,
    outputs: Mapping[str, Output | str] | None = None,
    keep: bool = False,
    start_from: Any = None,
    defaults: Mapping[str, Any] | None = None,
) -> Result:
    """Run an experiment, or carry on with the one in `store`.

    Parameters
    ----------
    model
        Takes factors by name, and `rng` or `seed` if it wants; returns a number, a series, or
        a mapping of outputs. Also a `simulators.Command`, or a reference such as
        `"model.py:queue"`.
    factors
        Each name with `(low, high)`, a list of levels, a SciPy distribution, or a `Continuous`,
        `Integer` or `Choice`. Anything else, such as a number or a table, is a fixed input.
    strategy
        What to run; by default `Sequential()`. It may differ from the store's last.
    store
        The Zarr folder. Its factors may change from call to call, but not its model or its seed.
    budget
        The most runs that the store may hold, failed ones too.
    seed
        With a run's point and replicate, it decides the run's random stream.
    cluster
        None for this machine's cores; a number of workers; `"serial"` for this process; a Dask
        client, cluster or address; or a `[cluster]` table, as a mapping or a file.
    timeout
        How long one run may take: seconds, text such as `"2h"`, or a timedelta.
    deadline
        When to stop: seconds from now, text such as `"8h"`, a timedelta or a datetime.
    constraints
        Expressions such as `"arrival < service"`, or functions of factors, that points must meet.
    ratios
        Outputs that are ratios of sums, as in `{"wait": ("waits", "customers")}`.
    common_random_numbers
        Whether replicate r of every point shares a stream. It is fixed when the store is made,
        by default as the strategy prefers.
    retry
        Do the store's failed runs again, with their own seeds.
    progress
        Show progress on standard error.
    outputs
        Derived outputs, units and bounds, as in
        `{"peak": "max(infected)", "wait": farm.Output(unit="min", low=0)}`.
    keep
        Keep what each run prints, and what it writes to its `folder`, beside the store.
    start_from
        Other stores, results and tables, whose runs are taken over and count toward the budget.
    defaults
        The value that the model has for a factor when it is not given one, as in runs from before
        that factor was added. By default, the one in the model's signature.

    Examples
    --------
    >>> import farm, simulators
    >>> result = farm.run(simulators.mm1, {"load": (0.1, 0.9)}, budget=400, store="queue.zarr")
    >>> result.predict({"load": [0.85]})
    """
    refuse_while_loading()
    launch = prepare(
        Model(model),
        factors,
        strategy,
        store=store,
        cluster=cluster,
        deadline=deadline,
        constraints=constraints,
        common_random_numbers=common_random_numbers,
        budget=budget,
        seed=seed,
        timeout=timeout,
        ratios=ratios or {},
        outputs=outputs or {},
        start_from=start_from,
        defaults=defaults,
        keep=keep,
    )
    launch.retry, launch.progress = retry, progress
    return Result(launch.run("Make the same call again to resume."), launch.store, launch.strategy)


def prepare(
    model: Model,
    factors: Mapping[str, Any],
    strategy: Strategy | None,
    *,
    store: str | os.PathLike[str],
    cluster: Any = None,
    deadline: Deadline | None = None,
    timeout: Any = None,
    constraints: Any = (),
    common_random_numbers: bool | None = None,
    start_from: Any = None,
    defaults: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Launch:
    """Check what `run` or an experiment file gives. `settings` are the `Experiment`'s own."""
    if not isinstance(store, str | os.PathLike) or "://" in str(store) or not Path(store).name:
        raise InputError(f'store = {store!r} will not do. Name a folder, such as "study.zarr".')
    path = Path(store).expanduser()
    with users_input():
        region = designs.Region(factors, constraints)
        if region.constraints:
            region.sample(1, 0)
    check_factor_names(factors)
    if absent := region.absent():
        raise InputError(
            f'factor "{absent[0]}" holds a Python object, which a store cannot keep. '
            "Run the script again: the same call carries on."
        )
    # Irrational, so that a continuous factor does not pass for a whole number.
    point = region.scale(np.full((1, region.k), 1 / math.e))[0]
    model.bind(plain(region, point), path, region.objects)
    if strategy is None:
        strategy = strategies.from_settings({})
    if not isinstance(strategy, Strategy):
        raise InputError(
            f"strategy = {strategy!r} will not do. Give one such as farm.Sequential() or "
            'farm.Fixed("lhs", points=20).'
        )
    strategy = strategy.resolve(region)
    strategies.check_storable(strategy)
    where = cluster_settings(cluster, path)
    common = common_random_numbers
    experiment = Experiment(
        region,
        strategy.settings(),
        model.record(path),
        common_random_numbers=strategy.prefers_common_random_numbers if common is None else common,
        timeout=_seconds(timeout),
        cluster=where.to_json(),
        **settings,
    )
    model.kept = beside(path, KEPT) if experiment.keep else None
    launch = Launch(path, model, experiment, strategy, where, common, _moment(deadline))
    launch.start_from = start_from
    launch.defaults = checked("defaults", defaults or {}, dict[str, Any])
    return launch


def replay(
    store: str | os.PathLike[str],
    run: int,
    model: Callable[..., Any] | None = None,
    factors: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Do a stored run again in this process, with its own seed, and return its outputs.

    Whatever the model raises comes through, for a debugger to catch. A warning tells if the
    outputs differ from the stored ones. The store is not changed. Give `model` if it was defined
    in a script or a notebook, and `factors`, as for `run`, if they hold objects such as a table.
    """
    return replay_run(Path(store).expanduser(), run, model, factors or {})


def _seconds(span: Any) -> Any:
    """A span of time in seconds. Anything else is left for its own check."""
    if isinstance(span, str) and (
        found := re.fullmatch(r"([\d.]*\d) *(s|min|m|h|d)?", span.strip())
    ):
        with suppress(ValueError):
            return float(found[1]) * _UNITS[found[2] or "s"]
    return span.total_seconds() if isinstance(span, timedelta) else span


def _moment(deadline: Deadline | None) -> float:
    """The deadline in Unix time."""
    if deadline is None:
        return math.inf
    deadline = _seconds(deadline)
    if isinstance(deadline, str):
        try:
            deadline = datetime.fromisoformat(deadline)
        except ValueError:
            raise InputError(
                f'deadline = "{deadline}" will not do. Give a time span such as "90s", "30min", '
                '"8h" or "2d", or a moment such as "2030-01-31 18:00".'
            ) from None
    if isinstance(deadline, datetime):
        return deadline.timestamp()
    return time.time() + float(checked("deadline", deadline, Positive))
