"""Finding the value at a rank, among more values than memory holds."""

from collections.abc import Callable, Iterable

import numpy as np

from lm.runtime.kernels import Int64s

_DIGIT_BITS = 16


def nth_smallest(parts: Callable[[], Iterable[Int64s]], rank: int) -> tuple[int, int]:
    """The key at this rank, from 0, and how many equal ones rank before it.

    Each pass over the parts settles 16 bits. No key may be negative. Floats that are not negative
    sort as their bits do, so they can be keys too.
    """
    prefix, digits = 0, 1 << _DIGIT_BITS
    for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
        counts = np.zeros(digits, np.int64)
        for keys in parts():
            leading = keys >> shift
            np.add.at(counts, leading[leading >> _DIGIT_BITS == prefix] % digits, 1)
        digit = int(counts.cumsum().searchsorted(rank, "right"))
        prefix, rank = prefix * digits + digit, rank - int(counts[:digit].sum())
    return prefix, rank
