"""Commands that run the model."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from farm.cli.terminal import Store, say, warn
from farm.errors import FarmError, InputError

if TYPE_CHECKING:
    from farm.engine.launch import Launch

Budget = Annotated[int | None, typer.Option(help="The most runs that the store may hold.")]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="PROFILE",
        help='A file with a [cluster] table, a number of workers, "serial", or an address.',
    ),
]
Deadline = Annotated[str | None, typer.Option(help='When to stop: "8h", or "2030-01-31 18:00".')]
Timeout = Annotated[str | None, typer.Option(help='How long one run may take: "90", or "2h".')]
Retry = Annotated[bool, typer.Option("--retry", help="Do the failed runs again.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The experiment file.")],
    store: Annotated[Path | None, typer.Option(help="A store other than the file's.")] = None,
    budget: Budget = None,
    cluster: Cluster = None,
    deadline: Deadline = None,
    timeout: Timeout = None,
    retry: Retry = False,
    quiet: Quiet = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check all, print any job script, and run nothing.")
    ] = False,
    trial: Annotated[
        bool, typer.Option("--trial", help="Try the cluster with one small job, and do no run.")
    ] = False,
) -> None:
    """Run an experiment file, or carry on with its store.

    Example: farm run queue.toml --budget 800 --cluster slurm.toml
    """
    from farm.cli.experiment_file import prepare_file

    launch = prepare_file(
        file, store=store, budget=budget, cluster=cluster, deadline=deadline, timeout=timeout
    )
    if dry_run:
        _rehearse(launch)
    elif trial:
        launch.trial(say)
        say("The cluster is in order. No run was done.")
    else:
        _carry_out(launch, retry, quiet)


def resume(
    store: Store,
    budget: Budget = None,
    cluster: Cluster = None,
    deadline: Deadline = None,
    timeout: Timeout = None,
    retry: Retry = False,
    quiet: Quiet = False,
) -> None:
    """Carry on with the experiment in a store.

    Example: farm resume queue.zarr --budget 800
    """
    from farm import strategies
    from farm.api import prepare
    from farm.engine.model.model import Model
    from farm.store.reader import read_experiment

    stored = read_experiment(store)
    region = stored.region.to_json()
    if region.get("constraint_functions"):
        raise InputError(
            f"The constraints of {store} are Python functions, which a store cannot keep. "
            "Run the script again: the same call carries on."
        )
    launch = prepare(
        Model.from_record(stored.model, store),
        region["factors"],
        strategies.from_store(stored.strategy),
        store=store,
        cluster=cluster or stored.cluster,
        deadline=deadline,
        constraints=region["constraints"],
        budget=stored.budget if budget is None else budget,
        seed=stored.seed,
        timeout=stored.timeout if timeout is None else timeout,
        ratios=stored.ratios,
        outputs=stored.outputs,
        keep=stored.keep,
    )
    _carry_out(launch, retry, quiet)


def replay(
    store: Store,
    run: Annotated[int, typer.Argument(metavar="RUN", help="Its number, as `failures` lists it.")],
    debug: Annotated[bool, typer.Option("--debug", help="Open pdb where it fails.")] = False,
) -> None:
    """Do one run again in this process, with its own seed.

    The store is not changed.

    Example: farm replay queue.zarr 17 --debug
    """
    from farm import api
    from farm.engine.model.calling import explain

    try:
        outputs = api.replay(store, run)
    except FarmError:
        raise
    except Exception as error:
        warn(explain(error))
        if debug:
            import pdb

            pdb.post_mortem(error.__traceback__)
        raise typer.Exit(1) from None
    for name, value in outputs.items():
        shown = f"\n{value.to_series().to_string(max_rows=10)}" if hasattr(value, "dims") else None
        say(f"{name} = {shown or repr(value)}")


def _carry_out(launch: "Launch", retry: bool, quiet: bool) -> None:
    from farm.cli.findings import show_findings
    from farm.result import Result

    launch.retry, launch.progress = retry, not quiet
    ledger = launch.run(f"To resume: farm resume {shlex.quote(str(launch.store))}")
    result = Result(ledger, launch.store, launch.strategy)
    show_findings(result, getattr(launch.model.function, "exact", None))


def _rehearse(launch: "Launch") -> None:
    from farm.common.text import counted
    from farm.engine.cluster.settings import BATCH_SYSTEMS

    launch.check()
    if launch.cluster.kind in BATCH_SYSTEMS:
        from farm.engine.cluster.job_scripts import JobScripts

        scripts = JobScripts(launch.cluster)
        say(scripts.example())
        each = counted(scripts.slots_per_job, "run")
        warn(
            f"{counted(scripts.jobs, 'such job')} would be kept alive, each doing {each} at a time."
        )
    warn("The experiment is in order. Nothing was run.")
