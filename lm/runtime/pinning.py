"""Passing many arrays to a kernel as one address, since unpacking each costs more than a lookup."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from lm.runtime.arguments import Address, kind_of
from lm.runtime.kernels import Kernel

_WORDS_PER_FIELD = 16  # numba describes an array in 5 words, and 2 more for each dimension.


def pin(items: Sequence[Any]) -> Address:
    """The items are named tuples of one kind. The address keeps them alive."""
    (kind,) = set(map(kind_of, items))
    memory = np.zeros(len(items) * _field_count(items[0]) * _WORDS_PER_FIELD, np.uint64)
    address = Address(memory.ctypes.data)
    address.items, address.memory, address.kind = items, memory, kind
    for i, item in enumerate(items):
        _put(address, i, item)
    return address


def _field_count(value: Any) -> int:
    return sum(map(_field_count, value)) if isinstance(value, tuple) else 1


@partial(Kernel, _nrt=False)
def _put(address: Any, i: int, item: Any) -> None:
    """It counts no references, so Python alone decides when the arrays are freed."""
    address[i] = item
