"""Reading files patiently, and writing them so that a power cut cannot undo it."""

import errno
import os
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TypeVar

PARTIAL = ".partial"
_PAUSES = (0.01, 0.1, 0.5, 2)
# Syncs are slow one by one and cheap together, above all over a network.
_AT_ONCE = 32
_T = TypeVar("_T")


def reading(path: Path, read: Callable[[BinaryIO], _T]) -> _T:
    """NFS fails a read when another host replaces the file meanwhile, so it is tried again."""
    for pause in _PAUSES:
        try:
            with path.open("rb") as file:
                return read(file)
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
            time.sleep(pause)
    with path.open("rb") as file:
        return read(file)


def read_whole(path: Path) -> bytes:
    return reading(path, lambda file: file.read())


def write_durably(path: Path, data: bytes) -> None:
    """Replace a file whole."""
    draft = path.with_name(path.name + PARTIAL)
    try:
        with draft.open("wb") as file:
            file.write(data)
            _sync(file)
        _replace(draft, path)
    except OSError:
        draft.unlink(missing_ok=True)
        raise
    sync_folder(path.parent)


def write_at(path: Path, offset: int, data: bytes) -> None:
    """Add to a file, past all that any reader trusts."""
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)
        _sync(file)


def write_all(files: Iterable[tuple[Path, bytes]]) -> None:
    together(partial(write_durably, *file) for file in files)


def together(writes: Iterable[Callable[[], None]]) -> None:
    """Do these at the same time, but hold only some of them in memory."""
    writes = iter(writes)
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        while some := list(islice(writes, _AT_ONCE)):
            others = [pool.submit(write) for write in some[1:]]
            some[0]()
            for other in others:
                other.result()


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        pass  # Windows and some network file systems cannot sync a folder.


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def _replace(new: Path, old: Path) -> None:
    for pause in _PAUSES:
        try:
            return os.replace(new, old)
        except PermissionError:  # Windows refuses while a reader has the file open.
            time.sleep(pause)
    return os.replace(new, old)
