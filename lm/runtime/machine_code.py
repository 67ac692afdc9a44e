"""Keeping a kernel's machine code on disk, and running it again without importing numba.

The code calls helpers in three of numba's C extensions. Those are loaded on their own, and LLVM
links them to it. This leans on numba's private parts; where they differ, `can_load` says no.
"""

import builtins
import ctypes
import hashlib
import os
import pickle
import sys
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from lm.runtime.cache_folders import cache_folders, can_save_in, is_protected

_SETTINGS = "BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT"
"""Those of numba's environment variables that change its code."""


class Code(NamedTuple):
    stamp: str
    object_file: bytes
    entry: str
    """The symbol of the function that Python calls."""
    environment: str
    """The symbol of that function's pointer to the `constants`."""
    constants: list[Any]
    imports: list[str]
    """LLVM would end the process if one of these symbols were missing."""


class CodeFile:
    """For one function, one mix of kinds of argument, and this machine."""

    def __init__(self, function: Callable[..., Any], kinds: Hashable, stamp: str) -> None:
        self._function, self.stamp = function, stamp
        source = Path(function.__code__.co_filename)
        self._label = repr([_machine(), str(source), function.__name__, kinds]).encode()
        digest = hashlib.sha256(self._label).hexdigest()[:16]
        name = f"{source.stem}.{function.__name__}.{digest}.kernel"
        self._paths = [folder / name for folder in cache_folders(source)]

    def compiling_note(self) -> str:
        first = self._paths[0].parent
        if (path := self._place()) is None:
            return (
                "compiling; to do so only once, set NUMBA_CACHE_DIR to a folder that you can "
                "write in, and other users cannot"
            )
        note = "compiling for this machine, which takes some seconds, the first time only"
        if path.parent != first and os.access(first, os.W_OK) and first.is_dir():
            return f"{note}; other users can write to {first}, so the code goes to {path.parent}"
        return note

    def _place(self) -> Path | None:
        return next((path for path in self._paths if can_save_in(path.parent)), None)

    def load(self) -> Callable[..., Any] | None:
        """None if the file is missing, stale, damaged, or open to other users."""
        for given in self._paths:
            with suppress(Exception):
                path = given.resolve(strict=True)  # Once, since a link could change afterwards.
                if not (is_protected(path) and is_protected(path.parent)):
                    continue
                data = path.read_bytes()
                if data[:4] == self._checksum(data[4:]):
                    code = Code(*pickle.loads(data[4:]))
                    if code.stamp == self.stamp and all(map(is_known, code.imports)):
                        return _link(code, self._function)
        return None

    def save(self, code: Code) -> None:
        """A full disk costs only the time to compile again."""
        data = pickle.dumps(tuple(code))
        if path := self._place():
            partial = path.with_suffix(f".{os.getpid()}")
            with suppress(OSError):
                partial.touch(0o644)
                partial.write_bytes(self._checksum(data) + data)
                partial.replace(path)
            with suppress(OSError):
                partial.unlink()

    def _checksum(self, data: bytes) -> bytes:
        return zlib.crc32(data, zlib.crc32(self._label)).to_bytes(4)


@cache
def can_load() -> bool:
    """It also tells LLVM where numba's helpers are. Only 64-bit Linux has been tried."""
    if sys.platform != "linux" or sys.maxsize < 2**32:
        return False
    with suppress(Exception):
        runtime, functions = _extension("core.runtime._nrt_python"), _extension("_dynfunc")
        runtime.memsys_use_cpython_allocator()
        helpers = _extension("_helperlib").c_helpers | functions.c_helpers
        symbols = {f"numba_{name}": address for name, address in helpers.items()}
        symbols |= {n if n[0] == "_" else f"NRT_{n}": a for n, a in runtime.c_helpers.items()}
        errors = (own for own in vars(builtins).values() if isinstance(own, type))
        symbols |= {f"PyExc_{e.__name__}": id(e) for e in errors if issubclass(e, BaseException)}
        for name, address in (symbols | {"_Py_NoneStruct": id(None)}).items():
            llvm.add_symbol(name, address)
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        return bool(_machine() and functions.make_function and functions.Environment)
    return False


def _link(code: Code, function: Callable[..., Any]) -> Callable[..., Any]:
    """Each kernel has an engine of its own, because the names of their symbols may clash."""
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    functions = _extension("_dynfunc")
    environment = functions.Environment(function.__globals__)
    environment.consts.extend(code.constants)
    entry = engine.get_function_address(code.entry)
    if not (entry and (pointer := engine.get_global_value_address(code.environment))):
        raise LookupError("the code lacks a symbol")
    ctypes.c_void_p.from_address(pointer).value = id(environment)
    module = sys.modules[function.__module__]
    return functions.make_function(module, function.__name__, "", entry, environment, (engine,))


@cache
def _extension(name: str) -> Any:
    """One of numba's, which a later import of numba shares."""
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
    """All but the source that decides what the code is."""
    numba = hashlib.sha256((_numbas_folder() / "_version.py").read_bytes()).hexdigest()
    versions = sys.implementation.cache_tag, sys.abiflags, numba, llvmlite.__version__
    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return repr([versions, processor, [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]])


def is_known(symbol: str) -> bool:
    return bool(llvm.address_of_symbol(symbol)) or hasattr(ctypes.pythonapi, symbol)
