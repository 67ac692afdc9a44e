"""Keeping a kernel's machine code on disk, and running it again without importing numba.

The code calls helpers in three of numba's C extensions. Those are loaded on their own, and
linked to it. This relies on numba's private parts. If they have changed, the kernels still run,
but start slowly, and a warning says so. The tests treat that warning as an error.
"""

import builtins
import ctypes
import hashlib
import logging
import os
import pickle
import sys
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite

from lm.errors import warn
from lm.runtime import compiling_ahead
from lm.runtime.cache_folders import can_save_in, is_protected, kernel_folders
from lm.runtime.object_files import ObjectFile

_SETTINGS = "BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT"
"""Those of numba's environment variables that change its code."""
_PROCESSOR = "vendor_id", "cpu family", "model", "flags", "CPU implementer", "CPU part", "Features"
"""The fields of /proc/cpuinfo that say what code a processor runs, for x86 and for ARM."""
_REMEDY = "set LM_KERNEL_CACHE=numba to use numba's own cache"
COMPILING_ONCE = "compiling for this machine, which takes some seconds, the first time only"
COMPILING_ALWAYS = (
    "compiling; to do so only once, set NUMBA_CACHE_DIR to a folder that you can write in, and "
    "other users cannot"
)


class Code(NamedTuple):
    object_file: bytes
    entry: str
    """The symbol of the function that Python calls."""
    environment: str
    """The symbol of that function's pointer to the `constants`."""
    constants: list[Any]


class CodeFile:
    """The cached code of one function, for one mix of argument kinds and for this machine."""

    def __init__(self, function: Callable[..., Any], kinds: Hashable, stamp: str) -> None:
        self._function, self._stamp = function, stamp
        self._source = source = Path(function.__code__.co_filename)
        self._label = repr([_machine(), str(source), function.__name__, kinds]).encode()
        digest = hashlib.sha256(self._label).hexdigest()[:16]
        self._name = f"{source.stem}.{function.__name__}.{digest}.kernel"

    def announce_compiling(self) -> None:
        first, path = next(self._paths()).parent, self._writable_path()
        if path:
            compiling_ahead.begin()
        if path and path.parent != first and os.access(first, os.W_OK) and first.is_dir():
            reason = f"other users can write to {first}, so the code goes to {path.parent}"
            announce(f"{COMPILING_ONCE}; {reason}")
        else:
            announce(COMPILING_ONCE if path else COMPILING_ALWAYS)

    def load(self) -> Callable[..., Any] | None:
        """None if the file is missing, stale, damaged, or open to other users."""
        if data := next(filter(None, map(self._read, self._paths())), None):
            try:
                return _link(Code(*pickle.loads(data)), self._function)
            except Exception as error:
                self.warn_uncached(error)
        return None

    def keep(self, code: Code) -> Callable[..., Any]:
        """Link new code, and save it. A full disk costs only the time to compile again."""
        entry, data = _link(code, self._function), pickle.dumps(tuple(code))
        if path := self._writable_path():
            partial = path.with_suffix(f".{os.getpid()}")
            with suppress(OSError):
                partial.touch(0o644)
                partial.write_bytes(self._header(data) + data)
                partial.replace(path)
            with suppress(OSError):
                partial.unlink()
        return entry

    def warn_uncached(self, error: Exception) -> None:
        warn(
            f"the machine code of {self._function.__name__} cannot be reused with this version of "
            f"numba ({error!r}), so it is compiled at every start; {_REMEDY}"
        )

    def _paths(self) -> Iterator[Path]:
        return (folder / self._name for folder in kernel_folders(self._source))

    def _writable_path(self) -> Path | None:
        return next((path for path in self._paths() if can_save_in(path.parent)), None)

    def _read(self, path: Path) -> bytes | None:
        with suppress(OSError, RuntimeError):  # The second is for a loop of links.
            path = path.resolve(strict=True)  # Once, since a link could change afterwards.
            if is_protected(path) and is_protected(path.parent):
                content, size = path.read_bytes(), len(self._header(b""))
                if content[:size] == self._header(data := content[size:]):
                    return data
        return None

    def _header(self, data: bytes) -> bytes:
        return self._stamp.encode() + zlib.crc32(data, zlib.crc32(self._label)).to_bytes(4)


