"""Every call to numba's compiler. This is imported only when a kernel has to be compiled."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import (
    NativeValue,
    box,
    intrinsic,
    models,
    overload,
    register_model,
    typeof_impl,
    unbox,
)

from lm.errors import LMError, warn
from lm.runtime.arguments import Address, PythonObject
from lm.runtime.cache_folders import is_protected
from lm.runtime.machine_code import COMPILING_ALWAYS, COMPILING_ONCE, Code, CodeFile, announce

Function = Callable[..., Any]

BYTE, INT, WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
LINE, INTS, ADDRESS = ir.VectorType(BYTE, 64), ir.VectorType(INT, 16), BYTE.as_pointer()
"""LLVM's types, for the intrinsics."""

_KERNEL = {"error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER = {"error_model": "numpy", "forceinline": True}
_alive: list[Any] = []  # numba's types refer to these only weakly.


class _AddressType(types.CPointer):  # type: ignore[misc]
    pass


class _ObjectType(types.Opaque):  # type: ignore[misc]
    """A Python object. A kernel borrows its arguments, and must return any object that it makes."""


OBJECT = _ObjectType("PythonObject")

register_model(_AddressType)(models.PointerModel)
register_model(_ObjectType)(models.OpaqueModel)
typeof_impl.register(Address)(lambda value, _: _AddressType(_type_of(value.items[0])))
typeof_impl.register(PythonObject)(lambda *_: OBJECT)
unbox(_ObjectType)(lambda _, value, c: NativeValue(value))
box(_ObjectType)(lambda _, value, c: value)
unbox(_AddressType)(
    lambda pointer, value, c: NativeValue(
        c.builder.bitcast(c.pyapi.long_as_voidptr(value), c.context.get_value_type(pointer))
    )
)


def check_enabled() -> None:
    if numba.config.DISABLE_JIT:
        raise LMError("NUMBA_DISABLE_JIT is set, and wordodds needs numba's compiler; unset it")


def as_kernel(function: Function, options: Mapping[str, bool]) -> Any:
    """This and the three below give the type by which numba knows a `Deferred` function."""
    dispatcher = numba.njit(no_cpython_wrapper=True, **_KERNEL, **options)(function)
    _alive.append(dispatcher)
    return numba.typeof(dispatcher)


def as_helper(function: Function) -> Any:
    overload(function, jit_options=_HELPER | {"_nrt": False}, strict=False)(lambda *_: function)
    return _resolved(function)


def as_intrinsic(function: Function) -> Any:
    _alive.append(registered := intrinsic(function))
    return _resolved(registered)


def as_choice(_: Function, cases: Mapping[type, Any]) -> Any:
    def chosen(*arguments: Any) -> None:
        raise NotImplementedError

    def choose(first: Any, *_: Any) -> Function:
        kind = np.ndarray if isinstance(first, types.Array) else first.instance_class
        return cases[kind].__wrapped__

    # A kernel may make arrays, and so needs to count references.
    counts = any(isinstance(case._numba_type_, types.Dispatcher) for case in cases.values())
    overload(chosen, jit_options=_HELPER | {"_nrt": counts}, strict=False)(choose)
    return _resolved(chosen)


def compile_into(
    file: CodeFile, function: Function, options: Mapping[str, bool], examples: Sequence[Any]
) -> Function:
    signature, compiled = tuple(map(_type_of, examples)), numba.njit(**_KERNEL, **options)
    try:
        with _only_linking():
            (dispatcher := compiled(function)).compile(signature)
            code = _machine_code(dispatcher.overloads[signature])
        return file.keep(code)
    except Exception as error:
        entry = compiled(function).compile(signature)  # An error in the kernel is raised here.
        file.warn_uncached(error)
        return entry


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """numba optimises every helper, down to each `min`, and makes machine code for it. A kernel
    then takes in the helper's IR, and does all that again. This library does neither.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


@contextmanager
def _only_linking() -> Iterator[None]:
    """The lock keeps any other user of numba in this process waiting."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()  # This compiles numba's runtime, which must be whole.
        changes = {"_library_class": _LinkedOnly, "set_env": lambda *_: None}
        (attributes := vars(cpu_target.target_context.codegen())).update(changes)
        try:
            yield
        finally:
            for name in changes:
                del attributes[name]


def _machine_code(compiled: Any) -> Code:
    """Optimise a kernel with all its helpers. These attributes of numba's result are private."""
    library, entry = compiled.library, compiled.fndesc.llvm_cpython_wrapper_name
    library._ensure_finalized()  # This links the helpers in.
    module, codegen = library._final_module, library.codegen
    for function in library.get_defined_functions():
        if function.name != entry:
            function.linkage = "internal"  # So that no copy is left of what is inlined.
    JITCodeLibrary._optimize_functions(library, module)
    JITCodeLibrary._optimize_final_module(library)
    library._finalize_dynamic_globals()
    if library.has_dynamic_globals:
        raise ValueError("the code holds an address that is valid only in this process")
    object_file = codegen._tm.emit_object(module)
    return Code(object_file, entry, compiled.fndesc.env_name, compiled.environment.consts)


def with_numbas_cache(
    function: Function, options: Mapping[str, bool], version: str, examples: Sequence[Any]
) -> Function:
    """numba names its cache files after the function, so each `version` gets its own files.

    The version covers the kinds of the arguments too. Otherwise two processes that compile for
    different kinds at once could give their files the same number.
    """
    check_enabled()
    function.__qualname__ = f"{function.__name__}_{version}_{numba.config.BOUNDSCHECK}"
    signature = tuple(map(_type_of, examples))
    uncached = numba.njit(**_KERNEL, **options)(function)
    try:
        cached = numba.njit(cache=True, **_KERNEL, **options)(function)
    except RuntimeError:  # numba found no folder that it can write in.
        announce(COMPILING_ALWAYS)
        return uncached.compile(signature)
    folder = Path(cached.stats.cache_path)
    files = [*folder.glob(f"*{function.__qualname__}*")]
    if not all(map(is_protected, [folder, *files])):
        announce(COMPILING_ALWAYS)
        return uncached.compile(signature)
    if not files:
        announce(COMPILING_ONCE)
    try:
        return cached.compile(signature)
    except Exception as error:
        entry = uncached.compile(signature)  # An error in the kernel itself is raised here.
        if not isinstance(error, OSError):  # A full disk costs only the time to compile again.
            warn(
                f"{folder}: numba's cache of {function.__name__} is unusable ({error!r}), so it "
                "is compiled at every start; delete the .nbi and .nbc files in that folder"
            )
        return entry


def _type_of(example: Any) -> Any:
    if isinstance(example, np.ndarray):
        return numba.typeof(example).copy(readonly=False)
    return types.int64 if type(example) is int else numba.typeof(example)


def _resolved(function: Any) -> Any:
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(function)
