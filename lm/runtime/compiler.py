"""Every call to numba's compiler. This is imported only when a kernel has to be compiled."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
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
from lm.runtime.machine_code import (
    COMPILING_ALWAYS,
    COMPILING_ONCE,
    Code,
    CodeFile,
    announce,
    is_linked,
)

Function = Callable[..., Any]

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
    _alive.append(dispatcher := numba.njit(**_KERNEL, **options)(function))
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


def compile_into(file: CodeFile, kernel: Any, examples: Sequence[Any]) -> Function:
    signature = tuple(map(_type_of, examples))
    entry = kernel.dispatcher.compile(signature)
    try:
        file.save(_machine_code(kernel.dispatcher.overloads[signature]))
    except Exception as error:
        file.warn_uncached(error)
    return entry


def _machine_code(compiled: Any) -> Code:
    """These attributes of numba's result are private."""
    library, names = compiled.library, compiled.fndesc
    if library.has_dynamic_globals:
        raise ValueError("the code holds an address that is valid only in this process")
    module = library._final_module
    declared = [s.name for s in (*module.functions, *module.global_variables) if s.is_declaration]
    return Code(
        object_file=library._get_compiled_object(),
        entry=names.llvm_cpython_wrapper_name,
        environment=names.env_name,
        constants=compiled.environment.consts,
        imports=[*filter(is_linked, declared)],
    )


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
    return types.int64 if type(example) is int else numba.typeof(example)


def _resolved(function: Any) -> Any:
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(function)
