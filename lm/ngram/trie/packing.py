"""Arrays that take fewer bits, and that can still be read at any place without unpacking."""

from typing import Any, NamedTuple

import numpy as np

from lm.runtime import spill
from lm.runtime.intrinsics import leading_zeros, load8, prefetch, store8
from lm.runtime.kernels import Bytes, Float32s, Int32s, by_type, inlined, kernel
from lm.runtime.workspace import pieces

BLOCK = 64
CODES = 256
_SAMPLE = 1 << 20
_LLOYD_ROUNDS = 30


class Packed(NamedTuple):
    """Whole numbers in blocks of 64, each less its block's least, in as few bits as that needs."""

    blocks: Int32s
    """Two numbers for each block and one more: its least value, and where it starts, in units of
    8 bytes. A block of w-bit values takes w units, so the next start gives w."""
    bits: Bytes
    size: int


class Quantised(NamedTuple):
    """Real numbers, each rounded to one of 256."""

    codes: Bytes
    values: Float32s


Column = Int32s | Float32s | Packed | Quantised


def pack(numbers: Int32s) -> Packed:
    blocks, bits, units = [], [], 0
    for piece in pieces(numbers, 1024 * BLOCK):
        blocks.append(np.empty((-(-len(piece) // BLOCK), 2), np.int32))
        packed = np.zeros(8 * (32 * len(blocks[-1]) + 1), np.uint8)
        used = _pack(piece, units, blocks[-1], packed)
        bits.append(packed[: 8 * used].copy())
        units += used
    blocks.append(np.array([[0, units]], np.int32))
    bits.append(np.zeros(8, np.uint8))  # The last value is read with the 7 bytes after it.
    return Packed(np.concatenate(blocks).ravel(), np.concatenate(bits), len(numbers))


def quantise(numbers: Float32s) -> Quantised:
    """Lloyd's algorithm, from equally filled bins. Zero and log zero stay exact."""
    step = max(1, len(numbers) // _SAMPLE)
    sample = np.concatenate([[], *(piece[::step] for piece in pieces(numbers))])
    sample = np.sort(sample[np.isfinite(sample) & (sample != 0)])
    ends = [(p.min(initial=np.inf, where=p > -np.inf), p.max()) for p in pieces(numbers)]
    sample = np.sort(np.append(sample, [end for end in np.ravel(ends) if np.isfinite(end)]))
    centres = np.unique(sample)
    if len(centres) > CODES - 2:
        # Spaced as the cube root of the density, which is where the squared error is least.
        quantiles = np.unique(sample[np.linspace(0, len(sample) - 1, 8 * CODES).astype(int)])
        spacing = np.append(0, np.cumsum(np.diff(quantiles) ** (2 / 3)))
        centres = np.interp(np.linspace(0, spacing[-1], CODES - 2), spacing, quantiles)
        totals = np.append(0, sample.cumsum())
        for _ in range(_LLOYD_ROUNDS):
            cuts = np.r_[0, sample.searchsorted((centres[1:] + centres[:-1]) / 2), len(sample)]
            sizes = np.diff(cuts)
            centres = np.where(sizes, np.diff(totals[cuts]) / np.maximum(sizes, 1), centres)
    values = np.unique(np.r_[-np.inf, 0, centres].astype(np.float32))
    borders = np.maximum(values[1:] / 2 + values[:-1] / 2, np.finfo(np.float32).min)
    codes = [borders.searchsorted(piece, "right").astype(np.uint8) for piece in pieces(numbers)]
    values = np.pad(values, (0, CODES - len(values)))  # So that no code is out of range.
    return Quantised(np.concatenate([np.empty(0, np.uint8), *codes]), values)


def length(column: Column) -> int:
    if isinstance(column, Packed):
        return column.size
    return len(column.codes if isinstance(column, Quantised) else column)


def unpack(column: Column, rows: slice = slice(None)) -> Any:
    """Those rows as a plain array."""
    if isinstance(column, Quantised):
        return column.values.take(column.codes[rows])
    if not isinstance(column, Packed):
        return spill.read(column, rows)
    return take(column, np.arange(*rows.indices(column.size), dtype=np.int32))


def take(column: Packed, rows: Int32s) -> Int32s:
    numbers = np.empty(len(rows), np.int32)
    _take(column, rows, numbers)
    return numbers


@inlined
def _place(column: Packed, row: int) -> tuple[np.uint64, int, int]:
    """The row's index in `blocks`, its first bit, and how many bits it has."""
    block = np.uint64(2 * (row >> 6))
    start = np.int64(column.blocks[block + np.uint64(1)])
    width = column.blocks[block + np.uint64(3)] - start
    return block, 64 * start + (row & 63) * width, width


@inlined
def _packed_at(column: Packed, row: int) -> np.int32:
    """`column[row]`: its block's least value, plus the row's own bits."""
    block, bit, width = _place(column, row)
    bits = np.int64(load8(column.bits, bit >> 3)) >> (bit & 7) & (1 << width) - 1
    return np.int32(column.blocks[block] + bits)


@inlined
def _expect_packed(column: Packed, row: int) -> None:
    """The blocks are few enough to be in the cache already. The column must not be empty."""
    prefetch(column.bits, _place(column, max(0, min(row, column.size - 1)))[1] >> 3)


@inlined
def _quantised_at(column: Quantised, row: int) -> np.float32:
    """`column[row]`: the value that its code stands for."""
    return column.values[column.codes[np.uint64(row)]]


@inlined
def _expect_quantised(column: Quantised, row: int) -> None:
    """The values are few enough to be in the cache already."""
    prefetch(column.codes, row)


@inlined
def _plain_at(column: Int32s, row: int) -> Any:
    """`column[row]`, without the check for a negative index."""
    return column[np.uint64(row)]


@inlined
def _expect_plain(column: Int32s, row: int) -> None:
    """Any row is harmless."""
    prefetch(column, row)


value_at = by_type({Packed: _packed_at, Quantised: _quantised_at, np.ndarray: _plain_at})
"""`column[row]` for any `Column`, in a kernel."""

expect = by_type({Packed: _expect_packed, Quantised: _expect_quantised, np.ndarray: _expect_plain})
"""Start fetching that value, in a kernel."""


@kernel
def _pack(numbers: Int32s, earlier: int, blocks: Int32s, bits: Bytes) -> int:
    """Fill `blocks` and `bits` as `Packed` describes, and return how many units were used.

    `earlier` units belong to the numbers before these.
    """
    units = 0
    for block in range(len(blocks)):
        first, last = block * BLOCK, min((block + 1) * BLOCK, len(numbers))
        least = most = numbers[first]
        for i in range(first, last):
            least, most = min(least, numbers[i]), max(most, numbers[i])
        width = 64 - leading_zeros(np.uint64(most - least))
        blocks[block, 0], blocks[block, 1] = least, earlier + units
        for i in range(first, last):
            bit = 64 * units + (i - first) * width
            store8(
                bits, bit >> 3, load8(bits, bit >> 3) | np.uint64(numbers[i] - least << (bit & 7))
            )
        units += width
    return units


@kernel
def _take(column: Packed, rows: Int32s, numbers: Int32s) -> None:
    """Fill `numbers` with `column[rows]`."""
    for i in range(len(rows)):
        numbers[i] = _packed_at(column, rows[i])
