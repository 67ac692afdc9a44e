"""Finding whole n-grams by a hash of their spelling, with one wait for memory where a trie has
dozens, and with no need to look up their words.

A hash is not checked against the words. If two listed n-grams look the same, there is no index. One
that is not listed is mistaken with a chance of about 2^-38 among ten million rows, and 2^-30 among
the 2^31 that an index can have.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lm.ngram.trie.levels import Level, Part, branches, spell_branch
from lm.ngram.trie.rows import ABSENT, is_wide
from lm.runtime.intrinsics import claim, prefetch
from lm.runtime.kernels import Bytes, Int32s, UInt64s, inlined, int64, kernel
from lm.runtime.workspace import Workspace
from lm.text.spans import Spans, first8

_AHEAD = 32
_HALF, _ONE = np.uint64(32), np.uint64(1)
_ODD = np.uint64(0x9E3779B97F4A7C15)
_SLOTS_PER_ROW = 1.4


@dataclass(frozen=True)
class NgramHash:
    slots: UInt64s
    """Each has the low bits of a hash, and below them the row plus one."""
    row_bits: int

    @classmethod
    def of(
        cls, levels: Sequence[Level], word_hashes: UInt64s, space: Workspace
    ) -> "NgramHash | None":
        """An index of the last level, if there is room for one."""
        if 8 * _SLOTS_PER_ROW * (size := len(levels[-1])) > space.working or is_wide(size):
            return None
        slots, bits = np.zeros(int(_SLOTS_PER_ROW * size) + 1, np.uint64), size.bit_length()

        def insert(branch: list[Part]) -> bool:
            hashes = hash_ngrams(spell_branch(branch), len(levels), word_hashes)
            return _insert(hashes, branch[-1].rows.start, slots, bits)

        return cls(slots, bits) if all(space.map(insert, branches(levels))) else None

    def find(self, hashes: UInt64s) -> Int32s:
        """The row of each, or `ABSENT`."""
        rows = np.empty(len(hashes), np.int32)
        _find(hashes, self.slots, self.row_bits, rows)
        return rows


def hash_words(words: Spans) -> UInt64s:
    hashes = np.empty(len(words), np.uint64)
    _hash_words(words.data, words.bounds, hashes)
    return hashes


def hash_ngrams(ngrams: Int32s, length: int, word_hashes: UInt64s) -> UInt64s:
    """Of the first `length` words of each row of a matrix."""
    hashes = np.zeros(len(ngrams), np.uint64)
    _hash_ngrams(ngrams, length, word_hashes, hashes)
    return hashes


@inlined
def word_hash(data: Bytes, start: int, end: int) -> np.uint64:
    """That of `data[start:end]`, for `extended` to mix."""
    digest = first8(data, start, end) + np.uint64(end - start) * _ODD
    at = start + 8
    while at < end:
        digest, at = extended(np.uint64(0), digest) + first8(data, at, end), at + 8
    return digest


@inlined
def extended(context: np.uint64, word: np.uint64) -> np.uint64:
    """The hash of an n-gram, from those of its context and last word. The empty context's is 0."""
    digest = (context + word) * _ODD
    digest = (digest ^ digest >> _HALF) * _ODD
    return digest ^ digest >> _HALF


@inlined
def _home(digest: np.uint64, slots: UInt64s) -> int:
    """The slot at which the search for a hash begins."""
    return int64((digest >> _HALF) * np.uint64(len(slots)) >> _HALF)


@inlined
def _expect(hashes: UInt64s, i: int, slots: UInt64s) -> None:
    """Start fetching the slots of a hash that comes some way after hash `i`."""
    home = _home(hashes[np.uint64(min(i + _AHEAD, len(hashes) - 1))], slots)
    prefetch(slots, home)
    prefetch(slots, home + 2)


@inlined
def _slot(slot: int, tag: np.uint64, slots: UInt64s, row_bits: int) -> tuple[int, np.uint64]:
    """The first slot from this one on that has the tag or is empty, and what it holds."""
    held = slots[np.uint64(slot)]
    while (held != 0) & ((held ^ tag) >> np.uint64(row_bits) != 0):
        slot = slot + 1 if slot + 1 < len(slots) else 0
        held = slots[np.uint64(slot)]
    return slot, held


@kernel
def _hash_words(data: Bytes, bounds: Int32s, hashes: UInt64s) -> None:
    """Fill `hashes` with each word's."""
    for i in range(len(hashes)):
        hashes[i] = word_hash(data, bounds[i, 0], bounds[i, 1])


@kernel
def _hash_ngrams(ngrams: Int32s, length: int, word_hashes: UInt64s, hashes: UInt64s) -> None:
    """Extend each of `hashes` by the first `length` words of its row."""
    for column in range(length):
        for i in range(len(hashes)):
            hashes[i] = extended(hashes[i], word_hashes[np.uint32(ngrams[i, column])])


@kernel
def _insert(hashes: UInt64s, first_row: int, slots: UInt64s, row_bits: int) -> bool:
    """Put each row in its slot, while other threads do. Returns False if two look the same."""
    for i in range(len(hashes)):
        _expect(hashes, i, slots)
        tag = hashes[i] << np.uint64(row_bits)
        slot, held = _slot(_home(hashes[i], slots), tag, slots, row_bits)
        while not held and not claim(slots, slot, tag | np.uint64(first_row + i + 1)):
            slot, held = _slot(slot, tag, slots, row_bits)
        if held:
            return False
    return True


@kernel
def _find(hashes: UInt64s, slots: UInt64s, row_bits: int, rows: Int32s) -> None:
    """Fill `rows` with the row of each hash, or `ABSENT`."""
    for i in range(len(hashes)):
        _expect(hashes, i, slots)
        held = _slot(_home(hashes[i], slots), hashes[i] << np.uint64(row_bits), slots, row_bits)[1]
        rows[i] = int64(held & (_ONE << np.uint64(row_bits)) - _ONE) + ABSENT
