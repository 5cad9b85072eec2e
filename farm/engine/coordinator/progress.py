"""Live progress on standard error. It counts only runs that are in the store."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Ints
from farm.common.text import counted, duration
from farm.engine.pool import Workers

_REDRAW = 0.2


class _Mark(NamedTuple):
    time: float
    runs: int


class Progress:
    """A bar in a terminal, one line in a notebook, and plain log lines elsewhere."""

    def __init__(self, visible: bool, publish: Callable[[Mapping[str, Any]], None]) -> None:
        self._visible, self._publish = visible, publish
        self._point: Ints = np.empty(0, dtype=np.int64)
        self._failed: NDArray[np.bool_] = np.empty(0, dtype=bool)
        self._marks: deque[_Mark] = deque(maxlen=200)
        self._start = self._next_draw = self._next_log = time.monotonic()
        self._live: Any = None
        self._in_notebook = "ipykernel" in type(sys.stderr).__module__

    def __enter__(self) -> Self:
        if self._visible and sys.stderr.isatty():
            from rich.console import Console
            from rich.live import Live

            self._live = Live(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            with suppress(OSError):
                self._live.stop()
        elif self._visible and self._in_notebook:
            print(f"\r{'':<110}\r", end="", file=sys.stderr)

    def stored(self, point: Ints, failed: NDArray[np.bool_]) -> None:
        self._point, self._failed = point, failed

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next_draw

    def update(self, total: int | None, workers: Workers, deadline: float) -> None:
        """`total` is the number of runs that the store will end with, if that is known."""
        now = time.monotonic()
        self._next_draw = now + _REDRAW
        done = len(self._point)
        facts: dict[str, Any] = {
            "runs": done,
            "total": total,
            "points": int(np.count_nonzero(np.bincount(self._point))),
            "failed": int(self._failed.sum()),
            "workers": workers.ready,
            "busy": workers.busy,
            "seconds_left": self._seconds_left(now, done, total, deadline),
        }
        line = facts["line"] = _line(facts, workers.waiting)
        self._publish(facts)
        if self._visible:
            try:
                self._show(now, done, total, line)
            except OSError:  # Nobody is reading any more, which is no reason to stop.
                self._visible = False

    def _show(self, now: float, done: int, total: int | None, line: str) -> None:
        if self._live:
            self._draw(done, total, line)
        elif self._in_notebook:
            print(f"\r{line:<110}", end="", file=sys.stderr, flush=True)
        elif now >= self._next_log:
            # Often at first, and about once a minute in a long experiment.
            self._next_log = now + min(max((now - self._start) / 5, 1), 60)
            print(f"{time.strftime('%H:%M:%S')} {line}", file=sys.stderr, flush=True)

    def _seconds_left(
        self, now: float, done: int, total: int | None, deadline: float
    ) -> float | None:
        if not self._marks or done > self._marks[-1].runs:
            self._marks.append(_Mark(now, done))
        # The time up to the first result holds the wait for workers, so it does not count.
        then, before = self._marks[1 if len(self._marks) > 1 else 0]
        seconds = deadline - time.time()
        if total is not None and done > before:
            seconds = min(seconds, (total - done) * (now - then) / (done - before))
        return max(seconds, 0) if seconds < math.inf else None

    def _draw(self, done: int, total: int | None, line: str) -> None:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        row = Table.grid(padding=(0, 1))
        row.add_row(ProgressBar(total, done, width=12), Text(line))
        self._live.update(row)


def _line(facts: Mapping[str, Any], waiting: str) -> str:
    total = "" if facts["total"] is None else f"/{facts['total']:,}"
    parts = [
        f"{facts['runs']:,}{total} runs",
        counted(facts["points"], "point"),
        f"{facts['failed']:,} failed",
        facts["workers"] and f"{facts['busy']}/{facts['workers']} workers busy",
        waiting,
        facts["seconds_left"] is not None and f"{duration(max(facts['seconds_left'], 1))} left",
    ]
    return ", ".join(part for part in parts if part)
