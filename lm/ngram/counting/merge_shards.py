"""Adding up the counts of shards, however many there are and wherever they were counted.

The orders are merged from the bottom. Merging one tells each shard where its rows went, which
turns the contexts and suffixes of its next order into rows of the merged trie. That order is then
sorted by the same keys in every shard, and can be merged in one sequential pass.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lm.errors import LMError
from lm.ngram.counting.order import Order
from lm.ngram.trie.levels import Level
from lm.ngram.trie.rows import Rows, row_type
from lm.runtime import allocator, spill, workspace
from lm.runtime.kernels import MAX_INDEX, Int32s, Int64s, Integers, kernel
from lm.runtime.workspace import Workspace, slices

_MAX_TOTAL = 2**62
_ROUND_BYTES_PER_ROW = 64
_PARTS_PER_ROUND = 1 / 16  # For each shard, so that the cost of a read is spread over many rows.


class SortedRun(NamedTuple):
    """A shard's n-grams of one order, sorted. Unigrams have a row for every word id."""

    keys: Int64s
    """The context's row in the order below, shifted left by `word_bits`, plus the last word."""
    counts: Integers
    suffixes: Rows
    """The row of each n-gram without its first word, in the order below."""


def word_bits(id_count: int) -> int:
    return id_count.bit_length()


def keys_of(level: Level, id_count: int) -> Int64s:
    keys = level.contexts().astype(np.int64)
    keys <<= word_bits(id_count)
    keys |= level.words
    return keys


class Shards:
    def __init__(self, id_count: int, order: int, space: Workspace) -> None:
        self._space, self._lock = space, threading.Lock()
        self._unigrams, self._totals = np.zeros(id_count, np.int64), [0.0] * order
        self._shelves = [space.shelf() for _ in range(1, order)]
        self._shards: list[list[SortedRun]] = []

    @property
    def rows(self) -> int:
        return sum(len(run.keys) for shard in self._shards for run in shard)

    def add(self, runs: Iterable[SortedRun]) -> None:
        """Take one shard, with every order. Several threads may do so at once."""
        kept = []
        for n, run in enumerate(runs):
            total = run.counts.sum(dtype=float)
            with self._lock:
                self._totals[n] += total
                if not n:
                    self._unigrams += run.counts
            if n:
                kept.append(SortedRun._make(map(self._shelves[n - 1], run)))
        self._shards.append(kept)

    def merged(self) -> list[Order]:
        """Counts are int64 if the total needs it. The shards are used up."""
        if max(self._totals) > _MAX_TOTAL:
            raise LMError(
                f"the counts of one order add up to more than {_MAX_TOTAL:.1e}; check them"
            )
        dtype = np.int64 if max(self._totals) > MAX_INDEX else np.int32
        size, bits = len(self._unigrams), word_bits(len(self._unigrams))
        level, suffixes = Level.unigrams(size), np.zeros(size, np.int32)
        orders = [Order(level, self._unigrams.astype(dtype), suffixes)]
        places: list[Rows] = []
        while self._shelves:
            del self._shelves[0]
            runs = [shard.pop(0) for shard in self._shards]
            allocator.release()
            if places:
                renumber = partial(_renumbered, bits, self._space.shelf())
                runs = list(self._space.map(renumber, zip(runs, places, strict=True)))
            places = []  # Where each run's rows go. The top order has no use for them.
            if self._shelves:
                ends = np.cumsum([len(run.keys) for run in runs])
                places = np.split(self._space.zeros(ends[-1], row_type(ends[-1])), ends[:-1])
            orders.append(_merge(runs, places, orders[-1], bits, self._space))
            del runs
        allocator.release()
        return orders


def _renumbered(bits: int, keep: Callable[[Rows], Rows], job: tuple[SortedRun, Rows]) -> SortedRun:
    """In place, unless the suffixes need a wider type."""
    run, places = job[0], spill.read(job[1])
    if places.itemsize > run.suffixes.itemsize:
        run = run._replace(suffixes=keep(spill.read(run.suffixes).astype(places.dtype)))
    for rows in slices(len(run.keys)):
        keys, suffixes = spill.read(run.keys, rows), spill.read(run.suffixes, rows)
        _follow(places, bits, keys, suffixes)
        spill.write(run.keys, rows.start, keys)
        spill.write(run.suffixes, rows.start, suffixes)
    return run


class _Round(NamedTuple):
    """Every row of every run within one range of keys."""

    rows: list[slice]
    keys: list[Int64s]
    lowest: int


class _Merged(NamedTuple):
    rows: list[slice]
    places: list[Int32s]
    """For each run, where those rows went."""
    words: Int32s
    counts: Integers
    suffixes: Rows
    first_context: int
    ends: Int32s
    """For each context from the first on, how many of the n-grams have it or an earlier one."""


