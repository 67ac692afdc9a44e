"""All that is asked of numba. This is imported only when a kernel has to be compiled."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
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

from lm.errors import LMError
from lm.runtime.arguments import Address, PythonObject
from lm.runtime.cache_folders import is_protected
from lm.runtime.machine_code import Code, CodeFile, is_known

Function = Callable[..., Any]

_KERNEL = {"error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER = {"error_model": "numpy", "forceinline": True}
_alive: list[Any] = []  # numba's types refer to these only weakly.


class _AddressType(types.CPointer):  # type: ignore[misc]
    pass


class _ObjectType(types.Opaque):  # type: ignore[misc]
    """A kernel borrows those that it is given, and must return those that it makes."""


OBJECT = _ObjectType("PythonObject")

register_model(_AddressType)(models.PointerModel)
register_model(_ObjectType)(models.OpaqueModel)
typeof_impl.register(Address)(lambda value, _: _AddressType(_type_of(value.items[0])))
typeof_impl.register(PythonObject)(lambda *_: OBJECT)
unbox(_ObjectType)(lambda _, value, c: NativeValue(value))
box(_ObjectType)(lambda _, value, c: value)
unbox(_AddressType)(
    lambda own, value, c: NativeValue(
        c.builder.bitcast(c.pyapi.long_as_voidptr(value), c.context.get_value_type(own))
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
    _alive.append(made := intrinsic(function))
    return _resolved(made)


def as_choice(_: Function, cases: Mapping[type, Any]) -> Any:
    def chosen(*arguments: Any) -> None:
        raise NotImplementedError

    def choose(first: Any, *_: Any) -> Function:
        own = np.ndarray if isinstance(first, types.Array) else first.instance_class
        return cases[own].__wrapped__

    # A kernel may make arrays, and so needs to count references.
    counts = any(isinstance(case._numba_type_, types.Dispatcher) for case in cases.values())
    overload(chosen, jit_options=_HELPER | {"_nrt": counts}, strict=False)(choose)
    return _resolved(chosen)


def compile_into(file: CodeFile, kernel: Any, examples: Sequence[Any]) -> Function:
    signature = tuple(map(_type_of, examples))
    entry = kernel.dispatcher.compile(signature)
    with suppress(Exception):  # These parts of numba are private.
        result = kernel.dispatcher.overloads[signature]
        library, names = result.library, result.fndesc
        module = library._final_module
        needed = [s.name for s in (*module.functions, *module.global_variables) if s.is_declaration]
        if not library.has_dynamic_globals:
            symbols = names.llvm_cpython_wrapper_name, names.env_name
            others = result.environment.consts, [*filter(is_known, needed)]
            file.save(Code(file.stamp, library._get_compiled_object(), *symbols, *others))
    return entry


def with_numbas_cache(
    function: Function, options: Mapping[str, bool], stamp: str, examples: Sequence[Any]
) -> Function:
    """numba names its cache files after the function, so another stamp is another file."""
    check_enabled()
    function.__qualname__ = f"{function.__name__}_{stamp}_{numba.config.BOUNDSCHECK}"
    signature = tuple(map(_type_of, examples))
    with suppress(Exception):  # No folder can be written, or the cache is damaged.
        cached = numba.njit(cache=True, **_KERNEL, **options)(function)
        folder = Path(cached.stats.cache_path)
        if all(map(is_protected, [folder, *folder.glob(f"*{function.__qualname__}*")])):
            return cached.compile(signature)
    return numba.njit(**_KERNEL, **options)(function).compile(signature)


def _type_of(example: Any) -> Any:
    return types.int64 if type(example) is int else numba.typeof(example)


def _resolved(function: Any) -> Any:
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(function)
