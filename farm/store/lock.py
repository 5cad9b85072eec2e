"""Lets one coordinator write to a store, on file systems with or without `flock`.

The lock is a file that names its owner and is rewritten every second. On the owner's host, the
process table says whether it lives; elsewhere, the beat does. An owner that was wrongly taken
for dead finds another's token before its next commit, and stops.
"""

import json
import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import psutil

from farm.errors import FarmError, InputError

LOCK = ".lock"
BEAT = 1.0
SILENCE = 15.0
"""Seconds without a beat after which an owner on another host counts as dead."""
# Seconds between attempts to read. NFS gives ESTALE when another host replaces an open file.
_REREADS = (0.01, 0.05, 0.2, 0.5)


def live_owner(store: Path) -> dict[str, Any] | None:
    """What the lock says, if its owner seems to be running. Does not wait for a beat."""
    try:
        owner = _read(store / LOCK)
    except OSError as error:
        raise FarmError(
            f"Cannot tell whether {store} is in use, since its lock cannot be read: "
            f"{error.strerror}. Try again."
        ) from None
    if not owner:
        return None
    if not _is_local(owner):
        return owner if time.time() - owner["time"] < 4 * SILENCE else None
    # A copy of a running store has its lock too.
    original = owner.get("inode") == store.stat().st_ino
    return owner if original and _process_lives(owner) else None


class Lock:
    def __init__(self, store: Path) -> None:
        self._progress: Mapping[str, Any] = {}
        self._store = store.resolve()
        self._file = self._store / LOCK
        self._owner = {
            "token": secrets.token_hex(8),
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "born": psutil.Process().create_time(),
        }
        self._released = threading.Event()
        self._beater = threading.Thread(target=self._keep_beating, daemon=True)

    def __enter__(self) -> Self:
        try:
            self._store.mkdir(parents=True, exist_ok=True)
            with _exclusive(self._store):
                self._refuse_if_owned()
                for leftover in self._store.glob(f"{LOCK}.*"):
                    leftover.unlink(missing_ok=True)
                self._beat()
        except OSError as error:
            raise FarmError(f"Cannot write to {self._store}: {error.strerror}.") from None
        self._beater.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._released.set()
        self._beater.join()
        if self._held():
            self._file.unlink(missing_ok=True)

    def publish(self, progress: Mapping[str, Any]) -> None:
        """Send this out with each beat, for those who follow the experiment."""
        self._progress = progress

    def check(self) -> None:
        if not self._held():
            raise FarmError(
                f"{self._store} was moved, or another coordinator has taken it over, "
                "so this one stops."
            )

    def _held(self) -> bool:
        for pause in (0, 0.1, 0.5, 2):  # A network file system may fail a read now and then.
            time.sleep(pause)
            with suppress(OSError):
                if owner := _read(self._file):
                    return bool(owner.get("token") == self._owner["token"])
        return False

    def _refuse_if_owned(self) -> None:
        owner = live_owner(self._store)
        if owner and (_is_local(owner) or self._still_beats(owner)):
            raise InputError(
                f"{self._store} is in use by process {owner['pid']} on {owner['host']}. "
                "Wait for it to end, or stop it."
            )

    def _still_beats(self, owner: dict[str, Any]) -> bool:
        """Watch the file rather than trust that two hosts' clocks agree."""
        end = time.monotonic() + SILENCE
        while time.monotonic() < end:
            time.sleep(BEAT / 4)
            # On NFS a file that is being replaced can seem to be missing, so look twice.
            if (now := _read(self._file) or self._read_later()) != owner:
                return bool(now)
        return False

    def _read_later(self) -> dict[str, Any]:
        time.sleep(BEAT / 2)
        return _read(self._file)

    def _beat(self) -> None:
        draft = self._store / f"{LOCK}.{self._owner['token']}"
        try:
            content = {**self._owner, "time": time.time(), "progress": self._progress}
            content["inode"] = self._store.stat().st_ino
            draft.write_text(json.dumps(content))
            draft.replace(self._file)
        finally:
            draft.unlink(missing_ok=True)

    def _keep_beating(self) -> None:
        while not self._released.wait(BEAT):
            with suppress(OSError):  # The next commit meets the same trouble, and explains it.
                if self._held():
                    self._beat()


def _read(file: Path) -> dict[str, Any]:
    """Empty if there is no lock, or only a garbled one. A read that fails says nothing of that."""
    for pause in (*_REREADS, None):
        try:
            owner = dict(json.loads(file.read_text()))
        except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
            return {}
        except OSError:
            if pause is None:
                raise
            time.sleep(pause)
        else:
            break
    return owner if owner.keys() >= {"host", "pid", "born", "time"} else {}


def _is_local(owner: Mapping[str, Any]) -> bool:
    return bool(owner["host"] == socket.gethostname())


def _process_lives(owner: Mapping[str, Any]) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        # Process numbers are reused, and a start time moves a little when the clock is set.
        same = abs(process.create_time() - owner["born"]) < 5
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.AccessDenied:
        return True
    except psutil.NoSuchProcess:
        return False


@contextmanager
def _exclusive(folder: Path) -> Iterator[None]:
    """Keep two newcomers from taking over at once, where the file system can."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