def _merge(
    runs: Sequence[SortedRun], places: Sequence[Rows], below: Order, bits: int, space: Workspace
) -> Order:
    most, dtype = sum(len(run.keys) for run in runs), below.counts.dtype
    kinds = np.int32, dtype, row_type(len(below.level))
    words, counts, suffixes = (space.zeros(most, kind) for kind in kinds)
    starts, size, known = space.zeros(len(below.level) + 1, row_type(most)), 0, 1

    def repeat_start(stop: int) -> None:  # For the contexts that nothing follows.
        for gap in slices(stop - known):
            spill.write(starts, known + gap.start, np.full(gap.stop - gap.start, size))

    for merged in space.map(partial(_merge_round, runs, bits, dtype), _rounds(runs, bits, space)):
        spill.write(words, size, merged.words)
        spill.write(counts, size, merged.counts)
        spill.write(suffixes, size, merged.suffixes)
        repeat_start(merged.first_context + 1)
        spill.write(starts, merged.first_context + 1, merged.ends + np.int64(size))
        for run_places, rows, went_to in zip(places, merged.rows, merged.places, strict=False):
            spill.write(run_places, rows.start, went_to + np.int64(size))
        size, known = size + len(merged.words), merged.first_context + 1 + len(merged.ends)
    repeat_start(len(starts))
    if starts.dtype != row_type(size):
        starts = space.filled(len(starts), row_type(size), partial(spill.read, starts))
    return Order(Level(words[:size], starts), counts[:size], suffixes[:size])


def _rounds(runs: Sequence[SortedRun], bits: int, space: Workspace) -> Iterator[_Round]:
    """Look at the next rows of each run, and take those that no unseen row can come before."""
    affordable = space.working / (space.threads + 2) / _ROUND_BYTES_PER_ROW
    wanted = workspace.PART_ROWS * _PARTS_PER_ROUND * len(runs)
    size = max(workspace.PART_ROWS, min(wanted, affordable))
    step = max(1, int(size / len(runs)))
    # Keys must leave room for an index when they are sorted, and span only so many contexts.
    span = min(1 << 62 - (step * len(runs)).bit_length(), int(size) << bits)
    cursors = [0] * len(runs)
    while True:
        heads = [
            spill.read(run.keys, slice(at, at + step))
            for run, at in zip(runs, cursors, strict=True)
        ]
        if not any(map(len, heads)):
            return
        lowest = min(int(head[0]) for head in heads if len(head))
        limit = min([lowest + span, *(int(head[-1]) for head in heads if len(head) == step)])
        keys = [head[: head.searchsorted(limit, "right")] for head in heads]
        rows = [slice(at, at + len(taken)) for at, taken in zip(cursors, keys, strict=True)]
        cursors = [taken.stop for taken in rows]
        yield _Round(rows, keys, lowest)


def _merge_round(runs: Sequence[SortedRun], bits: int, dtype: np.dtype, this: _Round) -> _Merged:
    """numpy's vectorised sort is faster than any merge that compares one pair at a time."""
    pairs = list(zip(runs, this.rows, strict=True))
    run_counts = np.concatenate([spill.read(run.counts, rows) for run, rows in pairs], dtype=dtype)
    run_suffixes = np.concatenate([spill.read(run.suffixes, rows) for run, rows in pairs])
    keys = np.concatenate(this.keys)
    lowest, index_bits = this.lowest, len(keys).bit_length()
    _tag(keys, lowest, index_bits)
    if len(runs) > 1:
        keys.sort()
    places, words = (np.empty(len(keys), np.int32) for _ in range(2))
    suffixes = np.empty_like(run_suffixes)
    counts = np.zeros(len(keys), dtype)
    ends = np.zeros((lowest + (keys[-1] >> index_bits) >> bits) - (lowest >> bits) + 1, np.int32)
    by_input, merged = (run_counts, run_suffixes, places), (words, counts, suffixes, ends)
    size = _combine(keys, lowest, index_bits, bits, *by_input, *merged)
    by_run = np.split(places, np.cumsum(list(map(len, this.keys)))[:-1])
    columns = words[:size], counts[:size], suffixes[:size]
    return _Merged(this.rows, by_run, *columns, lowest >> bits, ends)


@kernel
def _follow(places: Rows, bits: int, keys: Int64s, suffixes: Rows) -> None:
    """Rewrite a shard's contexts and suffixes as rows of the merged order below.

    The shard's row `r` of that order became the row `places[r]`.
    """
    for row in range(len(keys)):
        context = np.int64(places[np.uint64(keys[row] >> bits)])
        keys[row] = context << bits | keys[row] & (1 << bits) - 1
        suffixes[row] = places[np.uint64(suffixes[row])]


@kernel
def _tag(keys: Int64s, lowest: int, index_bits: int) -> None:
    """Put each key's index in its low bits, so that after sorting it says where it came from."""
    for i in range(len(keys)):
        keys[i] = keys[i] - lowest << index_bits | i


@kernel
def _combine(
    tagged: Int64s,
    lowest: int,
    index_bits: int,
    bits: int,
    run_counts: Integers,
    run_suffixes: Rows,
    places: Int32s,
    words: Int32s,
    counts: Integers,
    suffixes: Rows,
    ends: Int32s,
) -> int:
    """Make one row of each run of equal keys in `tagged`, which is sorted, and return how many.

    It fills each row's word, summed count and suffix; `places` with the row that each input went
    to; and `ends` with the number of rows up to and including each context.
    """
    size, previous = 0, -1
    for entry in tagged:
        key, i = lowest + (entry >> index_bits), np.uint64(entry & (1 << index_bits) - 1)
        size, previous = size + (key != previous), key
        row = np.uint64(size - 1)
        places[i], words[row], suffixes[row] = row, key & (1 << bits) - 1, run_suffixes[i]
        counts[row] += run_counts[i]
        ends[np.uint64((key >> bits) - (lowest >> bits))] = size
    latest = 0
    for context in range(len(ends)):
        ends[context] = latest = max(latest, ends[context])
    return size
