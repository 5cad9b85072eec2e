"""Ends a model process and all that it has started, when the worker says so or dies.

As a program, it waits for its standard input to close. Being a process of its own, it still acts
when the worker is killed outright and the model holds the GIL.
"""

import os
import shutil
import signal
import sys
from contextlib import suppress

MARK = "SIMFARM_MODEL_PROCESS"
"""An environment variable that a model process hands down, by which strays are found."""


def kill_family(pid: int, mark: str) -> None:
    """Kill the process group `pid`, and descendants that have left it or lost their parent."""
    import psutil

    family = []
    with suppress(psutil.Error):
        leader = psutil.Process(pid)
        if leader.environ().get(MARK) == mark:
            family = [leader, *leader.children(recursive=True)]
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for process in [*family, *psutil.process_iter()]:
        with suppress(psutil.Error, OSError):
            if process in family or process.environ().get(MARK) == mark:
                process.kill()


def main() -> None:
    pid, mark, scratch = sys.argv[1:]
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    sys.stdin.buffer.read()
    kill_family(int(pid), mark)
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main()
