"""A model as plain data, which a model process opens wherever it runs."""

import gc
import linecache
import marshal
import math
import os
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from farm import _siblings
from farm.engine.model.loading import load, make_importable


def code_with_source(marshalled: bytes, lines: list[str]) -> CodeType:
    code: CodeType = marshal.loads(marshalled)
    linecache.cache[code.co_filename] = len(lines), None, lines, code.co_filename
    return code


def cached(function: Callable[..., Any], settings: dict[str, Any]) -> Callable[..., Any]:
    """A function of a script under `functools.cache` again, which no pickle can hold."""
    maxsize: int | None = settings["maxsize"]
    return lru_cache(maxsize, bool(settings["typed"]))(function)


@dataclass(frozen=True)
class Parcel:
    """Exactly one of `reference`, `command` and `pickled` is set."""

    folder: Path
    """What the model's relative paths start from."""
    roots: list[Path] = field(default_factory=list)
    """The user's own folders on the import path."""
    files: dict[Path, tuple[bytes, int]] = field(default_factory=dict)
    """The content and the permissions of each file that the model needs."""
    reference: str | None = None
    command: dict[str, Any] | None = None
    pickled: bytes | None = None
    objects: bytes | None = None
    """The pickled levels and fixed inputs that are no plain values. They travel once."""
    kept: Path | None = None
    """Where runs' files are kept, if they are."""

    def open(self, scratch: Path) -> Callable[..., Any]:
        """Load the model in this process, which it takes over.

        The files are used where they are if they are there unchanged. Otherwise, on a worker
        that does not share them or after an edit, the parcel's copies go under `scratch`.
        """

        def moved(path: Path) -> Path:
            return path if self._in_place else scratch.joinpath(*path.parts[1:])

        if not self._in_place:
            self._unpack(moved)
        os.chdir(self.folder if self.folder.is_dir() else moved(self.folder))
        for root in reversed(self.roots):
            sys.path[:] = [entry for entry in sys.path if entry != str(moved(root))]
            make_importable(moved(root))
        if self.reference:
            return load(self.reference, moved(self.folder))
        if self.command:
            settings = {**self.command, "folder": moved(self.folder)}
            if not Path(settings["keep"]).parent.is_dir():
                settings["keep"] = None
            return _siblings.simulators.Command(**settings)
        assert self.pickled
        model: Callable[..., Any] = pickle.loads(self.pickled)
        # A model that hands a function of its script to multiprocessing needs it under its name.
        for each in gc.get_objects():
            if type(each) in (FunctionType, type) and getattr(each, "__module__", "") == "__main__":
                vars(sys.modules["__main__"])[each.__qualname__] = each
        return model

    def open_objects(self) -> Any:
        """Call it after `open`, since their classes may be the user's."""
        return pickle.loads(self.objects) if self.objects else {}

    def watch(self) -> Callable[[], bool]:
        """A quick test of whether files that are used in place have been edited since."""

        def stamps() -> list[int]:
            return [os.stat(file).st_mtime_ns if os.path.exists(file) else 0 for file in self.files]

        first, next_look = stamps(), 0.0 if self._in_place else math.inf

        def edited() -> bool:
            nonlocal next_look
            if (start := time.monotonic()) < next_look:
                return False
            changed = stamps() != first
            next_look = start + 50 * (time.monotonic() - start)  # Network file systems are slow.
            return changed

        return edited

    @cached_property
    def _in_place(self) -> bool:
        return self.folder.is_dir() and all(map(self._is_unchanged, self.files))

    def _is_unchanged(self, file: Path) -> bool:
        try:
            return file.read_bytes() == self.files[file][0]
        except OSError:
            return False

    def _unpack(self, moved: Callable[[Path], Path]) -> None:
        folders = {self.folder, *self.roots, *(file.parent for file in self.files)}
        for folder in folders:
            moved(folder).mkdir(parents=True, exist_ok=True)
        for file, (content, permissions) in self.files.items():
            moved(file).write_bytes(content)
            moved(file).chmod(permissions)
        # Data and compiled modules that lie beside the originals stay within reach.
        for folder in folders:
            with suppress(OSError):
                for entry in folder.iterdir():
                    if entry.name != "__pycache__" and not moved(entry).exists():
                        moved(entry).symlink_to(entry)
