"""Commands that read a store, running or not. None imports the model."""

import re
import sys
import time
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from farm.cli.terminal import (
    Decimal,
    Encoding,
    Json,
    Out,
    Sheet,
    Store,
    check_outside,
    save_table,
    say,
    say_json,
    say_table,
    warn,
)
from farm.common.text import counted, listed
from farm.core.names import PRINTED, beside
from farm.errors import InputError, suggest

if TYPE_CHECKING:
    from designs import Region
    from farm.result import Result

Derive = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=TEXT", help="An output to derive, as 'peak=max(ill)'; repeat it."),
]
Values = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[FACTOR=VALUES]...",
        help="A value, a list a,b,c, low:high:count, or 1..8. Lists are crossed.",
    ),
]
At = Annotated[Path | None, typer.Option(help="A table of points, a row each.")]
_LAST_LINES = 20


def status(
    store: Store,
    json: Json = False,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Show its progress until it stops.")
    ] = False,
) -> None:
    """Say how an experiment stands.

    Example: farm status queue.zarr --follow
    """
    from farm import strategies
    from farm.report import status as state
    from farm.store.reader import read_outline

    if follow:
        _follow(store)
    store = store.expanduser()
    outline = read_outline(store)
    varies = outline.experiment.region.k
    facts = state.outlined(outline, store) if varies else state.status(opened(store))
    if json:
        say_json(facts)
    else:
        say(state.describe(facts))
        if (
            outline.returned
            and strategies.from_store(outline.experiment.strategy).presentation.quick
        ):
            say(f"\n{opened(store).conclusion.summary}")


def predict(
    store: Store,
    values: Values = None,
    at: At = None,
    output: Annotated[str | None, typer.Option(help="One output rather than all.")] = None,
    out: Out = None,
    json: Json = False,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    derive: Derive = None,
    confidence: Annotated[
        float | None, typer.Option(help="Add the ends of intervals with this, such as 0.95.")
    ] = None,
    quantiles: Annotated[
        str | None, typer.Option(metavar="SHARES", help="Add quantiles of one run, as 0.5,0.9.")
    ] = None,
) -> None:
    """Predict the expected outputs, with standard errors.

    Without points, it predicts at a few across the region.

    Example: farm predict queue.zarr load=0.5,0.85
    """
    from farm.cli.findings import overview, predictions

    try:
        shares = None if quantiles is None else [float(each) for each in quantiles.split(",")]
    except ValueError:
        raise InputError(f'--quantiles "{quantiles}" is not a list such as 0.5,0.9.') from None
    result = opened(store, derive)
    reading = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    points = given_points(result, result.history.region, values, at, **reading)
    points = overview(result) if points is None else points
    frame = predictions(result, points, output, confidence=confidence, quantiles=shares)
    if out:
        save_table(frame, out, store)
    elif json:
        say_json(frame.to_dict("records"))
    else:
        say_table(frame)


def export(
    store: Store,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .csv, .tsv or .xlsx, or -.")],
    points: Annotated[
        bool, typer.Option("--points", help="A row per point, with means and standard errors.")
    ] = False,
    series: Annotated[
        list[str] | None,
        typer.Option(metavar="OUTPUT", help="A series to write; repeat it. By default, all."),
    ] = None,
    no_series: Annotated[
        bool, typer.Option("--no-series", help="Leave the series out: a row per run.")
    ] = False,
    derive: Derive = None,
) -> None:
    """Write the runs as a table: a row per run, or with series per run and step.

    Example: farm export queue.zarr runs.csv
    """
    from farm.tables.exporting import points_table, runs_table

    result = opened(store, derive)
    known = list(result.history.series)
    for name in series or ():
        if name not in known:
            raise InputError(f'There is no series "{name}". {suggest(name, known)}')
    chosen = [] if no_series else series or known
    save_table((points_table if points else runs_table)(result, chosen), file, store)


def report(
    store: Store,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The page; by default beside the store.")
    ] = None,
    derive: Derive = None,
) -> None:
    """Write the report: one HTML file that works offline.

    Example: farm report queue.zarr -o queue.html
    """

    result = opened(store, derive)
    out = out or beside(store, ".html")
    check_outside(out, store)
    warn("Fitting and drawing…")
    result.report(out)
    say(out)


