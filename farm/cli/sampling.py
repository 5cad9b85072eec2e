"""The samples of a calibration, as a table that can be run as a design."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from farm.cli.terminal import Store, save_table, warn
from farm.errors import FarmError, InputError


def samples(
    store: Store,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .csv, .tsv or .xlsx, or -.")],
    count: Annotated[
        int | None, typer.Option("--count", "-n", min=1, help="How many; by default all.")
    ] = None,
) -> None:
    """Write a calibration's equally likely factor values, to run as a design.

    Example: farm samples flu.zarr samples.csv -n 100
    """
    from farm.result import open_store
    from farm.strategies.calibrate import Calibrate

    result = open_store(store)
    if not isinstance(strategy := result.strategy, Calibrate):
        raise InputError(
            f'The last strategy of {store} is no calibration. Run it with kind = "calibrate".'
        )
    found = replace(strategy, samples=max(count or 0, strategy.samples)).conclude(result.history)
    if not found.fits:
        raise FarmError(found.summary)
    warn(found.summary)
    save_table(found.samples[:count], file, store)
