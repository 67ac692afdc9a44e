"""A backoff table in the native file. Restoring checks every index, because kernels will not."""

from functools import partial
from typing import Any, cast

import numpy as np

from lm.io.native_file import Stored, require
from lm.ngram.trie.backoff_table import BackoffTable, CompactTable
from lm.ngram.trie.levels import MAX_ORDER, Level, Searchable
from lm.ngram.trie.packing import (
    BLOCK,
    CODES,
    Column,
    Packed,
    Quantised,
    is_within_bounds,
    length,
    pack,
    unpack,
)
from lm.ngram.trie.rows import MAX_ROWS, Rows, is_wide
from lm.runtime import spill
from lm.runtime.kernels import MAX_INDEX, Bytes, Float32s, Int32s, Int64s, kernel
from lm.runtime.threads import threaded_map
from lm.runtime.workspace import Workspace, pieces, slices

_CHECKED_AT_ONCE = 1 << 20


def store_table(table: BackoffTable | CompactTable, space: Workspace) -> Stored:
    header = {"order": table.order, "log10_unlisted_backoff": table.log10_unlisted_backoff}
    compact = {"compact_rows": table.sizes} if isinstance(table, CompactTable) else {}
    arrays: dict[str, Any] = {}
    for n, level in enumerate(table.levels, 1):
        if n > 1:
            arrays |= _as_arrays(f"{n}/words", level.words)
            arrays |= _as_arrays(f"{n}/starts", _stored_starts(level, space))
        arrays |= _as_arrays(f"{n}/log10_prob", table.log10_probs[n - 1])
        if n < table.order:
            arrays |= _as_arrays(f"{n}/log10_backoff", table.log10_backoffs[n - 1])
    return Stored({**header, **compact}, arrays)


def restore_table(stored: Stored, id_count: int) -> BackoffTable | CompactTable:
    order, sizes = stored.header["order"], stored.header.get("compact_rows")
    unlisted = float(stored.header["log10_unlisted_backoff"])
    require(1 <= order <= MAX_ORDER and -99 <= unlisted <= 0, "the header is malformed")
    require(sizes is None or len(sizes) == order, "the header is malformed")
    levels: list[Any] = [Level.unigrams(id_count)]
    for n in range(2, order + 1):
        words, starts = f"{n}/words", f"{n}/starts"
        if sizes:
            packed = _restore_packed(stored, starts, len(levels[-1]) + 1)
            levels.append(Searchable(_restore_packed(stored, words, sizes[n - 1]), packed))
        else:
            listed = stored.vector(words, np.int32)
            levels.append(Level(listed, stored.vector(starts, _stored_type(len(listed)))))
        require(length(levels[-1].starts) == len(levels[-2]) + 1, f"{starts} is malformed")

    def values(name: str, n: int) -> Any:
        name, compact = f"{n}/{name}", sizes and n > 1
        if compact:
            return _restore_quantised(stored, name, len(levels[n - 1]))
        return stored.vector(name, np.float32)

    probs = [values("log10_prob", n) for n in range(1, order + 1)]
    backoffs = [values("log10_backoff", n) for n in range(1, order)]
    table = (CompactTable if sizes else BackoffTable)(levels, probs, backoffs, unlisted)
    largest_first = range(order - 1, -1, -1)
    checks = threaded_map(partial(_is_sound, table), largest_first)
    for n, sound in zip(largest_first, checks, strict=True):
        require(sound, f"order {n + 1} is malformed")
    return table


def _stored_type(size: int) -> type[np.signedinteger[Any]]:
    return np.int64 if is_wide(size) else np.int32


def _stored_starts(level: Searchable, space: Workspace) -> Column:
    """Their type may have been chosen before the level's size was known."""
    starts, dtype = level.starts, _stored_type(len(level))
    if not isinstance(starts, np.ndarray) or starts.dtype == dtype:
        return starts
    return space.filled(len(starts), dtype, partial(spill.read, starts))


