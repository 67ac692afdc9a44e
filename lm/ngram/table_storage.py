"""A backoff table in the native file. Restoring checks every index, because kernels will not."""

import math
from functools import partial
from typing import Any

import numpy as np

from lm.ngram.packing import (
    Column,
    Quantised,
    as_arrays,
    length,
    restore_packed,
    restore_quantised,
    unpack,
)
from lm.ngram.table import BackoffTable, CompactTable
from lm.ngram.trie import Level, Searchable
from lm.storage import Stored, require
from lm.threads import threaded_map
from lm.workspace import slices

_CHECKED_AT_ONCE = 1 << 20


def store_table(table: BackoffTable | CompactTable) -> Stored:
    columns: dict[str, Column] = {}
    for n, level in enumerate(table.levels, 1):
        if n > 1:
            columns |= {f"{n}/words": level.words, f"{n}/starts": level.starts}
        columns[f"{n}/log10_prob"] = table.log10_probs[n - 1]
        if n < table.order:
            columns[f"{n}/log10_backoff"] = table.log10_backoffs[n - 1]
    header: dict[str, Any] = {"order": table.order}
    header["log10_unlisted_backoff"] = table.log10_unlisted_backoff
    if isinstance(table, CompactTable):
        header["compact_rows"] = list(map(len, table.levels))
    arrays = [as_arrays(name, column) for name, column in columns.items()]
    return Stored(header, {name: array for own in arrays for name, array in own.items()})


def restore_table(stored: Stored, id_count: int) -> BackoffTable | CompactTable:
    order, sizes = stored.header["order"], stored.header.get("compact_rows")
    unlisted = float(stored.header["log10_unlisted_backoff"])
    require(order >= 1 and math.isfinite(unlisted), "the header is malformed")
    require(sizes is None or len(sizes) == order, "the header is malformed")
    levels: list[Any] = [Level.unigrams(id_count)]
    for n in range(2, order + 1):
        words, starts = f"{n}/words", f"{n}/starts"
        if sizes:
            packed = restore_packed(stored, starts, len(levels[-1]) + 1)
            levels.append(Searchable(restore_packed(stored, words, sizes[n - 1]), packed))
        else:
            levels.append(Level(stored.vector(words, np.int32), stored.vector(starts, np.int32)))
        require(length(levels[-1].starts) == len(levels[-2]) + 1, f"{starts} is malformed")

    def values(name: str, n: int) -> Any:
        name, compact = f"{n}/{name}", sizes and n > 1
        return restore_quantised(stored, name) if compact else stored.vector(name, np.float32)

    probs = [values("log10_prob", n) for n in range(1, order + 1)]
    backoffs = [values("log10_backoff", n) for n in range(1, order)]
    table = (CompactTable if sizes else BackoffTable)(levels, probs, backoffs, unlisted)
    for n, sound in enumerate(threaded_map(partial(_is_sound, table), range(order)), 1):
        require(sound, f"order {n} is malformed")
    return table


def _is_sound(table: BackoffTable | CompactTable, n: int) -> bool:
    level, id_count = table.levels[n], len(table.levels[0])
    for column in table.log10_probs[n], *table.log10_backoffs[n : n + 1]:
        values = column.values if isinstance(column, Quantised) else unpack(column)
        if length(column) != len(level) or not values.max(initial=0) < np.inf:
            return False
    for rows in slices(len(level), _CHECKED_AT_ONCE):
        if unpack(level.words, rows).view(np.uint32).max() >= id_count:
            return False
    for rows in slices(length(level.starts), _CHECKED_AT_ONCE):
        starts = unpack(level.starts, slice(rows.start, rows.stop + 1))
        if (starts[:-1] > starts[1:]).any() or (rows.start == 0 and starts[0] != 0):
            return False
    return bool(starts[-1] == len(level))
