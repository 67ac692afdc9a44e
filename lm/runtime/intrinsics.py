"""Machine instructions that numba does not offer, so that kernels can take 8 or 64 bytes at once.

They are LLVM's portable forms, and work only inside kernels. Like indexing, they check bounds only
under NUMBA_BOUNDSCHECK.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from lm.runtime.kernels import Deferred

STACK_INTS = 512

_IS_BYTES = 1 << 27  # Among the flags of a Python type.


class _OnDemand:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


ir, types, cgutils, compiler = map(
    _OnDemand, ["llvmlite.ir", "numba.core.types", "numba.core.cgutils", "lm.runtime.compiler"]
)


def _intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    return Deferred(function, "as_intrinsic")


def _pointer(context: Any, builder: Any, signature: Any, args: Any, to: Any, size: int) -> Any:
    """To the `size` items at `array[at]`, which are the first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if context.enable_boundscheck and size:
        for index in args[1], builder.add(args[1], compiler.WORD(size - 1)):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [args[1]]), to.as_pointer())


def _repeated(builder: Any, value: Any, count: int) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, count)(None), value, compiler.INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(compiler.INT, count)(None))


@_intrinsic
def load8(_: Any, data: Any, at: Any) -> Any:
    """`data[at:at + 8]` as one number, with the first byte lowest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args, compiler.WORD, 8), align=1)

    return types.uint64(data, types.int64), emit


@_intrinsic
def store8(_: Any, data: Any, at: Any, value: Any) -> Any:
    """The reverse of `load8`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(
            args[2], _pointer(context, builder, signature, args, compiler.WORD, 8), align=1
        )

    return types.void(data, types.int64, types.uint64), emit


@_intrinsic
def bytes_between(_: Any, data: Any, at: Any, low: Any, high: Any) -> Any:
    """Bit i says whether `low <= data[at + i] <= high`, for 64 bytes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = builder.load(_pointer(context, builder, signature, args, compiler.LINE, 64), align=1)
        above = builder.sub(line, _repeated(builder, args[2], 64))
        span = _repeated(builder, builder.sub(args[3], args[2]), 64)
        return builder.bitcast(builder.icmp_unsigned("<=", above, span), compiler.WORD)

    return types.uint64(data, types.int64, types.uint8, types.uint8), emit


@_intrinsic
def ints_equal(_: Any, ints: Any, at: Any, value: Any) -> Any:
    """Bit i says whether `ints[at + i] == value`, for 16 numbers of 32 bits."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = builder.load(_pointer(context, builder, signature, args, compiler.INTS, 16), align=1)
        equal = builder.icmp_signed("==", line, _repeated(builder, args[2], 16))
        return builder.zext(builder.bitcast(equal, ir.IntType(16)), compiler.WORD)

    return types.uint64(ints, types.int64, types.int32), emit


@_intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start fetching `array[at]` from memory. Any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _pointer(context, builder, signature, args, compiler.BYTE, 0)
        shape = ir.FunctionType(
            ir.VoidType(), [address.type, compiler.INT, compiler.INT, compiler.INT]
        )
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
        builder.call(
            function, [address, compiler.INT(0), compiler.INT(3), compiler.INT(1)]
        )  # Read, keep, data.

    return types.void(array, types.int64), emit


@_intrinsic
def claim(_: Any, slots: Any, at: Any, value: Any) -> Any:
    """Put the value in `slots[at]` if that is 0, even as other threads try; say whether it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = _pointer(context, builder, signature, args, compiler.WORD, 1)
        return builder.extract_value(
            builder.cmpxchg(slot, compiler.WORD(0), args[2], "monotonic"), 1
        )

    return types.boolean(slots, types.int64, types.uint64), emit


@_intrinsic
def high_product(_: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of a product of 128."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in args))
        return builder.trunc(builder.lshr(product, wide(64)), compiler.WORD)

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


@_intrinsic
def on_stack(_: Any) -> Any:
    """`STACK_INTS` numbers of 32 bits, which last as long as the calling function runs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = cgutils.alloca_once(builder, ir.ArrayType(compiler.INT, STACK_INTS))
        return _vector(context, builder, signature, data, compiler.WORD(STACK_INTS))

    return types.uint32[::1](), emit


@_intrinsic
def bytes_of(_: Any, value: Any, may_be_text: Any) -> Any:
    """In a quick kernel: the content of a `bytes`, or perhaps a `str` as UTF-8. Others raise."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        api = context.get_python_api(builder)
        data, size = (
            cgutils.alloca_once_value(builder, kind(None))
            for kind in (compiler.ADDRESS, compiler.WORD)
        )
        flags = _call(builder, "PyType_GetFlags", compiler.INT, api.get_type(args[0]))
        is_other = cgutils.is_null(builder, builder.and_(flags, compiler.INT(_IS_BYTES)))
        with builder.if_else(builder.and_(args[1], is_other)) as (text, binary):
            with text:
                builder.store(
                    _call(builder, "PyUnicode_AsUTF8AndSize", compiler.ADDRESS, args[0], size), data
                )
            with binary:
                _call(builder, "PyBytes_AsStringAndSize", compiler.INT, args[0], data, size)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(data))):
            context.call_conv.return_exc(builder)
        return _vector(context, builder, signature, builder.load(data), builder.load(size))

    return types.uint8[::1](value, types.boolean), emit


@_intrinsic
def new_bytes(_: Any, array: Any, size: Any) -> Any:
    """In a quick kernel, which must hand it on: a `bytes` with the first `size` of the array's."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        start = builder.bitcast(data, compiler.ADDRESS)
        return _call(builder, "PyBytes_FromStringAndSize", compiler.ADDRESS, start, args[1])

    return compiler.OBJECT(array, types.int64), emit


@_intrinsic
def item_of(_: Any, items: Any, at: Any) -> Any:
    """In a quick kernel: `items[at]`, of a Python list."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = _call(builder, "PyList_GetItem", compiler.ADDRESS, *args)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, item)):
            context.call_conv.return_exc(builder)
        return item

    return compiler.OBJECT(items, types.int64), emit


@_intrinsic
def set_item(_: Any, items: Any, at: Any, value: Any) -> Any:
    """In a quick kernel: give a Python list an object that the kernel has made."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, args[2])):
            context.call_conv.return_exc(builder)
        _call(builder, "PyList_SetItem", compiler.INT, *args)

    return types.void(items, types.int64, value), emit


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call a function of Python's stable C interface."""
    shape = ir.FunctionType(result, [argument.type for argument in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)


def _vector(context: Any, builder: Any, signature: Any, data: Any, size: Any) -> Any:
    """An array of the type that the intrinsic returns, over memory that it does not own."""
    array = context.make_array(kind := signature.return_type)(context, builder)
    width = compiler.WORD(kind.dtype.bitwidth // 8)
    data = builder.bitcast(data, array.data.type)
    context.populate_array(
        array, data=data, shape=[size], strides=[width], itemsize=width, meminfo=None
    )
    return array._getvalue()  # noqa: SLF001
