"""What compiled loops share: their decorators, their cache on disk, and their array types."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys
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

_DAMAGED_CACHE = OSError, EOFError, UnpicklingError

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F) -> F:
    """Compile on first use and cache on disk. Kernels release the GIL and check no bounds."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    try:
        compiled._cache = _QuickCache(function)  # Beside the source, or else in the user's cache.
    except RuntimeError:
        compiled._cache = _NoCache()
    return cast(F, compiled)


def inlined(function: F) -> F:
    """A kernel's helper. It counts no references, so it cannot make arrays.

    numba's cache notices changes to the kernel's own file only: after editing a helper that
    another file uses, delete the `*.nbi` files.
    """
    return cast(F, register_jitable(forceinline=True, _nrt=False, error_model="numpy")(function))


class _LabelledFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file of code says what it is. numba's index can name the wrong file after two processes
    have compiled at once, or after one was stopped between writing the index and the code.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, ((self._source_stamp, key), data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[1] if found and found[0] == (self._source_stamp, key) else None


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """What `cache=True` does, except that loading does not import numba's whole compiler and
    scipy.linalg, which takes longer than most commands do.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        name, stamp = self._impl.filename_base, self._impl.locator.get_source_stamp()
        self._cache_file = _LabelledFiles(self.cache_path, name, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        try:
            loaded = self._load_overload(sig, target_context)
        except _DAMAGED_CACHE:
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            _announce("compiling for this machine, which takes some seconds, the first time only")
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(*_DAMAGED_CACHE):  # A full disk costs only the time to compile again.
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), numba.config.BOUNDSCHECK


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("compiling; to do so only once, set NUMBA_CACHE_DIR to a folder you can write in")


@cache
def _announce(message: str) -> None:
    logging.getLogger("lm").info(f"lm: {message}")
