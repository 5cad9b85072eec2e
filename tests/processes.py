"""Real processes for tests to start, watch and kill."""

import json
import os
import secrets
import subprocess
import time
from contextlib import suppress

import numpy as np
import psutil
import xarray as xr


def until(condition, what, seconds=120):
    end = time.monotonic() + seconds
    while True:
        asked = time.monotonic()
        if answer := condition():
            return answer
        assert asked < end, f"gave up waiting for {what}"
        # Asking must leave the cores to what is waited for.
        time.sleep(min(0.05 + 10 * (time.monotonic() - asked), 0.5))


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def stored(store):
    """The number of runs in a store's last commit."""
    try:
        root = json.loads((store / "zarr.json").read_text())
    except FileNotFoundError:
        return 0
    return root["consolidated_metadata"]["metadata"]["status"]["shape"][0]


def runs_of(store):
    """A store's runs as plain xarray reads them, in a fixed order and without their times."""
    runs = xr.open_zarr(store).load()
    frame = runs.drop_dims(set(runs.dims) - {"run"}).to_dataframe().drop(columns="seconds")
    for name, series in runs.data_vars.items():
        if series.ndim > 1:  # Its bytes, without the padding that longer runs bring.
            frame[name] = [row[~np.isnan(row)].tobytes() for row in series.values]
    return frame.sort_values(["point", "replicate"]).reset_index(drop=True)


class Started:
    def __init__(self, arguments, folder, number):
        self._mark = secrets.token_hex(8)
        self._out, self._err = folder / f"out-{number}.txt", folder / f"err-{number}.txt"
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                arguments,
                cwd=folder,
                env={**os.environ, "STARTED_BY_TEST": self._mark},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def wait(self):
        return self.process.wait(180)

    def until(self, condition, what):
        def met():
            ended = self.process.poll() is not None
            answer = condition()
            assert answer or not ended, f"it ended before {what}:\n{self.err}"
            return answer

        return until(met, what)

    def family(self, having=""):
        """The live processes that descend from this one, orphans too."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                ours = process.environ().get("STARTED_BY_TEST") == self._mark
                if ours and having in " ".join(process.cmdline()) and not is_gone(process.pid):
                    found.append(process)
        return found

    def leaves_nothing(self):
        until(lambda: not self.family(), "every process to end", 30)
        return True

    def clean_up(self):
        for process in self.family():
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()
