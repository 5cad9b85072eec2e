"""Finds the model that a reference such as "model.py:queue" names."""

import importlib
import importlib.util
import sys
import sysconfig
from collections.abc import Callable
from functools import reduce
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from farm import _siblings
from farm.engine.model.calling import explain
from farm.errors import InputError, suggest

_loading: list[str] = []


def refuse_while_loading() -> None:
    if _loading:
        raise InputError(
            f"{_loading[0]} starts an experiment when it is imported. "
            'Put that part under `if __name__ == "__main__":`.'
        )


def load(reference: str, folder: Path, what: str = "model") -> Callable[..., Any]:
    """The function or class in a file or a module; either may lie in `folder`."""
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise InputError(
            f'The {what} "{reference}" should name a file or a module and a function in it, '
            'as in "model.py:queue".'
        )
    is_file = source.endswith(".py")
    if is_file and not (folder / source).is_file():
        raise InputError(f"The {what}'s file {folder / source} does not exist. Check its path.")
    make_importable(folder)
    _loading.append(source)
    try:
        module = _run_file(folder / source) if is_file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"The {what} {reference} cannot be loaded:\n{explain(error)}") from None
    finally:
        _loading.pop()
    if source == "simulators" and not hasattr(module, name):
        module = _siblings.simulators if hasattr(_siblings.simulators, name) else module
    try:
        model = reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [key for key, each in vars(module).items() if callable(each) and key[0] != "_"]
        raise InputError(f'{source} has no "{name}". {suggest(name, known)}') from None
    if not callable(model):
        raise InputError(f"{reference} is not a function. Name the function that does one run.")
    return model


def make_importable(folder: Path) -> None:
    """Put `folder` ahead of installed packages, but behind the standard library.

    A model may well live in a file named queue.py or random.py, and Dask needs the real ones.
    """
    entry = str(folder.resolve())
    if entry not in sys.path:
        standard = sysconfig.get_path("stdlib")
        after = [
            i + 1
            for i, each in enumerate(sys.path)
            if each.startswith(standard) and "-packages" not in each
        ]
        sys.path.insert(max(after, default=0), entry)
    for name in _siblings.__all__:
        theirs = PathFinder.find_spec(name, [entry])
        loaded = getattr(sys.modules.get(name), "__file__", None)
        if theirs and not theirs.origin and loaded:  # A folder without an __init__.py.
            sys.modules[name].__path__.extend(theirs.submodule_search_locations or ())
        elif theirs and theirs.origin and loaded and Path(loaded) != Path(theirs.origin):
            # The user's own module needs the name. `farm` keeps its hold on the sibling.
            getattr(_siblings, name)
            for each in [key for key in sys.modules if key.partition(".")[0] == name]:
                del sys.modules[each]


def _run_file(file: Path) -> ModuleType:
    file = file.resolve()
    make_importable(file.parent)
    name = file.stem
    other = getattr(sys.modules.get(name), "__file__", None)
    if name in sys.stdlib_module_names or "." in name or (other and Path(other) != file):
        name = f"_model_{name.replace('.', '_')}"
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # Cached bytecode misses an edit made within a second that keeps the file's size.
    exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
    return module
