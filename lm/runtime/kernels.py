"""What compiled loops share: their decorators, what makes their cache stale, and array types."""

import hashlib
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
UInt64s = NDArray[np.uint64]
Integers = NDArray[np.signedinteger[Any]]
Float32s = NDArray[np.float32]
Float64s = NDArray[np.float64]

MAX_INDEX = 2**31 - 1
"""The n-grams of one order, and the bytes of one line or vocabulary, are indexed with int32."""

F = TypeVar("F", bound=Callable[..., object])

_CONSTANT = int, float, str, bytes, tuple, np.generic, np.ndarray
_stamps: dict[str, str] = {}


def kernel(function: F) -> F:
    """Compile on first use and cache on disk. Kernels release the GIL and check no bounds."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    stamp = _stamp(function)
    # The first way uses numba's private classes, which any release may change.
    with suppress(Exception):
        from lm.runtime.kernel_cache import with_quick_cache

        return cast(F, with_quick_cache(numba.njit(**options)(function), stamp, _announce))
    with suppress(Exception):
        # numba names its cache files after the function, so another stamp is another file.
        function.__qualname__ += f"_{stamp}_{numba.config.BOUNDSCHECK}"
        return cast(F, numba.njit(cache=True, **options)(function))
    _announce("compiling; to do so only once, set NUMBA_CACHE_DIR to a folder you can write in")
    return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """A kernel's helper. It counts no references, so it cannot make arrays."""
    _stamp(function)
    return cast(F, register_jitable(forceinline=True, _nrt=False, error_model="numpy")(function))


def _stamp(function: Callable[..., object]) -> str:
    """A hash of all that is compiled into the kernels of this function's module.

    numba itself notices changes to a kernel's own file only. This also covers the modules whose
    helpers and kernels it imports, the constants that it imports, and the intrinsics.
    """
    if function.__module__ not in _stamps:
        digest = hashlib.sha256(_shared_source() + _source(Path(function.__code__.co_filename)))
        for name, value in function.__globals__.items():
            if callable(value) and not isinstance(value, type):
                digest.update(_stamps.get(getattr(value, "__module__", ""), "").encode())
            elif name.isupper() and isinstance(value, _CONSTANT):
                digest.update(_constant_bytes(value))
        _stamps[function.__module__] = digest.hexdigest()[:16]
    return _stamps[function.__module__]


def _constant_bytes(value: object) -> bytes:
    if isinstance(value, tuple):
        return b",".join(_constant_bytes(item) for item in value if isinstance(item, _CONSTANT))
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


@cache
def _shared_source() -> bytes:
    return _source(Path(__file__)) + _source(Path(__file__).with_name("intrinsics.py"))


def _source(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError:  # An install without its source, such as one in a zip file.
        return sys.modules["lm"].__version__.encode()


@cache
def _announce(message: str) -> None:
    logging.getLogger("lm").info(f"lm: {message}")
