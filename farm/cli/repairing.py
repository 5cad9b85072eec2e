"""`farm repair`."""

import shlex

from farm.cli.terminal import Store, say
from farm.common.text import counted, listed


def repair(store: Store) -> None:
    """Keep all that is whole of a damaged store, and say what is lost.

    The store as it was is set aside. Resuming then redoes the lost runs, with their own seeds.

    Example: farm repair queue.zarr
    """
    from farm.store.repair import repair as mend

    done = mend(store.expanduser())
    if not done.faults:
        say(f"{store} is whole, with {counted(done.kept, 'run')}. Nothing was changed.")
        return
    say("Found:\n  " + listed(done.faults, 10, "\n  "))
    say(f"Kept {counted(done.kept, 'run')}.")
    if done.lost:
        numbers = listed([str(run) for run in done.lost])
        say(f"Lost {counted(len(done.lost), 'run')}: {numbers}. Later runs have moved up.")
    else:
        say("No run is lost.")
    if done.replanned:
        say("The strategy's latest plans are lost, so it will plan afresh from the runs.")
    say(f"The store as it was is in {done.aside}. Delete that when you no longer need it.")
    if done.redone:
        redo = f"To redo {counted(done.redone, 'lost run')} with the same seeds"
        say(f"{redo}, run the experiment again, or: farm resume {shlex.quote(str(store))}")
