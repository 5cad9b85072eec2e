"""Telling points apart, and drawing those that pass a test."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ._checks import Bools, Floats, warn

SEARCHED = 2**20  # points tried before a region is called empty
SEARCHED_CELLS = 2**26
_BATCH_CELLS = 2**22
_TRIAL = 2**12  # points after which a yield can be judged


def row_keys(values: Floats) -> NDArray[np.uint64]:
    """A 64-bit hash of each row, which sorts far faster than the rows do."""
    salts = np.arange(1, values.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (values + 0.0).view(np.uint64) + salts
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(multiplier)
    return np.asarray(bits.sum(axis=1, dtype=np.uint64))


def is_new(values: Floats, taken: Floats | None = None) -> Bools:
    """Which rows are neither among `taken` nor a repeat of an earlier row."""
    keys = row_keys(values if taken is None else np.vstack([taken, values]))
    return firsts(keys)[0][len(keys) - len(values) :]


def firsts(keys: NDArray[np.uint64]) -> tuple[Bools, NDArray[np.uint64]]:
    """Where each key first appears, and the keys in order. A stable sort would be far slower."""
    order = keys.argsort()
    ordered, first = keys[order], np.zeros(len(keys), dtype=bool)
    if len(keys):
        starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
        first[np.minimum.reduceat(order, starts)] = True
    return first, ordered


def sift(
    n: int,
    k: int,
    keep: Callable[[Floats], Floats],
    limit: int,
    rng: np.random.Generator,
    *,
    hasty: bool = False,
) -> Floats:
    """Up to `n` distinct rows that `keep` makes of the first `limit` or so Sobol points.

    If `hasty`, the search ends as soon as its yield shows that it would fall short.
    """
    from scipy.stats import qmc

    sequence = qmc.Sobol(k, seed=rng)
    tried = first = 1 << (n - 1).bit_length()
    found = keep(sequence.random(first))
    while len(found := found[is_new(found)]) < n and tried < limit:
        if hasty and tried >= _TRIAL and (len(found) + 1) * limit < n * tried:
            break
        batch = min(tried, max(_BATCH_CELLS // k, first))
        found = np.vstack([found, keep(sequence.random(batch))])
        tried += batch
    return found[:n]


def patience(n: int, k: int) -> int:
    """How many points to try in search of `n` feasible ones."""
    return max(min(SEARCHED, SEARCHED_CELLS // k), 64 * n)


def warn_if_short(found: int, n: int) -> None:
    if 0 < found < n:
        warn(
            f"So little of the region is allowed that only {found:,} of the {n:,} points wanted "
            "were found. Narrow the factors' ranges to the part that is allowed."
        )
