"""A hash table from words to consecutive ids."""

import numpy as np

from lm.kernels import Bytes, Int32s, inlined, kernel
from lm.text.spans import Spans

MISSING = -1


class WordIndex:
    """Numbers words in the order in which they were first added."""

    def __init__(self, words: Spans) -> None:
        self._size = 0
        self._data = np.empty(0, np.uint8)
        self._starts = np.zeros(1, np.int32)
        self._slots = np.full(2, MISSING, np.int32)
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

    def find(self, words: Spans) -> Int32s:
        ids = np.empty(len(words), np.int32)
        _find(words.data, words.bounds, self._data, self._starts, self._slots, ids)
        return ids

    def add(self, words: Spans) -> Int32s:
        """Like `find`, but new words get new ids."""
        ids = self.find(words)
        new = np.flatnonzero(ids == MISSING)
        if len(new):
            candidates = words.take(new)
            self._reserve(len(new), int(np.diff(candidates.bounds).sum()) + len(new))
            ids[new] = self._insert(candidates)
        return ids

    def _insert(self, words: Spans) -> Int32s:
        ids = np.empty(len(words), np.int32)
        table = self._data, self._starts, self._slots
        self._size = _insert(words.data, words.bounds, *table, self._size, ids)
        return ids

    def _reserve(self, words: int, size: int) -> None:
        if (needed := self.byte_count + size) > len(self._data):
            self._data = np.resize(self._data, 2 * needed)
        if (needed := self._size + words) >= len(self._starts):
            known = self.words
            capacity = 1 << needed.bit_length()
            self._starts = np.zeros(capacity, np.int32)
            self._slots = np.full(2 * capacity, MISSING, np.int32)  # At most half full.
            self._size = 0
            self._insert(known)


@inlined
def _slot(text: Bytes, start: int, end: int, data: Bytes, starts: Int32s, slots: Int32s) -> int:
    """The slot that holds `text[start:end]`, or the empty one where it belongs."""
    digest = np.uint64(0)
    for position in range(start, end):
        digest = (digest ^ np.uint64(text[position])) * np.uint64(0x9E3779B97F4A7C15)
    mask = len(slots) - 1
    slot = int(np.int64(digest >> np.uint64(32))) & mask
    while slots[slot] != MISSING:
        first = starts[slots[slot]]
        if starts[slots[slot] + 1] - 1 - first == end - start:
            same = 0
            while same < end - start and data[first + same] == text[start + same]:
                same += 1
            if same == end - start:
                break
        slot = (slot + 1) & mask
    return slot


@kernel
def _find(
    text: Bytes, bounds: Int32s, data: Bytes, starts: Int32s, slots: Int32s, ids: Int32s
) -> None:
    for i in range(len(bounds)):
        ids[i] = slots[_slot(text, bounds[i, 0], bounds[i, 1], data, starts, slots)]


@kernel
def _insert(
    text: Bytes, bounds: Int32s, data: Bytes, starts: Int32s, slots: Int32s, size: int, ids: Int32s
) -> int:
    for i in range(len(bounds)):
        start, end = bounds[i, 0], bounds[i, 1]
        slot = _slot(text, start, end, data, starts, slots)
        if slots[slot] == MISSING:
            for offset in range(end - start):
                data[starts[size] + offset] = text[start + offset]
            starts[size + 1] = starts[size] + end - start + 1
            data[starts[size + 1] - 1] = 10
            slots[slot] = size
            size += 1
        ids[i] = slots[slot]
    return size
