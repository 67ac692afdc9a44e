"""The kinds of argument that kernels take. Each mix of kinds has machine code of its own."""

from collections.abc import Hashable, Sequence
from typing import Any, NoReturn

import numpy as np

_LAYOUTS = "ACFC"  # By numpy's two flags for contiguous arrays.
_SAME_TO_NUMBA: dict[type, Any] = {np.int64: int, np.float64: float, np.bool_: bool}


class PythonObject:
    """An example argument that stands for any object, which a quick kernel receives as it is."""


class Address(int):
    """The address of some items, which a kernel indexes like a list. `pinning.py` makes one."""

    items: Sequence[Any]
    memory: Any
    kind: Hashable

    def __reduce_ex__(self, _: Any) -> NoReturn:
        raise TypeError("an address means nothing to a copy, or in another process")


def kind_of(value: Any) -> Hashable:
    """Read-only arrays share the code of others, so never give one to a kernel that fills it."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, _LAYOUTS[value.flags.num & 3]
    if isinstance(value, tuple):
        return type(value), getattr(value, "_fields", None), *map(kind_of, value)
    if isinstance(value, Address):
        return "address", value.kind
    scalar_type: Any = type(value)
    return _SAME_TO_NUMBA.get(scalar_type, scalar_type)
