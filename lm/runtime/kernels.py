"""What compiled loops share: their decorators, what makes their cache stale, and array types.

numba is imported only when something has to be compiled. Otherwise `machine_code.py` loads what it
made earlier, in a fraction of the time that the import would take.
"""

import hashlib
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, cached_property, partial, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from lm.runtime.arguments import kind_of
from lm.runtime.forking import compiling

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
UInt32s = NDArray[np.uint32]
UInt64s = NDArray[np.uint64]
Integers = NDArray[np.signedinteger[Any]]
Float32s = NDArray[np.float32]
Float64s = NDArray[np.float64]

MAX_INDEX = 2**31 - 1
"""The n-grams of one order, and the bytes of one line or vocabulary, are indexed with int32."""

int64 = cast(Callable[[Any], int], np.int64)
"""In a kernel, Python's `int` would leave an unsigned number unsigned."""

F = TypeVar("F", bound=Callable[..., object])

_CONSTANT = int, float, str, bytes, tuple, np.generic, np.ndarray
_SHARED = "kernels", "intrinsics", "compiler", "arguments", "machine_code"
_stamps: dict[str, str] = {}


class Deferred:
    """A function that kernels call. It is registered with numba when one of them is compiled."""

    def __init__(self, function: Callable[..., Any], register: str, *details: Any) -> None:
        """`register` names a function of `compiler.py`, which gets the other arguments."""
        update_wrapper(self, function)
        self._function, self._register, self._details = function, register, details
        self._stamp = _stamp(function)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> str:
        return self._function.__name__

    @cached_property
    def _numba_type_(self) -> Any:
        return getattr(_compiler(), self._register)(self._function, *self._details)


class Kernel(Deferred):
    """A compiled function, with machine code for each mix of argument kinds that it has seen."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        super().__init__(function, "as_kernel", options)
        self._options, self._entries = options, dict[Hashable, Callable[..., Any]]()

    def __call__(self, *arguments: Any) -> Any:
        return self.entry(*arguments)(*arguments)

    def entry(self, *examples: Any) -> Callable[..., Any]:
        """The machine code itself, which takes only arguments of the same kinds as these."""
        kinds = tuple(map(kind_of, examples))
        if kinds not in self._entries:
            with compiling:
                self._entries[kinds] = self._entries.get(kinds) or self._load(kinds, examples)
        return self._entries[kinds]

    def _load(self, kinds: Hashable, examples: Sequence[Any]) -> Callable[..., Any]:
        from lm.runtime.machine_code import CodeFile, can_load

        if not can_load():
            version = _digest(f"{self._stamp} {kinds}".encode())
            return _compiler().with_numbas_cache(self._function, self._options, version, examples)
        file = CodeFile(self._function, kinds, self._stamp)
        if entry := file.load():
            return entry
        _compiler().check_enabled()
        file.announce_compiling()
        return _compiler().compile_into(file, self._function, self._options, examples)


def kernel(function: F) -> F:
    """Compile on first use and cache on disk. Kernels release the GIL and check no bounds.

    One that returns an array makes the process import numba, so let the caller pass one to fill.
    """
    return cast(F, Kernel(function, nogil=True))


quick_kernel = partial(Kernel, nogil=False)
"""A kernel that keeps the GIL, which suits a microsecond's work and lets it read Python objects."""


def inlined(function: F) -> F:
    """A kernel's helper. It counts no references, so it cannot make arrays."""
    return cast(F, Deferred(function, "as_helper"))


def by_type(cases: Mapping[type, Any]) -> Callable[..., Any]:
    """A kernel's helper that stands for one of several, by the class of its first argument.

    The classes are named tuples or `np.ndarray`. Keep it in the module of its first case, unless
    it is private.
    """
    return Deferred(next(iter(cases.values())).__wrapped__, "as_choice", cases)


def _compiler() -> Any:
    return import_module("lm.runtime.compiler")


def _stamp(function: Callable[..., object]) -> str:
    """A hash of all that is compiled into the kernels of this function's module.

    That is its source, the modules whose helpers and kernels it imports, the constants that it
    imports, and the intrinsics.
    """
    if function.__module__ not in _stamps:
        parts = [_shared_source(), _source(Path(function.__code__.co_filename))]
        for name, value in function.__globals__.items():
            if callable(value) and not isinstance(value, type):
                parts.append(_stamps.get(getattr(value, "__module__", ""), "").encode())
            elif name.isupper() and isinstance(value, _CONSTANT):
                parts.append(_constant_bytes(value))
        _stamps[function.__module__] = _digest(b"".join(parts))
    return _stamps[function.__module__]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _constant_bytes(value: object) -> bytes:
    if isinstance(value, tuple):
        return b",".join(_constant_bytes(item) for item in value if isinstance(item, _CONSTANT))
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


@cache
def _shared_source() -> bytes:
    return b"".join(_source(Path(__file__).with_name(f"{name}.py")) for name in _SHARED)


def _source(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError:  # An install without its source, such as one in a zip file.
        return sys.modules["lm"].__version__.encode()
