"""Machine instructions that numba has no words for, so that kernels can take 8 or 64 bytes at once.

They are LLVM's portable forms, and work only inside kernels. Like indexing, they check bounds only
under NUMBA_BOUNDSCHECK.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_BYTE, _INT, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_LINE, _INTS = ir.VectorType(_BYTE, 64), ir.VectorType(_INT, 16)

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _pointer(context: Any, builder: Any, signature: Any, args: Any, to: Any, size: int) -> Any:
    """To the `size` items at `array[at]`, which are the first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if context.enable_boundscheck and size:
        for index in args[1], builder.add(args[1], _WORD(size - 1)):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [args[1]]), to.as_pointer())


def _repeated(builder: Any, value: Any, count: int) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT, count)(None))


@_intrinsic
def load8(_: Any, data: Any, at: Any) -> Any:
    """`data[at:at + 8]` as one number, with the first byte lowest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args, _WORD, 8), align=1)

    return types.uint64(data, types.int64), emit


@_intrinsic
def store8(_: Any, data: Any, at: Any, value: Any) -> Any:
    """The reverse of `load8`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args, _WORD, 8), align=1)

    return types.void(data, types.int64, types.uint64), emit


@_intrinsic
def bytes_between(_: Any, data: Any, at: Any, low: Any, high: Any) -> Any:
    """Bit i says whether `low <= data[at + i] <= high`, for 64 bytes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = builder.load(_pointer(context, builder, signature, args, _LINE, 64), align=1)
        above = builder.sub(line, _repeated(builder, args[2], 64))
        span = _repeated(builder, builder.sub(args[3], args[2]), 64)
        return builder.bitcast(builder.icmp_unsigned("<=", above, span), _WORD)

    return types.uint64(data, types.int64, types.uint8, types.uint8), emit


@_intrinsic
def ints_equal(_: Any, ints: Any, at: Any, value: Any) -> Any:
    """Bit i says whether `ints[at + i] == value`, for 16 numbers of 32 bits."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = builder.load(_pointer(context, builder, signature, args, _INTS, 16), align=1)
        equal = builder.icmp_signed("==", line, _repeated(builder, args[2], 16))
        return builder.zext(builder.bitcast(equal, ir.IntType(16)), _WORD)

    return types.uint64(ints, types.int64, types.int32), emit


@_intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start fetching `array[at]` from memory. Any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _pointer(context, builder, signature, args, _BYTE, 0)
        shape = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])  # Read, keep, data.

    return types.void(array, types.int64), emit


@_intrinsic
def high_product(_: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of a product of 128."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in args))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return types.uint64(types.uint64, types.uint64), emit


@_intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    """The position of the lowest set bit, or 64."""
    return types.int64(types.uint64), lambda c, b, s, args: b.cttz(args[0], cgutils.false_bit)


@_intrinsic
def leading_zeros(_: Any, bits: Any) -> Any:
    """How many bits stand above the highest set one, or 64."""
    return types.int64(types.uint64), lambda c, b, s, args: b.ctlz(args[0], cgutils.false_bit)


@_intrinsic
def count_ones(_: Any, bits: Any) -> Any:
    """How many bits are set."""
    return types.int64(types.uint64), lambda c, b, s, args: b.ctpop(args[0])
