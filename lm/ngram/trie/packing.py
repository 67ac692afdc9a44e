"""Arrays that take fewer bits, and that can still be read at any place without unpacking.

Whole numbers are packed in blocks of 64, by patched frame of reference. The number at place j of a
block is

    least + slope · j + rest

The line takes out the rise of a trie's `starts`. Most rests are small, like the ids of common
words, so each has a few low bits, and only the larger ones have high bits as well. A block holds

    least | a flag for each rest that has high bits | 64 rests' low bits | the high bits
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lm.ngram.trie.rows import MAX_ROWS
from lm.runtime import spill
from lm.runtime.intrinsics import count_ones, leading_zeros, load8, prefetch, store8
from lm.runtime.kernels import (
    Bytes,
    Float32s,
    Int64s,
    Integers,
    by_type,
    inlined,
    int64,
    kernel,
)
from lm.runtime.workspace import Workspace, pieces, slices

BLOCK = 64
CODES = 256

_PIECE = 1024 * BLOCK
_LOW, _HIGH, _LEAST, _SLOPE, _OFFSET = 0, 6, 12, 15, 27
"""Where a head has: the widths of the low and the high bits, the bytes of `least`, the slope in
sixteenths, and the block's first byte.
"""
_STEEPEST = (1 << _OFFSET - _SLOPE) - 1
_WIDEST = MAX_ROWS.bit_length()
_PADDING = 8 + 8 + 8 * _WIDEST + 8  # No block reaches further, whatever its bytes are.


class Packed(NamedTuple):
    heads: Bytes
    """A number of 8 bytes for each block."""
    bits: Bytes
    size: int


class Quantised(NamedTuple):
    """Real numbers, each rounded to one of 256."""

    codes: Bytes | Packed
    values: Float32s


Column = Integers | Float32s | Packed | Quantised


def pack(numbers: NDArray[Any], space: Workspace) -> Packed:
    """They must be from 0 to `MAX_ROWS`."""

    def packed(rows: slice) -> tuple[Int64s, Bytes]:
        piece = spill.read(numbers, rows).astype(np.int64, copy=False)
        heads = np.empty(-(-len(piece) // BLOCK), np.int64)
        bits, scratch = np.zeros(len(heads) * _PADDING, np.uint8), np.empty((2, BLOCK), np.int64)
        return heads, bits[: _pack(piece, heads, bits, scratch[0], scratch[1])]

    heads, keep, parts = space.zeros(8 * -(-len(numbers) // BLOCK), np.uint8), space.shelf(), []
    blocks = size = 0
    for piece_heads, piece_bits in space.map(packed, slices(len(numbers), _PIECE)):
        spill.write(heads, 8 * blocks, (piece_heads + (size << _OFFSET)).view(np.uint8))
        parts.append((size, keep(piece_bits)))
        blocks, size = blocks + len(piece_heads), size + len(piece_bits)
    bits = space.zeros(size + _PADDING, np.uint8)
    for start, part in parts:
        spill.write(bits, start, spill.read(part))
    return Packed(heads, bits, len(numbers))


def is_within_bounds(column: Packed) -> bool:
    """Whether reading any row stays inside the arrays."""
    if len(column.heads) != 8 * -(-column.size // BLOCK):
        return False
    for piece in pieces(column.heads, 8 * _PIECE):
        heads = piece.view("<i8")
        widest = ((heads >> _LOW & 63) + (heads >> _HIGH & 63)).max()
        last = heads.max() >> _OFFSET
        if heads.min() < 0 or widest > _WIDEST or last + _PADDING > len(column.bits):
            return False
    return True


def length(column: Column | Bytes) -> int:
    if isinstance(column, Quantised):
        return length(column.codes)
    return column.size if isinstance(column, Packed) else len(column)


def unpack(column: Column | Bytes, rows: slice = slice(None), dtype: DTypeLike = np.int32) -> Any:
    """Those rows as a plain array. Packed numbers get this type."""
    if isinstance(column, Quantised):
        return column.values.take(unpack(column.codes, rows).astype(np.uint8, copy=False))
    if not isinstance(column, Packed):
        return spill.read(column, rows)
    first, last, _ = rows.indices(column.size)
    if len(numbers := np.empty(max(0, last - first), dtype)):
        _unpack(_blocks(column, first // BLOCK, -(-last // BLOCK)), first % BLOCK, numbers)
    return numbers


def _blocks(column: Packed, first: int, end: int) -> Packed:
    """Those blocks alone, in memory."""
    heads = spill.read(column.heads, slice(8 * first, 8 * end)).view("<i8")
    start, last = int(heads.min()) >> _OFFSET, int(heads.max()) >> _OFFSET
    bits = spill.read(column.bits, slice(start, last + _PADDING))
    return Packed((heads - (start << _OFFSET)).view(np.uint8), bits, BLOCK * len(heads))


def unpack_all(column: Column, dtype: DTypeLike, space: Workspace) -> NDArray[Any]:
    if isinstance(column, np.ndarray):
        return column
    return space.filled(length(column), dtype, lambda rows: unpack(column, rows, dtype))


@inlined
def _bits_at(bits: Bytes, position: int, width: int) -> int:
    """The number that starts at this bit."""
    return int64(load8(bits, position >> 3)) >> (position & 7) & (1 << width) - 1


@inlined
def _in_block(bits: Bytes, head: int, place: int) -> int:
    """The number at this place of a block. It has no branch to mispredict."""
    low, high, least_bytes = head >> _LOW & 63, head >> _HIGH & 63, head >> _LEAST & 7
    at = head >> _OFFSET
    least, flags = _bits_at(bits, 8 * at, 8 * least_bytes), int64(load8(bits, at + least_bytes))
    lows = 8 * (at + least_bytes) + BLOCK * (high > 0)
    highs = lows + BLOCK * low + high * count_ones(flags & ~(-1 << place))
    rest = _bits_at(bits, lows + place * low, low)
    rest |= (_bits_at(bits, highs, high) & -(flags >> place & 1)) << low
    return least + ((head >> _SLOPE & _STEEPEST) * place >> 4) + rest


@inlined
def _packed_at(column: Packed, row: int) -> int:
    """`column[row]`."""
    return _in_block(column.bits, int64(load8(column.heads, 8 * (row >> 6))), int64(row) & 63)


@inlined
def _expect_packed(column: Packed, row: int) -> None:
    """The heads are few enough to be in the cache already."""
    if column.size:
        at = int64(load8(column.heads, 8 * (max(0, min(row, column.size - 1)) >> 6))) >> _OFFSET
        prefetch(column.bits, at)
        prefetch(column.bits, at + 56)
        prefetch(column.bits, at + 112)


@inlined
def _plain_at(column: Integers, row: int) -> Any:
    """`column[row]`, without the check for a negative index."""
    return column[np.uint64(row)]


@inlined
def _expect_plain(column: Integers, row: int) -> None:
    """Any row is harmless."""
    prefetch(column, row)


_code_at = by_type({Packed: _packed_at, np.ndarray: _plain_at})
_expect_code = by_type({Packed: _expect_packed, np.ndarray: _expect_plain})


@inlined
def _quantised_at(column: Quantised, row: int) -> np.float32:
    """`column[row]`: the value that its code stands for."""
    return column.values[np.uint8(_code_at(column.codes, row))]


@inlined
def _expect_quantised(column: Quantised, row: int) -> None:
    """The values are few enough to be in the cache already."""
    _expect_code(column.codes, row)


value_at = by_type({Packed: _packed_at, Quantised: _quantised_at, np.ndarray: _plain_at})
"""`column[row]` for any `Column`, in a kernel."""

expect = by_type({Packed: _expect_packed, Quantised: _expect_quantised, np.ndarray: _expect_plain})
"""Start fetching that value, in a kernel."""


@inlined
def _width(number: int) -> int:
    """How many bits it needs."""
    return 64 - leading_zeros(np.uint64(number))


@inlined
def _put_bits(bits: Bytes, position: int, number: int) -> None:
    """The reverse of `_bits_at`, into bits that are zero."""
    store8(bits, position >> 3, load8(bits, position >> 3) | np.uint64(number << (position & 7)))


@inlined
def _fit(block: Int64s, slope: int, rests: Int64s, by_width: Int64s) -> tuple[int, int, int, int]:
    """Fill `rests` for the highest line of this slope that is under the numbers. Returns the fewest
    bits that the block then takes, and for those: `least`, and the two widths.
    """
    least, widest = block[0], 0
    for place in range(len(block)):
        rests[place] = block[place] - (slope * place >> 4)
        least = min(least, rests[place])
    if least < 0:
        return 1 << 62, 0, 0, 0
    least *= least > BLOCK  # A small one saves less than it takes.
    for width in range(_WIDEST + 1):
        by_width[width] = 0
    for place in range(len(block)):
        rests[place] -= least
        by_width[_width(rests[place])] += 1
        widest = max(widest, _width(rests[place]))
    fewest, low, wider = BLOCK * widest, widest, 0
    for width in range(widest - 1, -1, -1):
        wider += by_width[width + 1]
        size = BLOCK * (1 + width) + wider * (widest - width)
        if size < fewest:
            fewest, low = size, width
    return fewest + _width(least), least, low, widest - low


@kernel
def _pack(numbers: Int64s, heads: Int64s, bits: Bytes, rests: Int64s, by_width: Int64s) -> int:
    """Fill `heads`, and `bits`, which are zeros. Returns how many bytes of those were used."""
    at = 0
    for i in range(len(heads)):
        block = numbers[i * BLOCK : (i + 1) * BLOCK]
        rise = 16 * (block[len(block) - 1] - block[0]) // max(1, len(block) - 1)
        slope = rise * (0 < rise <= _STEEPEST)
        if slope and _fit(block, 0, rests, by_width)[0] <= _fit(block, slope, rests, by_width)[0]:
            slope = 0
        _, least, low, high = _fit(block, slope, rests, by_width)
        least_bytes = _width(least) + 7 >> 3
        heads[i] = low << _LOW | high << _HIGH | least_bytes << _LEAST | slope << _SLOPE
        heads[i] |= at << _OFFSET
        _put_bits(bits, 8 * at, least)
        flags = 8 * (at + least_bytes)
        lows = flags + BLOCK * (high > 0)
        highs = lows + BLOCK * low
        for place in range(len(block)):
            _put_bits(bits, lows + place * low, rests[place] & (1 << low) - 1)
            if rests[place] >> low:
                _put_bits(bits, flags + place, 1)
                _put_bits(bits, highs, rests[place] >> low)
                highs += high
        at = highs + 7 >> 3
    return at


@kernel
def _unpack(column: Packed, first: int, numbers: Integers) -> None:
    """Fill `numbers` with the rows from `first` on."""
    last = first + len(numbers)
    for block in range(first >> 6, last + 63 >> 6):
        head, start = int64(load8(column.heads, 8 * block)), BLOCK * block
        for row in range(max(first, start), min(last, start + BLOCK)):
            numbers[np.uint64(row - first)] = _in_block(column.bits, head, row - start)
