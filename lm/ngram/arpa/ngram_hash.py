"""Finding whole n-grams by their hash, with one wait for memory where a trie has dozens.

The hash has 64 bits, and is not checked against the words. If two listed n-grams share one, there
is no index. One that is not listed is mistaken with a chance of 2^-33 at the very most.
"""

from dataclasses import dataclass

import numpy as np

from lm.ngram.trie.search import ABSENT
from lm.runtime.intrinsics import prefetch
from lm.runtime.kernels import Int32s, UInt64s, inlined, kernel

_AHEAD = 32
_HALF = np.uint64(32)
_ODD = np.uint64(0x9E3779B97F4A7C15)
_SLOTS_PER_ROW = 1.5


@dataclass(frozen=True)
class NgramHash:
    slots: Int32s
    """Each has the two halves of a hash, and then the row plus one."""

    @classmethod
    def of(cls, hashes: UInt64s) -> "NgramHash | None":
        slots = np.zeros((int(_SLOTS_PER_ROW * len(hashes)) + 1, 3), np.int32)
        return cls(slots) if _insert(hashes, slots) else None

    def find(self, ngrams: Int32s, length: int) -> Int32s:
        """The row of the first `length` words of each n-gram of a matrix, or `ABSENT`."""
        hashes, rows = np.empty(len(ngrams), np.uint64), np.empty(len(ngrams), np.int32)
        _find(ngrams, length, hashes, self.slots, rows)
        return rows


def extended(hashes: UInt64s, contexts: Int32s, words: Int32s) -> UInt64s:
    """The hashes of a level, from those of the level below. The empty context's is 0."""
    longer = np.empty(len(words), np.uint64)
    _extend_all(hashes, contexts, words, longer)
    return longer


@inlined
def _extend(digest: np.uint64, word: int) -> np.uint64:
    """The hash of an n-gram, from that of its context and its last word."""
    digest = (digest + np.uint64(word + 1)) * _ODD
    digest = (digest ^ digest >> _HALF) * _ODD
    return digest ^ digest >> _HALF


@inlined
def _home(digest: np.uint64, slots: Int32s) -> np.uint64:
    """The slot at which the search for a hash begins."""
    return (digest >> _HALF) * np.uint64(len(slots)) >> _HALF


@inlined
def _slot(hashes: UInt64s, i: int, slots: Int32s) -> np.uint64:
    """The slot that holds hash `i`, or the empty one where it belongs."""
    ahead = 3 * np.int64(_home(hashes[np.uint64(min(i + _AHEAD, len(hashes) - 1))], slots))
    prefetch(slots, ahead)
    prefetch(slots, ahead + 8)
    digest = hashes[np.uint64(i)]
    slot, low, high = _home(digest, slots), np.int32(digest), np.int32(digest >> _HALF)
    while (slots[slot, 2] != 0) & ((slots[slot, 0] != low) | (slots[slot, 1] != high)):
        slot = slot + np.uint64(1) if np.int64(slot) + 1 < len(slots) else np.uint64(0)
    return slot


@kernel
def _extend_all(hashes: UInt64s, contexts: Int32s, words: Int32s, longer: UInt64s) -> None:
    """Fill `longer` with each row's hash, given the `hashes` of the level below."""
    for row in range(len(words)):
        longer[row] = _extend(hashes[np.uint32(contexts[row])], words[row])


@kernel
def _insert(hashes: UInt64s, slots: Int32s) -> bool:
    """Put each row in its slot. Returns False if two rows have the same hash."""
    for row in range(len(hashes)):
        slot = _slot(hashes, row, slots)
        if slots[slot, 2]:
            return False
        slots[slot, 0], slots[slot, 1] = np.int32(hashes[row]), np.int32(hashes[row] >> _HALF)
        slots[slot, 2] = row + 1
    return True


@kernel
def _find(ngrams: Int32s, length: int, hashes: UInt64s, slots: Int32s, rows: Int32s) -> None:
    """Fill `rows` with the row of each n-gram's first `length` words. `hashes` is scratch."""
    hashes[:] = 0
    for column in range(length):
        for i in range(len(rows)):
            hashes[i] = _extend(hashes[i], ngrams[i, column])
    for i in range(len(rows)):
        rows[i] = slots[_slot(hashes, i, slots), 2] + ABSENT
