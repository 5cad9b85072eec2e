"""Small pieces of wording that messages, progress and reports share."""

import re
from collections.abc import Mapping, Sequence

DIGITS = 5
"""The significant digits with which a point is printed."""
ONE_STREAM = "All runs share one random stream, and the errors hold for it alone. Add replicates."
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def inert(text: str) -> str:
    """Text that cannot steer a terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text.replace("\r\n", "\n"))


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def listed(words: Sequence[str], most: int = 12, joint: str = ", ") -> str:
    rest = len(words) - most
    return joint.join(words[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def spelt(point: Mapping[str, object], digits: int = DIGITS) -> str:
    """A point as `a = 1, b = 2`."""
    shown = {k: f"{v:.{digits}g}" if isinstance(v, float) else v for k, v in point.items()}
    return listed([f"{k} = {v}" for k, v in shown.items()])


def duration(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
