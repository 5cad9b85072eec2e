"""How one run ended. Model processes import this, so it imports nothing."""

STATUSES = ("ok", "error", "timeout", "crash")
OK, ERROR, TIMEOUT, CRASH = range(4)

Outcome = tuple[int, float, float, dict[str, float] | str]
"""The status; the start, in Unix time; the seconds taken; and the outputs, or else the reason.

A plain tuple, since a million of them may cross two process boundaries.
"""


def status_of(outcome: Outcome) -> int:
    status, _, _, _ = outcome
    return status
