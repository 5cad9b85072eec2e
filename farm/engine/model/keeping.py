"""Gives a run a folder, and sends what it prints there."""

import ctypes
import os
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from farm.core.names import PRINTED
from farm.core.outcome import UNSTORABLE
from farm.engine.model.returns import BadOutputError


@contextmanager
def run_folder(kept: Path | None, place: str | None) -> Iterator[Path]:
    """An empty folder. One that is not to be kept goes when the run ends."""
    if not kept or not place:
        with tempfile.TemporaryDirectory(prefix="simfarm-", ignore_cleanup_errors=True) as folder:
            yield Path(folder)
        return
    if not kept.is_dir():
        raise BadOutputError(
            f"{UNSTORABLE}A worker on {socket.gethostname()} cannot reach {kept}. To keep runs' "
            "files, put the store on a file system that the workers share."
        )
    shutil.rmtree(kept / place, ignore_errors=True)  # An earlier attempt's.
    (kept / place).mkdir(parents=True, exist_ok=True)
    yield kept / place


@contextmanager
def printing_into(folder: Path) -> Iterator[None]:
    """At the level of descriptors, so that compiled code, children and a crash are heard too."""
    with ExitStack() as stack:
        for descriptor, name in enumerate(PRINTED, 1):
            before = os.dup(descriptor)
            stack.callback(os.close, before)
            stack.callback(os.dup2, before, descriptor)
            with (folder / name).open("ab") as file:
                os.dup2(file.fileno(), descriptor)
        stack.callback(_flush)
        yield


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    with suppress(OSError, TypeError, AttributeError):
        ctypes.CDLL(None).fflush(None)  # C's own buffers.