def failures(
    store: Store,
    every: Annotated[bool, typer.Option("--all", help="Each run, not each reason once.")] = False,
    json: Json = False,
) -> None:
    """List the failed runs, with their tracebacks.

    Example: farm failures queue.zarr
    """
    from farm.result import open_store

    result = open_store(store)
    frame = result.failures
    names = result.history.region.names
    runs: list[dict[Any, Any]] = [
        {"run": run, "factors": dict(zip(names, values, strict=True)), **rest}
        for run, values, rest in zip(
            frame.index.tolist(),
            frame.iloc[:, :-1][names].to_numpy(dtype=object).tolist(),
            frame.iloc[:, -5:].to_dict("records"),
            strict=True,
        )
    ]
    if json:
        say_json(runs)
        return
    by_number = {each["run"]: each for each in runs}
    groups = (
        [[run] for run in by_number] if every else [each.runs for each in result.ledger.reasons()]
    )
    for run, *others in groups:
        first = by_number[run]
        where = ", ".join(f"{name} = {value}" for name, value in first["factors"].items())
        say(f"Run {first['run']} (seed {first['seed']}): {first['status']}. {where}")
        say("\n".join(f"  {line}" for line in first["message"].splitlines()))
        if others:
            numbers = listed([str(each) for each in others])
            say(f"  Likewise {counted(len(others), 'run')}: {numbers}")
        say()
    say(f"{len(runs):,} of {counted(len(result.ledger.runs), 'run')} failed.")


def files(
    store: Store,
    run: Annotated[int, typer.Argument(metavar="RUN", help="Its number.")],
) -> None:
    """Show where a run's files are kept, and the end of what it printed.

    Example: farm files queue.zarr 17
    """
    folder = opened(store).folder(run)
    say(folder)
    for file in sorted(each for each in folder.rglob("*") if each.is_file()):
        say(f"  {file.relative_to(folder)} ({counted(file.stat().st_size, 'byte')})")
    for file in (folder / name for name in PRINTED if (folder / name).is_file()):
        with file.open(errors="replace") as lines:
            if last := "".join(deque(lines, _LAST_LINES)).rstrip():
                say(f"\n{file.name} ends:\n{last}")


def opened(store: Path, derive: list[str] | None = None) -> "Result":
    from farm.result import open_store

    texts = {}
    for each in derive or ():
        name, equals, text = each.partition("=")
        if not equals or text.startswith("="):
            raise InputError(f'--derive "{each}" is not NAME=TEXT, as in peak=max(infected).')
        texts[name.strip()] = text
    result = open_store(store)
    return result.derive(**texts) if texts else result


def given_points(
    result: "Result", region: "Region", values: list[str] | None, at: Path | None, **reading: Any
) -> Any:
    """Those of the arguments, or of a table with the factors of `region`; None if neither is."""
    from farm.files.points import read_points

    if at and values:
        raise InputError("Give points either as FACTOR=VALUES or with --at, not both.")
    if at:
        return read_points(at, region, **reading)
    return _crossed(values, result) if values else None


def _follow(store: Path) -> None:
    from farm.store.lock import live_owner

    shown, terminal = "", sys.stderr.isatty()
    while owner := live_owner(store):
        if (line := owner["progress"].get("line", "")) != shown:
            print(
                f"\r{line}\x1b[K" if terminal else line,
                end="" if terminal else "\n",
                file=sys.stderr,
            )
            sys.stderr.flush()
            shown = line
        time.sleep(1)
    if terminal:
        print("\r\x1b[K", end="", file=sys.stderr)


def _crossed(arguments: list[str], result: "Result") -> Any:
    import numpy as np
    import pandas as pd

    from farm._siblings import designs

    lists: dict[str, list[Any]] = {}
    for argument in arguments:
        name, equals, text = argument.partition("=")
        if not equals:
            raise InputError(f'"{argument}" is not FACTOR=VALUES. For a table of points, use --at.')
        if name not in result.factors:
            raise InputError(f'There is no factor "{name}". {suggest(name, result.factors)}')
        lists[name] = text.split(",")
        if found := re.fullmatch(r"(-?\d{1,6})\.\.(-?\d{1,6})", text):
            lists[name] = list(range(int(found[1]), int(found[2]) + 1))
        if text.count(":") == 2 and not hasattr(result.factors[name], "levels"):
            low, high, count = text.split(":")
            try:
                lists[name] = np.linspace(float(low), float(high), min(int(count), 10**7)).tolist()
            except ValueError:
                raise InputError(f'"{text}" is not low:high:count, as in 0.1:0.9:5.') from None
            if isinstance(result.factors[name], designs.Integer):
                lists[name] = np.unique(np.round(lists[name])).tolist()
    if np.prod([len(each) for each in lists.values()], dtype=float) > 10**6:
        raise InputError("Those values cross to over a million points. Ask for fewer.")
    return pd.MultiIndex.from_product(list(lists.values()), names=list(lists)).to_frame(index=False)
