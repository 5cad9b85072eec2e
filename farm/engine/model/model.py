"""The user's model on the coordinator: checked, described for the store, packed for workers."""

import dataclasses
import io
import linecache
import marshal
import os
import sys
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from farm import _siblings
from farm.core.names import beside
from farm.engine.model.calling import Objects, check_signature, defaults
from farm.engine.model.loading import load
from farm.engine.model.parcel import Parcel, cached, code_with_source
from farm.engine.model.sources import Sources, code_text, digest, own_file, own_roots, plain_text
from farm.errors import InputError, users_input

_MOST_BYTES = 200 * 2**20
_CACHED = type(cache(int))


class Model:
    """A function, a `simulators.Command`, or a reference to either from within `folder`."""

    def __init__(self, given: Callable[..., Any] | str, folder: Path | None = None) -> None:
        self.folder = (folder or Path()).resolve()
        self._reference = given if isinstance(given, str) else None
        self.function = load(given, self.folder) if isinstance(given, str) else given
        if not callable(self.function):
            raise InputError(
                f"The model is {repr(given)[:60]}, not a function. Give the function itself, "
                "without calling it."
            )
        self._sources = Sources(self.function)
        self.objects: Objects = {}
        self.kept: Path | None = None
        """Where runs' files are kept, if they are."""

    @classmethod
    def from_record(cls, record: Mapping[str, Any], store: Path) -> "Model":
        folder = store.resolve() / record["folder"]
        if "command" in record:
            return cls(_siblings.simulators.Command(**record["command"], folder=folder.resolve()))
        if "reference" in record:
            return cls(record["reference"], folder)
        raise InputError(
            f"The model of {store}, {record['name']}, was defined in a script or a notebook. "
            "Run that again to carry on, or give farm.replay the model."
        )

    @property
    def name(self) -> str:
        if command := self._command:
            program, *arguments = list(command.command)
            script = [each for each in arguments[:1] if Path(each) in command.needs()]
            return " ".join([Path(program).name, *script])
        return _name(self.function)

    def bind(self, point: Mapping[str, Any], store: Path, objects: Objects | None = None) -> None:
        """Check that the model takes such points, and keep a program's failures by the store."""
        self.objects = objects or {}
        if command := self._command:
            with users_input():
                command.check(point)
            keep = command.keep or beside(store, ".failed")
            self.function = dataclasses.replace(command, keep=keep)
        else:
            check_signature(self.function, self.name, list(point))

    def defaults(self) -> dict[str, Any]:
        """What the model takes for each factor that it can do without."""
        given = {} if self._command else defaults(self.function)
        return {name: value for name, value in given.items() if name not in ("rng", "seed")}

    def record(self, store: Path) -> dict[str, Any]:
        """What the store keeps: who the model is, and how to find it from the store's place."""
        folder = self.folder
        found: dict[str, Any]
        if command := self._command:
            settings = dataclasses.asdict(command)
            folder = Path(settings.pop("folder"))
            del settings["keep"]
            contents = [file.read_bytes() for file in self._command_files()]
            found = {"command": settings, "source": digest(repr(settings), *contents)}
        else:
            module = getattr(self.function, "__module__", None)
            found = {"module": module, "source": self._sources.digest}
            if self._reference:
                found["reference"] = self._reference
            elif importable := _reference_to(self.function):
                found["reference"], root = importable
                folder = root or folder
        try:
            found["folder"] = Path(os.path.relpath(folder, store.resolve())).as_posix()
        except ValueError:  # On another drive.
            found["folder"] = str(folder)
        return {"name": self.name, **found}

    def parcel(self) -> Parcel:
        objects = self._pickled(self.objects, "A level or fixed input of") if self.objects else None
        if command := self._command:
            files, settings = _contents(self._command_files()), dataclasses.asdict(command)
            return Parcel(
                Path(command.folder), files=files, command=settings, objects=objects, kept=self.kept
            )
        parcel = Parcel(
            self.folder,
            own_roots(),
            _contents(sorted(self._files())),
            objects=objects,
            kept=self.kept,
        )
        if self._reference:
            return dataclasses.replace(parcel, reference=self._reference)
        return dataclasses.replace(parcel, pickled=self._pickled(self.function, "The model"))

    def _files(self) -> set[Path]:
        """The user's modules that the model or its inputs need."""
        inputs = (each for levels in self.objects.values() for each in levels.values())
        return self._sources.files.union(*(Sources(each).files for each in inputs))

    @property
    def _command(self) -> "_siblings.simulators.Command | None":
        function = self.function
        return function if type(function) is _siblings.simulators.Command else None

    def _command_files(self) -> list[Path]:
        command = self._command
        return [Path(command.folder, name) for name in command.needs()] if command else []

    def _pickled(self, thing: Any, what: str) -> bytes:
        files = self._files()
        # A module that was loaded from a path cannot be imported by its name elsewhere.
        strays = [
            module
            for name, module in list(sys.modules.items())
            if name != "__main__"
            and own_file(module) in files
            and _root_of(name) is None
            and name not in cloudpickle.list_registry_pickle_by_value()
        ]
        for module in strays:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(pickled := io.BytesIO()).dump(thing)
            return pickled.getvalue()
        except Exception as error:
            raise InputError(
                f"{what} {self.name} cannot be sent to workers: {error}. Open files and "
                'connections inside the model, or use cluster="serial".'
            ) from None
        finally:
            for module in strays:
                cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the file's name and lines with code, so that tracebacks from workers show them."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            return code_with_source, (marshal.dumps(thing), linecache.getlines(thing.co_filename))
        if isinstance(thing, _CACHED) and not _is_importable(thing):
            return cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, cached_property):  # Before Python 3.12 it holds a lock.
            return cached_property, (thing.func,), {"attrname": thing.attrname}
        return super().reducer_override(thing)


