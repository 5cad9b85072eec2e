"""Runs a batch system's commands, none of which may hang the farm or hide what it said."""

import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

# Seconds. A busy controller may take most of a minute to answer.
_PATIENCE = 120
# Seconds that a command still gets once the farm is stopping.
_PARTING = 15
# Users set these for their own listings. They would hide our jobs, or ask before cancelling.
_FILTERS = ("SQUEUE_", "SCANCEL_")


class Said(NamedTuple):
    ok: bool
    out: str
    err: str

    @property
    def words(self) -> str:
        return self.err.strip() or self.out.strip() or "It gave no reason."


class Commands:
    def __init__(self, stopping: threading.Event) -> None:
        self._stopping = stopping

    def run(self, command: Sequence[str], given: str = "") -> Said:
        """Run `command` with `given` as its input."""
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_FILTERS)}
        # Files, since a wrapper's child would hold a pipe open after the command has ended.
        with (
            tempfile.TemporaryFile("w+") as script,
            tempfile.TemporaryFile("w+", errors="replace") as out,
            tempfile.TemporaryFile("w+", errors="replace") as err,
        ):
            script.write(given)
            script.seek(0)
            try:
                # In a session of its own, so that Ctrl-C cannot cut off a new job's number.
                process = subprocess.Popen(
                    command,
                    stdin=script,
                    stdout=out,
                    stderr=err,
                    env=environment,
                    start_new_session=True,
                )
            except FileNotFoundError:
                return Said(False, "", f"There is no {command[0]} on this machine.")
            except OSError as error:
                return Said(False, "", f"{command[0]} cannot be run: {error.strerror}.")
            in_time = self._wait(process)
            out.seek(0)
            err.seek(0)
            late = "" if in_time else f"\n{command[0]} did not answer in time."
            return Said(process.returncode == 0, out.read(), err.read() + late)

    def _wait(self, process: "subprocess.Popen[bytes]") -> bool:
        end = time.monotonic() + _PATIENCE
        while time.monotonic() < end:
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
                return True
            if self._stopping.is_set():
                end = min(end, time.monotonic() + _PARTING)
        process.kill()
        process.wait()
        return False
