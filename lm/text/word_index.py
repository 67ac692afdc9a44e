"""A hash table from words to consecutive ids.

A slot is two numbers: the word's first 8 bytes, and its length beside its id. So most words are
found with one read from memory, and only a longer one is compared further.
"""

import numpy as np

from lm.errors import LMError
from lm.runtime.intrinsics import prefetch
from lm.runtime.kernels import MAX_INDEX, Bytes, Int32s, UInt64s, inlined, int64, kernel
from lm.text.spans import Spans, first8, put_word

MISSING = -1

_GROUP = 64  # So many words' slots are fetched before any is looked at.
_HALF = np.uint64(32)
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 divided by the golden ratio.
_LINE_FEED = ord("\n")


class WordIndex:
    """Numbers words in the order in which they were first added."""

    def __init__(self, words: Spans) -> None:
        self._size = 0
        self._data = np.empty(0, np.uint8)
        self._starts = np.zeros(1, np.int32)
        self._slots = np.zeros((2, 2), np.uint64)
        self.add(words)

    def __len__(self) -> int:
        return self._size

    @property
    def words(self) -> Spans:
        """The words by id. Their `data` is exactly those words, each followed by a line feed."""
        starts = self._starts[: self._size + 1]
        return Spans(self._data[: starts[-1]], np.column_stack([starts[:-1], starts[1:] - 1]))

    @property
    def byte_count(self) -> int:
        return int(self._starts[self._size])

    @property
    def memory(self) -> int:
        return self._data.nbytes + self._starts.nbytes + self._slots.nbytes

    @property
    def table(self) -> tuple[Bytes, Int32s, UInt64s]:
        """As `find_words` takes it. Adding words may replace it."""
        return self._data, self._starts, self._slots

    def find(self, words: Spans) -> Int32s:
        ids = np.empty(len(words), np.int32)
        find_words(words.data, words.bounds, *self.table, ids)
        return ids

    def add(self, words: Spans) -> Int32s:
        """Like `find`, but new words get new ids."""
        ids = self.find(words)
        new = np.flatnonzero(ids == MISSING)
        if len(new):
            candidates = words.take(new)
            self._reserve(len(new), int(candidates.lengths().sum()) + len(new))
            ids[new] = self._insert(candidates)
        return ids

    def _insert(self, words: Spans) -> Int32s:
        ids = np.empty(len(words), np.int32)
        self._size = _insert(words.data, words.bounds, *self.table, self._size, ids)
        return ids

    def _reserve(self, words: int, size: int) -> None:
        if (needed := self.byte_count + size + 8) > MAX_INDEX:
            raise LMError("the distinct words take more than 2 GiB; is the text split into words?")
        if needed > len(self._data):
            self._data = np.pad(self._data, (0, needed))
        if (needed := self._size + words) >= len(self._starts):
            known = self.words
            capacity = 1 << needed.bit_length()
            self._starts = np.zeros(capacity, np.int32)
            self._slots = np.zeros((2 * capacity, 2), np.uint64)  # At most half full.
            self._size, self._data = 0, np.empty_like(self._data)
            self._insert(known)


@inlined
def _id(entry: np.uint64) -> np.int32:
    """An empty slot holds 0, which gives `MISSING`."""
    return np.int32(np.int32(entry) - 1)


@inlined
def _home(text: Bytes, start: int, end: int, slots: UInt64s) -> np.uint64:
    """Where the search for a word begins."""
    digest = first8(text, start, end) * _ODD
    if end - start > 8:
        for at in range(start + 8, end, 8):
            digest = (digest ^ digest >> _HALF ^ first8(text, at, end)) * _ODD
    return (digest ^ digest >> _HALF) * _ODD >> _HALF & np.uint64(len(slots) - 1)


@inlined
def _slot(
    slot: np.uint64, text: Bytes, start: int, end: int, data: Bytes, starts: Int32s, slots: UInt64s
) -> np.uint64:
    """The slot that holds `text[start:end]`, or the empty one where it belongs."""
    head, length, mask = first8(text, start, end), end - start, np.uint64(len(slots) - 1)
    while slots[slot, 1]:
        if (slots[slot, 0] == head) & (slots[slot, 1] >> _HALF == np.uint64(length)):
            same = 8
            while same < length:
                stored = starts[_id(slots[slot, 1])]
                if first8(data, stored + same, stored + length) != first8(text, start + same, end):
                    break
                same += 8
            if same >= length:
                break
        slot = (slot + np.uint64(1)) & mask
    return slot


@inlined
def find_word(
    text: Bytes, start: int, end: int, data: Bytes, starts: Int32s, slots: UInt64s
) -> int:
    """Like `find_words`, for `text[start:end]` alone."""
    slot = _slot(_home(text, start, end, slots), text, start, end, data, starts, slots)
    return int64(_id(slots[slot, 1]))


@kernel
def find_words(
    text: Bytes, bounds: Int32s, data: Bytes, starts: Int32s, slots: UInt64s, ids: Int32s
) -> None:
    """Fill `ids` with the id of each word of `text`, or `MISSING`.

    The known word `w` is at `data[starts[w]:]`, and `slots` is their hash table.
    """
    for first in range(0, len(bounds), _GROUP):
        group = range(np.uint64(first), np.uint64(min(first + _GROUP, len(bounds))))
        for i in group:
            ids[i] = home = _home(text, bounds[i, 0], bounds[i, 1], slots)
            prefetch(slots, 2 * np.int64(home))
        for i in group:
            home = np.uint64(np.uint32(ids[i]))
            slot = _slot(home, text, bounds[i, 0], bounds[i, 1], data, starts, slots)
            ids[i] = _id(slots[slot, 1])


@kernel
def _insert(
    text: Bytes, bounds: Int32s, data: Bytes, starts: Int32s, slots: UInt64s, size: int, ids: Int32s
) -> int:
    """Like `find_words`, but a new word joins the table with the next id. Returns the `size`."""
    for i in range(len(bounds)):
        start, end = bounds[i, 0], bounds[i, 1]
        slot = _slot(_home(text, start, end, slots), text, start, end, data, starts, slots)
        if not slots[slot, 1]:
            starts[size + 1] = put_word(data, starts[size], text, start, end) + 1
            size += 1
            data[starts[size] - 1] = _LINE_FEED
            slots[slot, 0] = first8(text, start, end)
            slots[slot, 1] = np.uint64(end - start) << _HALF | np.uint64(size)
        ids[i] = _id(slots[slot, 1])
    return size
