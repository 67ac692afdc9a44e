"""Sorting one order's n-grams, which arrive in pieces, by context and then by word.

Each piece is first dealt into buckets of neighbouring contexts. A bucket then fits in the
processor's cache, and is sorted on any thread. Within a budget, the pieces wait on disk, and as
many buckets are read back at a time as there is room for.
"""

import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lm.ngram.trie.levels import Level
from lm.ngram.trie.rows import Rows, is_wide, row_type
from lm.runtime import spill
from lm.runtime.kernels import MAX_INDEX, Float32s, Int32s, Int64s, kernel
from lm.runtime.workspace import Workspace

_LEAST_BUCKET_BITS, _BUCKET_COUNT_BITS = 10, 8
_CONTEXT, _WORD, _PROB, _BACKOFF = range(4)
_SLAB_SIZE = 1 << 22  # Large enough to get huge pages, which spares most page faults.
_BYTES_PER_ROW, _BYTES_PER_CONTEXT = 80, 16  # The most that sorting holds.


class Columns(NamedTuple):
    contexts: Rows
    words: Int32s
    log10_probs: Float32s
    log10_backoffs: Float32s


class Dealt(NamedTuple):
    """Bucket `i` is `records[starts[i]:starts[i + 1]]`. A record has the bits of each column,
    but no backoff where all are 0, as in the top order. Its context is counted from the bucket's
    first.
    """

    records: Int32s
    starts: Int32s


class Sorted(NamedTuple):
    level: Level
    log10_probs: Float32s
    log10_backoffs: Float32s