@cache
def announce(message: str) -> None:
    """Each message is given once in a process."""
    logging.getLogger("lm").info(f"lm: {message}")


@cache
def can_load() -> bool:
    """Whether our cache is used in place of numba's. Only 64-bit Linux has been tried."""
    is_supported = sys.platform == "linux" and sys.maxsize > 2**32
    if not is_supported or os.environ.get("LM_KERNEL_CACHE") == "numba":
        return False
    try:
        _extension("core.runtime._nrt_python").memsys_use_cpython_allocator()
        _helper_addresses()
        _machine()
    except Exception as error:
        warn(
            f"kernels cannot be loaded without importing this version of numba ({error!r}), so "
            f"they start slowly; {_REMEDY}"
        )
        return False
    return True


@cache
def _helper_addresses() -> dict[str, int]:
    """By the names that numba gives them."""
    helpers = _extension("_helperlib").c_helpers | _extension("_dynfunc").c_helpers
    addresses = {f"numba_{name}": address for name, address in helpers.items()}
    for name, address in _extension("core.runtime._nrt_python").c_helpers.items():
        addresses[name if name.startswith("_") else f"NRT_{name}"] = address
    for value in vars(builtins).values():
        if isinstance(value, type) and issubclass(value, BaseException):
            addresses[f"PyExc_{value.__name__}"] = id(value)
    return addresses | {"_Py_NoneStruct": id(None)}


@cache
def _address_of(symbol: str) -> int:
    """It must be there in a process that has not imported numba."""
    if symbol in _helper_addresses():
        return _helper_addresses()[symbol]
    if not hasattr(ctypes.pythonapi, symbol):
        raise LookupError(f"the code needs the symbol {symbol}")
    return ctypes.addressof(ctypes.c_char.in_dll(ctypes.pythonapi, symbol))


def _link(code: Code, function: Callable[..., Any]) -> Callable[..., Any]:
    file, functions = ObjectFile(code.object_file), _extension("_dynfunc")
    linked = file.link({symbol: _address_of(symbol) for symbol in file.imports})
    environment = functions.Environment(function.__globals__)
    environment.consts.extend(code.constants)
    entry, pointer = map(linked.address_of, (code.entry, code.environment))
    if not (entry and pointer):
        raise LookupError("the code lacks a symbol")
    ctypes.c_void_p.from_address(pointer).value = id(environment)
    module = sys.modules[function.__module__]
    return functions.make_function(module, function.__name__, "", entry, environment, (linked,))


@cache
def _extension(name: str) -> Any:
    """One of numba's C extensions, without its package. A later import of numba shares it."""
    if loaded := sys.modules.get(whole := f"numba.{name}"):
        return loaded
    spec = PathFinder.find_spec(whole, [str(_numbas_folder().joinpath(*name.split(".")[:-1]))])
    assert spec is not None
    module = module_from_spec(spec)
    assert spec.loader is not None
    spec.loader.exec_module(module)
    sys.modules.pop(whole, None)  # It would be there without its package.
    return module


@cache
def _numbas_folder() -> Path:
    spec = find_spec("numba")
    assert spec is not None
    return Path(spec.origin or "").parent


@cache
def _machine() -> str:
    """Everything that the machine code depends on, apart from the source."""
    numba = hashlib.sha256((_numbas_folder() / "_version.py").read_bytes()).hexdigest()
    versions = sys.implementation.cache_tag, sys.abiflags, numba, llvmlite.__version__
    with Path("/proc/cpuinfo").open() as lines:  # The first processor stands for all.
        fields = takewhile(str.strip, lines)
        processor = [line for line in fields if line.partition(":")[0].strip() in _PROCESSOR]
    if not processor:
        raise LookupError("the processor is of an unknown kind")
    return repr([versions, processor, [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]])