def _is_importable(function: Any) -> bool:
    by_value = ("__main__", *cloudpickle.list_registry_pickle_by_value())
    return function.__module__ not in by_value and "<locals>" not in function.__qualname__


def _name(function: Any) -> str:
    if isinstance(function, partial):
        given = [plain_text(each) for each in function.args]
        given += [f"{key}={plain_text(each)}" for key, each in sorted(function.keywords.items())]
        arguments = ", ".join(given)
        return f"{_name(function.func)}({arguments if len(arguments) < 80 else digest(arguments)})"
    name = str(getattr(function, "__name__", type(function).__name__))
    return f"lambda {digest(code_text(function.__code__))[:6]}" if name == "<lambda>" else name


def _reference_to(function: Any) -> tuple[str, Path | None] | None:
    """How another process could import this function, and from which of the user's folders."""
    module_name, name = getattr(function, "__module__", ""), getattr(function, "__name__", "")
    module = sys.modules.get(module_name)
    if module_name == "__main__" or getattr(module, name, None) is not function:
        return None
    if file := own_file(module):
        root = _root_of(module_name)
        return (f"{module_name}:{name}", root) if root else (f"{file.name}:{name}", file.parent)
    if getattr(_siblings.simulators, name, None) is function:
        module_name = "simulators"
    return f"{module_name}:{name}", None


def _root_of(module_name: str) -> Path | None:
    """The folder on the import path from which one of the user's loaded modules is imported."""
    file = own_file(sys.modules[module_name])
    *packages, last = module_name.split(".")
    for root in own_roots():
        spec = PathFinder.find_spec(last, [str(root.joinpath(*packages))])
        if spec and spec.origin and Path(spec.origin).resolve() == file:
            return root
    return None


def _contents(files: list[Path]) -> dict[Path, tuple[bytes, int]]:
    """Files are taken smallest first. What does not fit must be on a shared file system."""
    found, room = {}, _MOST_BYTES
    for file in sorted(files, key=lambda file: file.stat().st_size):
        status = file.stat()
        room -= status.st_size
        if room >= 0:
            found[file] = file.read_bytes(), status.st_mode & 0o777
    return found
