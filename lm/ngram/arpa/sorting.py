"""Sorting one order's n-grams, which arrive in pieces, by context and then by word.

Each piece is first dealt into buckets of neighbouring contexts. A bucket then fits in the
processor's cache, and is sorted on any thread.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm.ngram.trie.levels import check_size
from lm.runtime.kernels import Float32s, Int32s, kernel
from lm.runtime.threads import threaded_map

_LEAST_BUCKET_BITS, _BUCKET_COUNT_BITS = 16, 8
_CONTEXT, _WORD, _WIDTH = 0, 1, 4


class Columns(NamedTuple):
    contexts: Int32s
    words: Int32s
    log10_probs: Float32s
    log10_backoffs: Float32s


class Dealt(NamedTuple):
    """Bucket `i` is `records[starts[i]:starts[i + 1]]`. A record has the bits of each column."""

    records: Int32s
    starts: Int32s


def deal(piece: Columns, context_count: int) -> Dealt:
    records, bits = np.column_stack([c.view(np.int32) for c in piece]), _bucket_bits(context_count)
    return _sorted_by(records, _CONTEXT, 0, (context_count >> bits) + 1, bits)


def sort(pieces: Sequence[Dealt], context_count: int, id_count: int) -> Columns:
    """Join the pieces in sorted order. Of repeated n-grams, the last is kept."""
    bits = _bucket_bits(context_count)
    starts = np.array([piece.starts for piece in pieces], np.int64).sum(axis=0)
    check_size(starts[-1])
    columns = [np.empty(starts[-1], np.int32) for _ in range(_WIDTH)]

    def sort_bucket(i: int) -> bool:
        records = np.concatenate([p.records[p.starts[i] : p.starts[i + 1]] for p in pieces])
        # Our files are in trie order, and KenLM's by last word, so they need no pass or one.
        if not _rises(records):
            if (records[:-1, _WORD] > records[1:, _WORD]).any():
                records = _sorted_by(records, _WORD, 0, id_count).records
            records = _sorted_by(records, _CONTEXT, i << bits, 1 << bits).records
        for column, values in zip(columns, records.T, strict=True):
            column[starts[i] : starts[i + 1]] = values
        return _rises(records)

    if not min(threaded_map(sort_bucket, range(len(starts) - 1))):
        is_last = np.append(
            (np.diff(columns[_CONTEXT]) != 0) | (np.diff(columns[_WORD]) != 0), True
        )
        columns = [column[is_last] for column in columns]
    contexts, words, probs, backoffs = columns
    return Columns(contexts, words, probs.view(np.float32), backoffs.view(np.float32))


def _bucket_bits(context_count: int) -> int:
    return max(_LEAST_BUCKET_BITS, context_count.bit_length() - _BUCKET_COUNT_BITS)


def _sorted_by(records: Int32s, column: int, least: int, keys: int, shift: int = 0) -> Dealt:
    """A counting sort by `(value - least) >> shift`, which keeps the order of equals."""
    starts, dealt = np.zeros(keys + 2, np.int32), np.empty_like(records)
    _deal(records, column, least, shift, starts, dealt)
    return Dealt(dealt, starts[:-1])


@kernel
def _deal(
    records: Int32s, column: int, least: int, shift: int, starts: Int32s, dealt: Int32s
) -> None:
    """Copy `records` to `dealt` in the order of one column's key. Afterwards, the records with the
    key k are `dealt[starts[k]:starts[k + 1]]`.
    """
    for i in range(len(records)):
        starts[np.uint64((records[i, np.uint64(column)] - least >> shift) + 2)] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    for i in range(len(records)):
        slot = np.uint64((records[i, np.uint64(column)] - least >> shift) + 1)
        row = np.uint32(starts[slot])
        starts[slot] += 1
        for field in range(_WIDTH):
            dealt[row, field] = records[i, field]


@kernel
def _rises(records: Int32s) -> bool:
    """Whether the records are sorted by context and then by word, with no repeat."""
    before, falls = -1, 0
    for i in range(len(records)):
        key = np.int64(records[i, _CONTEXT]) << 32 | records[i, _WORD]
        falls += key <= before
        before = key
    return falls == 0
