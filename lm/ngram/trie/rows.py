"""The type of the numbers that stand for n-grams.

They have 32 bits, unless an order has too many n-grams for that. Word ids always have 32 bits, and
so do rows that are counted from the start of a part, a bucket or a shard.
"""

from typing import Any

import numpy as np

from lm.runtime.kernels import Integers

Rows = Integers

ABSENT = -1
"""The row of an n-gram that is not listed."""

MAX_ROWS = 2**40 - 1
NARROW: type[np.signedinteger[Any]] = np.int32


def row_type(size: int) -> type[np.signedinteger[Any]]:
    """For the rows of a level of this size, and for the `starts` that point to them."""
    return np.int64 if is_wide(size) else NARROW


def is_wide(size: int) -> bool:
    return size > np.iinfo(NARROW).max
