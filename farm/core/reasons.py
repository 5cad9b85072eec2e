"""Why runs failed, with failures that differ only in their numbers taken together."""

import re
from collections.abc import Mapping
from typing import NamedTuple

_NUMBER = re.compile(r"-?\d[\d.e+-]*")


class Reason(NamedTuple):
    """`line` and `message` are those of the first of the runs."""

    line: str
    message: str
    runs: list[int]


def reasons(messages: Mapping[int, str]) -> list[Reason]:
    """From each failed run's message, the commonest reason first."""
    found: dict[str, Reason] = {}
    for run, message in sorted(messages.items()):
        line = _telling_line(message)
        found.setdefault(_NUMBER.sub("", line), Reason(line, message, [])).runs.append(run)
    return sorted(found.values(), key=lambda reason: -len(reason.runs))


def _telling_line(message: str) -> str:
    """The line of a failure's message that says most: a traceback's exception, else the first."""
    lines = message.strip().splitlines() or [""]
    if lines[0].startswith("Traceback"):
        frames = [i for i, line in enumerate(lines) if line.startswith('  File "')] or [0]
        lines = [line for line in lines[frames[-1] + 1 :] if not line.startswith(" ")] or lines
    return lines[0][:200]
