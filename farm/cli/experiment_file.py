"""The experiment file, which says in TOML what `farm.run` takes."""

import dataclasses
from pathlib import Path
from typing import Any

from farm import strategies
from farm._siblings import simulators
from farm.api import prepare
from farm.common.settings import check_keys, checked
from farm.core.strategy import Strategy
from farm.engine.launch import Launch
from farm.engine.model.loading import load
from farm.engine.model.model import Model
from farm.errors import InputError, users_input
from farm.files.toml import read_toml

_SETTINGS = (
    "store",
    "budget",
    "seed",
    "timeout",
    "deadline",
    "constraints",
    "common_random_numbers",
    "keep",
    "start_from",
)
_TABLES = ("factors", "strategy", "ratios", "cluster", "outputs", "defaults")


def read_file(file: Path) -> dict[str, Any]:
    """The file's keys, once they are known to be the right ones."""
    if (file / "zarr.json").is_file():
        raise InputError(f"{file} is a store, not an experiment file. Try: farm resume {file}")
    table = read_toml(file)
    with users_input(file):
        check_keys(table, ("model", *_SETTINGS, *_TABLES), "The file")
        for name in (each for each in _TABLES if each != "cluster"):
            if not isinstance(table.setdefault(name, {}), dict):
                raise InputError(f"{name} should be a table. Write [{name}] above its keys.")
        for name in ("strategy", "cluster"):
            inside = table.get(name)
            if isinstance(inside, dict) and (strays := [k for k in _SETTINGS if k in inside]):
                raise InputError(
                    f'"{strays[0]}" stands under [{name}]. Move it to the top, above every table.'
                )
    return table


def prepare_file(file: Path, **overrides: Any) -> Launch:
    """The file's experiment. Overrides that are not None replace its keys."""
    table, folder = read_file(file), file.parent
    with users_input(file):
        store = checked("store", table.get("store", f"{file.stem}.zarr"), str)
        table["store"] = store if "://" in store else folder / Path(store).expanduser()
        if isinstance(cluster := table.get("cluster"), str) and (folder / cluster).is_file():
            table["cluster"] = folder / cluster
        if sources := table.get("start_from"):
            listed = sources if isinstance(sources, list) else [sources]
            table["start_from"] = [_source(each, folder) for each in listed]
        table |= {key: value for key, value in overrides.items() if value is not None}
        # The model comes first, since its file may define the strategy too.
        model = _model(table.pop("model", None), folder)
        return prepare(model, strategy=_strategy(table.pop("strategy"), folder), **table)


def _source(given: Any, folder: Path) -> Any:
    """A store or a table, whose path starts from the file's folder."""
    if isinstance(given, dict) and "table" in given:
        return given | {"table": _source(given["table"], folder)}
    return folder / Path(checked("start_from", given, str)).expanduser()


def _strategy(given: dict[str, Any], folder: Path) -> Strategy:
    """`kind` is a strategy's own, or a reference to its class such as "mine.py:Scatter"."""
    reference = str(given.get("kind"))
    if ":" not in reference:
        return strategies.from_settings(given, folder)
    found = load(reference, folder, "strategy")
    if not (isinstance(found, type) and issubclass(found, Strategy)):
        raise InputError(f"{reference} is no strategy. Name a subclass of farm.Strategy.")
    return found.from_settings({k: v for k, v in given.items() if k != "kind"}, folder)


def _model(given: Any, folder: Path) -> Model:
    if isinstance(given, str):
        return Model(given, folder)
    if not isinstance(given, dict) or "command" not in given:
        raise InputError(
            'There is no model. Add a line such as model = "model.py:queue" at the top, '
            "or a [model] table with a command."
        )
    check_keys(given, [each.name for each in dataclasses.fields(simulators.Command)], "[model]")
    where = folder / checked("folder", given.get("folder", "."), str)
    return Model(simulators.Command(**{**given, "folder": where}), folder)