def _is_sound(table: BackoffTable | CompactTable, n: int) -> bool:
    level, id_count = table.levels[n], len(table.levels[0])
    for column in table.log10_probs[n], *table.log10_backoffs[n : n + 1]:
        values = column.values if isinstance(column, Quantised) else cast(Float32s, column)
        is_finite = (part.max(initial=0) < np.inf for part in pieces(values, _CHECKED_AT_ONCE))
        if length(column) != len(level) or not all(is_finite):
            return False
    if isinstance(level, Level) and not any(map(spill.is_spilled, (level.words, level.starts))):
        return _is_ordered(level.words, level.starts, id_count)
    latest = 0  # The starts must be sound before they can cut the level into parts.
    for rows in slices(level.context_count + 1):
        starts = unpack(level.starts, rows, np.int64)
        if starts[0] < latest or (starts[1:] < starts[:-1]).any():
            return False
        latest = int(starts[-1])
    parts = (_is_ordered(part.words, part.starts, id_count) for part in level.parts())
    first = unpack(level.starts, slice(1), np.int64).item()
    return not first and latest == len(level) and all(parts)


def _as_arrays(name: str, column: Column | Bytes) -> dict[str, Any]:
    if isinstance(column, Packed):
        return {f"{name}/heads": column.heads, f"{name}/bits": column.bits}
    if isinstance(column, Quantised):
        return {**_as_arrays(f"{name}/codes", column.codes), f"{name}/values": column.values}
    return {name: column}


def _restore_packed(stored: Stored, name: str, size: int) -> Packed:
    require(type(size) is int and 0 <= size <= MAX_ROWS, f"{name} is malformed")
    if f"{name}/blocks" in stored.arrays:
        space = stored.space or Workspace()
        return pack(_numbers_of_version_4(stored, name, size, space), space)
    heads, bits = (stored.vector(f"{name}/{part}", np.uint8) for part in ("heads", "bits"))
    packed = Packed(heads, bits, size)
    require(is_within_bounds(packed), f"{name} is malformed")
    return packed


def _numbers_of_version_4(stored: Stored, name: str, size: int, space: Workspace) -> Int32s:
    """Format versions 3 and 4 gave all the numbers of a block one width.

    `blocks` has two numbers for each block and one more: its least value, and where it starts, in
    units of 8 bytes. A block of w-bit values takes w units, so the next start gives w.
    """
    blocks = stored.vector(f"{name}/blocks", np.int32).astype(np.int64)
    bits, problem = stored.vector(f"{name}/bits", np.uint8), f"{name} is malformed"
    require(len(blocks) == 2 * (-(-size // BLOCK) + 1), problem)
    least, starts, widths = blocks[::2], blocks[1::2], np.diff(blocks[1::2])
    require(starts[0] == 0 and ((widths >= 0) & (widths < 32)).all(), problem)
    require(len(bits) == 8 * widths.sum() + 8, problem)
    from_each_byte: Int64s = np.ndarray(len(bits) - 7, "<i8", bits, strides=(1,))

    def numbers(rows: slice) -> Int64s:
        block, place = np.divmod(np.arange(rows.start, rows.stop), BLOCK)
        bit = 64 * starts[block] + place * widths[block]
        values = least[block] + (from_each_byte[bit >> 3] >> (bit & 7) & (1 << widths[block]) - 1)
        require(values.min() >= 0 and values.max() <= MAX_INDEX, problem)
        return values

    return space.filled(size, np.int32, numbers)


def _restore_quantised(stored: Stored, name: str, size: int) -> Quantised:
    values = stored.vector(f"{name}/values", np.float32)
    require(len(values) == CODES, f"{name} is malformed")
    if f"{name}/codes" in stored.arrays:
        return Quantised(stored.vector(f"{name}/codes", np.uint8), values)
    return Quantised(_restore_packed(stored, f"{name}/codes", size), values)


@kernel
def _is_ordered(words: Int32s, starts: Rows, id_count: int) -> bool:
    """Whether the starts rise from 0 to the size, and each context's words rise and exist."""
    size = len(words)
    is_malformed = (starts[0] != 0) | (starts[len(starts) - 1] != size)
    for context in range(len(starts) - 1):
        is_malformed |= starts[context + 1] < starts[context]
    if is_malformed or not size:
        return not is_malformed
    falls = 0  # Each must be where a context starts.
    for row in range(size):
        is_malformed |= (words[row] < 0) | (words[row] >= id_count)
    for row in range(size - 1):
        falls += words[row + 1] <= words[row]
    for context in range(len(starts) - 1):
        start = starts[context + 1]
        is_new, row = (start > starts[context]) & (start < size), min(start, size - 1)
        falls -= is_new & (words[np.uint64(row)] <= words[np.uint64(max(row - 1, 0))])
    return not is_malformed and not falls