class Sorter:
    def __init__(
        self,
        context_count: int,
        id_count: int,
        space: Workspace,
        bits: int | None = None,
        keeps_first: bool = False,
    ) -> None:
        """A bucket has 2 ** `bits` contexts. Of repeated n-grams, the last or the first is kept."""
        usual = max(_LEAST_BUCKET_BITS, context_count.bit_length() - _BUCKET_COUNT_BITS)
        self._context_count, self._space, self._keeps_first = context_count, space, keeps_first
        self._id_count, self._bits = id_count, usual if bits is None else bits
        self._bucket_count = (max(0, context_count - 1) >> self._bits) + 1
        self._slab, self._slab_total, self._lock = np.empty(0, np.int32), 0, threading.Lock()

    def deal(self, piece: Columns) -> Dealt:
        """Any thread may do so."""
        probs, backoffs = piece.log10_probs.view(np.int32), piece.log10_backoffs.view(np.int32)
        width = _BACKOFF + bool(backoffs.any())
        with self._lock:
            if (size := width * len(probs)) > len(self._slab):
                # They grow, because each that is spilled holds a file open.
                room = max(size, _SLAB_SIZE, self._slab_total // 4)
                self._slab = self._space.zeros(room, np.int32)
                self._slab_total += room
            kept, self._slab = self._slab[:size].reshape(-1, width), self._slab[size:]
        records = np.empty(kept.shape, np.int32) if spill.is_spilled(kept) else kept
        starts = np.zeros(self._bucket_count + 2, np.int32)
        _deal(piece.contexts, piece.words, probs, backoffs, self._bits, starts, records)
        if records is not kept:
            spill.write(kept, 0, records)
        return Dealt(kept, starts[:-1])

    def sort(self, pieces: Sequence[Dealt]) -> Sorted:
        space, firsts = self._space, self._firsts(pieces)
        total = int(firsts[-1])
        if self._cost(firsts, 0, self._bucket_count) <= space.working and not is_wide(total):
            level, *values = self._sort_buckets(pieces, range(self._bucket_count))
            level = Level(space.lasting(level.words), space.lasting(level.starts))
            return Sorted(level, *map(space.lasting, values))
        words = space.zeros(total, np.int32)
        probs, backoffs = space.zeros(total, np.float32), space.zeros(total, np.float32)
        starts, rows, contexts = space.zeros(self._context_count + 1, row_type(total)), 0, 0
        for level, block_probs, block_backoffs in self._blocks(pieces):
            spill.write(words, rows, level.words)
            spill.write(probs, rows, block_probs)
            spill.write(backoffs, rows, block_backoffs)
            spill.write(starts, contexts + 1, level.starts[1:] + np.int64(rows))
            rows, contexts = rows + len(level), contexts + level.context_count
            del level, block_probs, block_backoffs
        return Sorted(Level(words[:rows], starts), probs[:rows], backoffs[:rows])

    def _firsts(self, pieces: Sequence[Dealt]) -> Int64s:
        """How many records come before each bucket."""
        firsts = np.zeros(self._bucket_count + 1, np.int64)
        for piece in pieces:
            firsts += piece.starts
        return firsts

    def _contexts(self, first: int, last: int) -> int:
        return min(last << self._bits, self._context_count) - (first << self._bits)

    def _cost(self, firsts: Int64s, first: int, last: int) -> int:
        rows = int(firsts[last] - firsts[first])
        return _BYTES_PER_ROW * rows + _BYTES_PER_CONTEXT * self._contexts(first, last)

    def _blocks(self, pieces: Sequence[Dealt]) -> Iterator[Sorted]:
        """Runs of contexts, in order, each numbered from 0."""
        firsts, first, room = self._firsts(pieces), 0, min(self._space.working, MAX_INDEX)
        while first < self._bucket_count:
            last = first + 1
            while last < self._bucket_count and self._cost(firsts, first, last + 1) <= room:
                last += 1
            if self._bits and self._cost(firsts, first, last) > room:
                yield from self._dealt_again(pieces, first)
            else:
                yield self._sort_buckets(pieces, range(first, last))
            first = last

    def _dealt_again(self, pieces: Sequence[Dealt], bucket: int) -> Iterator[Sorted]:
        """The commonest contexts make a bucket that is too large, so it gets buckets of its own."""
        bits = max(0, self._bits - _BUCKET_COUNT_BITS)
        context_count, dealt = self._contexts(bucket, bucket + 1), []
        finer = Sorter(context_count, self._id_count, self._space, bits, self._keeps_first)
        for piece in pieces:
            records = _with_backoffs(spill.read(piece.records, slice(*piece.starts[bucket:][:2])))
            contexts, words, probs, backoffs = records.T.copy()
            values = probs.view(np.float32), backoffs.view(np.float32)
            dealt.append(finer.deal(Columns(contexts, words, *values)))
        return finer._blocks(dealt)

    def _sort_buckets(self, pieces: Sequence[Dealt], buckets: range) -> Sorted:
        width = max((piece.records.shape[1] for piece in pieces), default=_BACKOFF)
        loaded = [(np.empty((0, width), np.int32), [0] * (len(buckets) + 1))]
        for records, bounds in pieces:
            edges = bounds[buckets.start : buckets.stop + 1]
            records = spill.read(records, slice(edges[0], edges[-1]))
            records = _with_backoffs(records) if width > _BACKOFF else records
            loaded.append((records, (edges - edges[0]).tolist()))
        firsts = np.array([bounds for _, bounds in loaded], np.int64).sum(axis=0).tolist()
        context_count = self._contexts(buckets.start, buckets.stop)
        starts = np.zeros(context_count + 1, np.int32)
        words, probs, backoffs = (np.zeros(firsts[-1], np.int32) for _ in range(3))

        def sort_bucket(i: int) -> bool:
            records = np.concatenate([dealt[bounds[i] : bounds[i + 1]] for dealt, bounds in loaded])
            ends = starts[(i << self._bits) + 1 :][: 1 << self._bits]
            # Our files are in trie order, and KenLM's by last word, so they need one pass.
            if _scatter(records, firsts[i], ends, words, probs, backoffs):
                return True
            ends[:] = 0
            by_word = np.empty_like(records)
            _deal_by_word(records, np.zeros(self._id_count + 1, np.int32), by_word)
            return _scatter(by_word, firsts[i], ends, words, probs, backoffs)

        level = Level(words, starts)
        if not min(self._space.map(sort_bucket, range(len(buckets)))):
            loaded.clear()
            contexts = level.contexts()
            changes = (np.diff(contexts) != 0) | (np.diff(words) != 0)
            kept = np.append(True, changes) if self._keeps_first else np.append(changes, True)
            level = Level.from_sorted(contexts[kept], words[kept], context_count)
            probs, backoffs = probs[kept], backoffs[kept]
        return Sorted(level, probs.view(np.float32), backoffs.view(np.float32))


def _with_backoffs(records: Int32s) -> Int32s:
    return records if records.shape[1] > _BACKOFF else np.pad(records, ((0, 0), (0, 1)))


@kernel
def _deal(
    contexts: Rows,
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
        records[row, _CONTEXT], records[row, _WORD] = contexts[i] & (1 << shift) - 1, words[i]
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
    first: int,
    ends: Int32s,
    words: Int32s,
    probs: Int32s,
    backoffs: Int32s,
) -> bool:
    """Copy one bucket to the columns, from the row `first` on, in the order of its contexts.

    `ends` gets the row after each context's last. Returns whether the words of every context rise.
    """
    for i in range(len(records)):
        ends[np.uint64(records[i, _CONTEXT])] += 1
    row = first
    for context in range(len(ends)):
        ends[context], row = row, row + ends[context]
    contexts = np.empty(len(records), np.int32)
    for i in range(len(records)):
        slot = np.uint64(records[i, _CONTEXT])
        at = np.uint32(ends[slot])
        ends[slot] += 1
        contexts[np.uint32(at - first)] = slot
        words[at], probs[at] = records[i, _WORD], records[i, _PROB]
        if records.shape[1] > _BACKOFF:
            backoffs[at] = records[i, _BACKOFF]
    falls, sorted_words = 0, words[first:]
    for i in range(1, len(records)):
        falls += (contexts[i] == contexts[i - 1]) & (sorted_words[i] <= sorted_words[i - 1])
    return falls == 0
