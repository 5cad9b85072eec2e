"""The model process: loads a model, then does batches of runs until its input closes.

Messages are pickles on what were its standard input and output. Each run is reported as it
ends, so that a crash or a timeout can be laid at the right run's door.
"""

import faulthandler
import os
import pickle
import signal
import sys
import time
from pathlib import Path
from typing import BinaryIO

from farm.core.outcome import CRASH, status_of
from farm.engine.model.calling import SUSPECT, Allowance, Batch, Caller, explain
from farm.engine.model.parcel import Parcel
from farm.errors import InputError


def main() -> None:
    orders, reports = _take_standard_streams()

    def report(message: object) -> None:
        reports.write(pickle.dumps(message))
        reports.flush()

    try:
        parcel: Parcel = pickle.load(orders)
        edited = parcel.watch()
        caller = Caller(parcel.open(Path(sys.argv[1])), parcel.open_objects(), parcel.kept)
    except InputError as error:
        return report(str(error))
    except BaseException as error:
        return report(explain(error))
    report(None)
    while orders.peek(1):  # type: ignore[attr-defined]
        batch: Batch = pickle.load(orders)
        if edited():  # The next process will use the parcel's own copies.
            report((SUSPECT, time.time(), 0.0, "The model's files keep changing."))
            return report(None)
        allowance = Allowance()
        for i in range(len(batch.seeds)):
            report(outcome := caller.outcome(*batch.run(i)))
            if status_of(outcome) in (SUSPECT, CRASH) or allowance.is_spent(outcome):
                break
        report(None)
    return None


def _take_standard_streams() -> tuple[BinaryIO, BinaryIO]:
    """Keep the two pipes for messages. The model reads nothing, and prints to standard error."""
    private = os.dup(0), os.dup(1)
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
        signal.signal(signal.SIGINT, signal.SIG_DFL)

        def let_go() -> None:
            for descriptor in private:
                os.dup2(nothing, descriptor, inheritable=False)

        # A forked copy that held the pipes would hide this process's death from the worker.
        os.register_at_fork(after_in_child=let_go)
    faulthandler.enable()
    return os.fdopen(private[0], "rb"), os.fdopen(private[1], "wb")
