"""The seed of a run, which follows from the experiment's seed, the point and the replicate.

The pair is packed into 31 bits and scrambled by a bijection, so no two runs share a seed. This
is part of the store's format: a change here would change the runs that a resumed store adds.
"""

import numpy as np
from numpy.typing import NDArray

from farm.common.rows import Ints

_MASK = np.uint64(2**31 - 1)
_PAIR_BITS = 26


def run_seeds(seed: int, point: Ints, replicate: Ints, *, common: bool) -> Ints:
    """Seeds from 1 to 2³¹ − 1. With `common` random numbers the point plays no part."""
    keys = np.random.SeedSequence(seed).generate_state(4).astype(np.uint64)
    seeds = _scramble(_pack(np.zeros_like(point) if common else point, replicate), keys)
    # Many generators reject a seed of zero. No pair packs to zero, so its seed is free.
    seeds[seeds == 0] = _scramble(np.zeros(1, np.uint64), keys)
    return seeds.astype(np.int64)


def _pack(point: Ints, replicate: Ints) -> NDArray[np.uint64]:
    """Five bits say where the point's bits end; early points have more left for replicates."""
    width = np.frexp(point + 1)[1].astype(np.int64) - 1
    code = (replicate << width) + (point + 1 - (1 << width))
    packed = ((width + 1) << _PAIR_BITS) + code
    # Past (point + 1)·(replicate + 1) = 2²⁶ a pair may not fit, and is hashed into spare codes.
    hashed = (28 << _PAIR_BITS) + (point * 2654435761 + replicate) % ((4 << _PAIR_BITS) - 57)
    fits = (code < 1 << _PAIR_BITS) & (width <= _PAIR_BITS)
    return np.where(fits, packed, hashed).astype(np.uint64)


def _scramble(code: NDArray[np.uint64], keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for key in keys:
        code = ((code ^ key) * np.uint64(0x2C1B3C6D)) & _MASK
        code ^= code >> np.uint64(15)
    return code
