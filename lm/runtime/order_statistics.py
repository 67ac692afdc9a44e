"""Ranking more values than memory holds, in several passes over them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from lm.runtime.kernels import Float32s, Int64s
from lm.runtime.workspace import Workspace, slices

_DIGIT_BITS = 16
_SAMPLED_PER_PASS = 1000
_BYTES_PER_SORTED = 12  # Two copies, and room for the error of the sample.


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


def ascending(
    parts: Callable[[], Iterable[Float32s]], most: int, space: Workspace
) -> Iterator[Float32s]:
    """Up to `most` finite values, sorted, a piece at a time.

    Each pass sorts those between two quantiles of a sample. A quantile may be most of the values,
    so those that equal it are only counted.
    """
    nothing, borders = np.empty(0, np.float32), list[float]()
    if (passes := len(space.windows(most, _BYTES_PER_SORTED))) > 1:
        step = max(1, most // (passes * _SAMPLED_PER_PASS))
        sample = np.sort(np.concatenate([nothing, *(part[::step].copy() for part in parts())]))
        borders = np.unique(sample[:: max(1, len(sample) // passes)]).tolist()
    for low, high in pairwise([-np.inf, *borders, np.inf]):
        between, equal = [nothing], 0
        for part in parts():
            between.append(part[(part > low) & (part < high)])
            equal += int(np.count_nonzero(part == high))
        values = np.concatenate(between)
        del between
        values.sort()
        yield from (values[rows].copy() for rows in slices(len(values)))
        del values
        yield from (np.full(rows.stop - rows.start, high, np.float32) for rows in slices(equal))
