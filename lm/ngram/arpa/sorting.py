"""Sorting one order's n-grams, which arrive in pieces, by context and then by word.

Each piece is first dealt into buckets of neighbouring contexts. A bucket then fits in the
processor's cache, and is sorted on any thread.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm.ngram.trie.levels import Level, check_size
from lm.runtime.kernels import Float32s, Int32s, kernel
from lm.runtime.threads import threaded_map

_LEAST_BUCKET_BITS, _BUCKET_COUNT_BITS = 10, 8
_CONTEXT, _WORD, _PROB, _BACKOFF = range(4)
_SLAB_SIZE = 1 << 22  # Large enough to get huge pages, which spares most page faults.


class Columns(NamedTuple):
    contexts: Int32s
    words: Int32s
    log10_probs: Float32s
    log10_backoffs: Float32s


class Dealt(NamedTuple):
    """Bucket `i` is `records[starts[i]:starts[i + 1]]`. A record has the bits of each column,
    but no backoff where all are 0, as in the top order.
    """

    records: Int32s
    starts: list[int]


class Sorter:
    def __init__(self, context_count: int) -> None:
        self._context_count = context_count
        self._bits = max(_LEAST_BUCKET_BITS, context_count.bit_length() - _BUCKET_COUNT_BITS)
        self._bucket_count = (context_count >> self._bits) + 1
        self._slab, self._lock = np.empty(0, np.int32), threading.Lock()

    def deal(self, piece: Columns) -> Dealt:
        """Any thread may do so."""
        probs, backoffs = piece.log10_probs.view(np.int32), piece.log10_backoffs.view(np.int32)
        width = _BACKOFF + bool(backoffs.any())
        with self._lock:
            if (size := width * len(probs)) > len(self._slab):
                self._slab = np.empty(max(size, _SLAB_SIZE), np.int32)
            records, self._slab = self._slab[:size].reshape(-1, width), self._slab[size:]
        starts = np.zeros(self._bucket_count + 2, np.int32)
        _deal(piece.contexts, piece.words, probs, backoffs, self._bits, starts, records)
        return Dealt(records, starts[:-1].tolist())

    def sort(self, pieces: Sequence[Dealt], id_count: int) -> tuple[Level, Float32s, Float32s]:
        """The level, its probabilities and its backoffs. Of repeated n-grams, the last is kept."""
        pieces = [*pieces, Dealt(np.empty((0, _BACKOFF), np.int32), [0] * (self._bucket_count + 1))]
        if any(piece.records.shape[1] > _BACKOFF for piece in pieces):
            pieces = list(map(_with_backoffs, pieces))
        firsts = np.array([piece.starts for piece in pieces], np.int64).sum(axis=0).tolist()
        check_size(firsts[-1])
        starts = np.zeros(self._context_count + 1, np.int32)
        words, probs, backoffs = (np.zeros(firsts[-1], np.int32) for _ in range(3))

        def sort_bucket(i: int) -> bool:
            records = np.concatenate([p.records[p.starts[i] : p.starts[i + 1]] for p in pieces])
            least = i << self._bits
            ends = starts[least + 1 :][: 1 << self._bits]
            # Our files are in trie order, and KenLM's by last word, so they need one pass.
            if _scatter(records, least, firsts[i], ends, words, probs, backoffs):
                return True
            ends[:] = 0
            by_word = np.empty_like(records)
            _deal_by_word(records, np.zeros(id_count + 1, np.int32), by_word)
            return _scatter(by_word, least, firsts[i], ends, words, probs, backoffs)

        level = Level(words, starts)
        if not min(threaded_map(sort_bucket, range(self._bucket_count))):
            contexts = level.contexts()
            is_last = np.append((np.diff(contexts) != 0) | (np.diff(words) != 0), True)
            level = Level.from_sorted(contexts[is_last], words[is_last], self._context_count)
            probs, backoffs = probs[is_last], backoffs[is_last]
        return level, probs.view(np.float32), backoffs.view(np.float32)


def _with_backoffs(piece: Dealt) -> Dealt:
    if piece.records.shape[1] > _BACKOFF:
        return piece
    return Dealt(np.pad(piece.records, ((0, 0), (0, 1))), piece.starts)


@kernel
def _deal(
    contexts: Int32s,
    words: Int32s,
    probs: Int32s,
    backoffs: Int32s,
    shift: int,
    starts: Int32s,
    records: Int32s,
) -> None:
    """Fill `records` in the order of `context >> shift`, keeping the order of equals. Afterwards,
    those with the key k are `records[starts[k]:starts[k + 1]]`.
    """
    for context in contexts:
        starts[np.uint64((context >> shift) + 2)] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    for i in range(len(contexts)):
        slot = np.uint64((contexts[i] >> shift) + 1)
        row = np.uint32(starts[slot])
        starts[slot] += 1
        records[row, _CONTEXT], records[row, _WORD] = contexts[i], words[i]
        records[row, _PROB] = probs[i]
        if records.shape[1] > _BACKOFF:
            records[row, _BACKOFF] = backoffs[i]


@kernel
def _deal_by_word(records: Int32s, starts: Int32s, dealt: Int32s) -> None:
    """Copy `records` to `dealt` in the order of their words, keeping the order of equals."""
    for i in range(len(records)):
        starts[np.uint64(records[i, _WORD] + 1)] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    for i in range(len(records)):
        word = np.uint32(records[i, _WORD])
        for field in range(records.shape[1]):
            dealt[np.uint32(starts[word]), field] = records[i, field]
        starts[word] += 1


@kernel
def _scatter(
    records: Int32s,
    least: int,
    first: int,
    ends: Int32s,
    words: Int32s,
    probs: Int32s,
    backoffs: Int32s,
) -> bool:
    """Copy one bucket to the columns, from the row `first` on, in the order of its contexts.

    `ends` gets the row after each context's last, from the context `least` on. Returns whether the
    words of every context rise.
    """
    for i in range(len(records)):
        ends[np.uint64(records[i, _CONTEXT] - least)] += 1
    row = first
    for context in range(len(ends)):
        ends[context], row = row, row + ends[context]
    contexts = np.empty(len(records), np.int32)
    for i in range(len(records)):
        own = np.uint64(records[i, _CONTEXT] - least)
        at = np.uint32(ends[own])
        ends[own] += 1
        contexts[np.uint32(at - first)] = own
        words[at], probs[at] = records[i, _WORD], records[i, _PROB]
        if records.shape[1] > _BACKOFF:
            backoffs[at] = records[i, _BACKOFF]
    falls, sorted_words = 0, words[first:]
    for i in range(1, len(records)):
        falls += (contexts[i] == contexts[i - 1]) & (sorted_words[i] <= sorted_words[i - 1])
    return falls == 0
