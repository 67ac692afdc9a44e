"""Finding many n-grams in one level of a trie at once.

A binary search waits for memory at every step. So a group of searches advance in turn, each asking
for what it will need next and leaving it to arrive while the others take their step.
"""

import numpy as np

from lm.kernels import Int32s, kernel
from lm.ngram.packing import Column, expect, value_at

ABSENT = -1
"""The row of an n-gram that is not listed."""

_GROUP = 256


def find_rows(listed: Column, starts: Column, contexts: Int32s, words: Int32s) -> Int32s:
    rows = np.empty(len(words), np.int32)
    _find(listed, starts, contexts, words, rows, np.empty((3, _GROUP + 1), np.uint32))
    return rows


@kernel
def _find(
    listed: Column, starts: Column, contexts: Int32s, words: Int32s, rows: Int32s, spare: Int32s
) -> None:
    """Lists are shortened by always storing, and advancing only past what stays. With branches,
    mispredictions would cost more than the search.
    """
    asked, searching, sizes, one = spare[0], spare[1], spare[2], np.uint32(1)
    for first in range(0, len(words), _GROUP):
        count = np.uint64(0)
        for i in range(first, min(first + _GROUP, len(words))):
            context = contexts[np.uint64(i)]
            rows[np.uint64(i)], asked[count] = ABSENT, i
            count += np.uint64(context != ABSENT)
            expect(starts, context)

        possible = active = np.uint64(0)
        for j in range(count):
            i = asked[j]
            row = value_at(starts, contexts[i])
            # Ids rise, so word w is among the first w + 1. Common words have small ids.
            size = min(value_at(starts, contexts[i] + 1) - row, words[i] + 1)
            expect(listed, row + (size >> 1))
            rows[i] = row | -(size == 0)
            asked[possible], searching[active], sizes[active] = i, i, size
            possible += np.uint64(size > 0)
            active += np.uint64(size > 1)

        while active:
            count, active = active, np.uint64(0)
            for j in range(count):
                i, half = searching[j], np.int64(sizes[j] >> one)
                size = sizes[j] - half
                row = rows[i] + (half & ~((words[i] - value_at(listed, rows[i] + half)) >> 63))
                expect(listed, row + (size >> 1))
                rows[i], searching[active], sizes[active] = row, i, size
                active += np.uint64(size > 1)

        for j in range(possible):
            i = asked[j]
            rows[i] |= -(value_at(listed, rows[i]) != words[i])
