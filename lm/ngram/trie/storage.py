"""A backoff table in the native file. Restoring checks every index, because kernels will not."""

from functools import partial
from typing import Any

import numpy as np

from lm.io.native_file import Stored, require
from lm.ngram.trie.backoff_table import BackoffTable, CompactTable
from lm.ngram.trie.levels import MAX_ORDER, Level, Searchable
from lm.ngram.trie.packing import BLOCK, CODES, Column, Packed, Quantised, length, unpack, value_at
from lm.runtime import spill
from lm.runtime.kernels import MAX_INDEX, kernel
from lm.runtime.threads import threaded_map
from lm.runtime.workspace import pieces

_CHECKED_AT_ONCE = 1 << 20


def store_table(table: BackoffTable | CompactTable) -> Stored:
    header = {"order": table.order, "log10_unlisted_backoff": table.log10_unlisted_backoff}
    compact = {"compact_rows": table.sizes} if isinstance(table, CompactTable) else {}
    arrays: dict[str, Any] = {}
    for n, level in enumerate(table.levels, 1):
        if n > 1:
            arrays |= _as_arrays(f"{n}/words", level.words)
            arrays |= _as_arrays(f"{n}/starts", level.starts)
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
            levels.append(Level(stored.vector(words, np.int32), stored.vector(starts, np.int32)))
        require(length(levels[-1].starts) == len(levels[-2]) + 1, f"{starts} is malformed")

    def values(name: str, n: int) -> Any:
        name, compact = f"{n}/{name}", sizes and n > 1
        return _restore_quantised(stored, name) if compact else stored.vector(name, np.float32)

    probs = [values("log10_prob", n) for n in range(1, order + 1)]
    backoffs = [values("log10_backoff", n) for n in range(1, order)]
    table = (CompactTable if sizes else BackoffTable)(levels, probs, backoffs, unlisted)
    largest_first = range(order - 1, -1, -1)
    checks = threaded_map(partial(_is_sound, table), largest_first)
    for n, sound in zip(largest_first, checks, strict=True):
        require(sound, f"order {n + 1} is malformed")
    return table


def _is_sound(table: BackoffTable | CompactTable, n: int) -> bool:
    level, id_count = table.levels[n], len(table.levels[0])
    for column in table.log10_probs[n], *table.log10_backoffs[n : n + 1]:
        values = column.values if isinstance(column, Quantised) else unpack(column)
        is_finite = (part.max(initial=0) < np.inf for part in pieces(values, _CHECKED_AT_ONCE))
        if length(column) != len(level) or not all(is_finite):
            return False
    if not isinstance(level, Level) or not any(map(spill.is_spilled, (level.words, level.starts))):
        return _is_ordered(level.words, level.starts, len(level), length(level.starts), id_count)
    latest = 0  # The starts must be sound before they can cut the level into parts.
    for starts in pieces(level.starts):
        if (np.diff(starts, prepend=latest) < 0).any():
            return False
        latest = int(starts[-1])
    parts = (_is_ordered(p.words, p.starts, len(p), len(p.starts), id_count) for p in level.parts())
    return not level.starts[0] and latest == len(level) and all(parts)


def _as_arrays(name: str, column: Column) -> dict[str, Any]:
    if isinstance(column, Packed):
        return {f"{name}/blocks": column.blocks, f"{name}/bits": column.bits}
    if isinstance(column, Quantised):
        return {f"{name}/codes": column.codes, f"{name}/values": column.values}
    return {name: column}


def _restore_packed(stored: Stored, name: str, size: int) -> Packed:
    blocks = stored.vector(f"{name}/blocks", np.int32)
    bits = stored.vector(f"{name}/bits", np.uint8)
    problem, has_size = f"{name} is malformed", type(size) is int and 0 <= size <= MAX_INDEX + 1
    require(has_size and len(blocks) == 2 * (-(-size // BLOCK) + 1), problem)
    widths = np.diff(blocks[1::2].astype(np.int64))
    require(blocks[1] == 0 and ((widths >= 0) & (widths < 32)).all(), problem)
    require(len(bits) == 8 * widths.sum() + 8, problem)
    return Packed(blocks, bits, size)


def _restore_quantised(stored: Stored, name: str) -> Quantised:
    values = stored.vector(f"{name}/values", np.float32)
    require(len(values) == CODES, f"{name} is malformed")
    return Quantised(stored.vector(f"{name}/codes", np.uint8), values)


@kernel
def _is_ordered(words: Column, starts: Column, size: int, start_count: int, id_count: int) -> bool:
    """Whether the starts rise from 0 to the size, and each context's words rise and exist."""
    is_malformed = (value_at(starts, 0) != 0) | (value_at(starts, start_count - 1) != size)
    for context in range(1, start_count):
        is_malformed |= value_at(starts, context) < value_at(starts, context - 1)
    if is_malformed or not size:
        return not is_malformed
    falls = 0  # Each must be where a context starts.
    for row in range(size):
        is_malformed |= (value_at(words, row) < 0) | (value_at(words, row) >= id_count)
    for row in range(1, size):
        falls += value_at(words, row) <= value_at(words, row - 1)
    for context in range(1, start_count):
        start = value_at(starts, context)
        is_new, row = (start > value_at(starts, context - 1)) & (start < size), min(start, size - 1)
        falls -= is_new & (value_at(words, row) <= value_at(words, max(row - 1, 0)))
    return not is_malformed and not falls
