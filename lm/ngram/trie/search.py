"""Finding many n-grams in one level of a trie at once.

A binary search waits for memory at every step. So a group of searches advance in turn, each asking
for what it will need next and leaving it to arrive while the others take their step.
"""

from typing import Any

import numpy as np

from lm.ngram.trie.packing import Column, Packed, expect, length, value_at
from lm.ngram.trie.rows import ABSENT, Rows, row_type
from lm.runtime.intrinsics import ints_equal, trailing_zeros
from lm.runtime.kernels import Int32s, UInt32s, by_type, inlined, int64, kernel

_GROUP = 256
_AHEAD = 24  # Values are asked for this many tokens before they are needed.
_LINE = 16  # So many plain ids are compared at once.


def find_rows(listed: Column, starts: Column, contexts: Rows, words: Int32s) -> Rows:
    rows = np.empty(len(words), row_type(length(listed)))
    spare = np.empty((2, _GROUP + 1), np.uint32)
    find_all(listed, starts, length(listed), search_width(listed), contexts, words, rows, spare)
    return rows


def search_width(listed: Column) -> int:
    """How many of its rows can be compared at once."""
    is_plain = isinstance(listed, np.ndarray) and listed.flags.contiguous and listed.itemsize == 4
    return _LINE if is_plain and length(listed) >= _LINE else 1


@kernel
def find_all(
    listed: Column,
    starts: Column,
    count: int,
    width: int,
    contexts: Rows,
    words: Int32s,
    rows: Rows,
    spare: UInt32s,
) -> None:
    """Halve each word's range until it has at most `width` rows, and then look at them all.

    Lists are shortened by always storing, and advancing only past what stays. With branches,
    mispredictions would cost more than the search. `spare` has two rows, each longer than a group.
    """
    if not count:
        rows[:] = ABSENT
        return
    searching, sizes = spare[0], spare[1]
    for start in range(0, len(words), _GROUP):
        first, group = np.uint64(start), range(np.uint64(min(_GROUP, len(words) - start)))
        for j in group:
            i = first + j
            expect(starts, contexts[ahead_of(i, len(words))])
            context = max(contexts[i], 0)
            row = value_at(starts, context)
            # Ids rise, so word w is among the first w + 1. Common words have small ids.
            size = min(value_at(starts, context + 1) - row, words[i] + 1) & -(contexts[i] >= 0)
            expect(listed, row + (size >> 1))
            rows[i], sizes[j] = row, size

        active = np.uint64(0)
        for j in group:
            searching[active] = j
            active += np.uint64(sizes[j] > width)
        while active:
            before, active = active, np.uint64(0)
            for k in range(before):
                j = searching[k]
                i, half = first + j, int64(sizes[j] >> 1)
                size = sizes[j] - half
                row = rows[i] + (half & ~((words[i] - value_at(listed, rows[i] + half)) >> 63))
                expect(listed, row + (size >> 1))
                rows[i], sizes[j], searching[active] = row, size, j
                active += np.uint64(size > width)

        for j in group:
            i = first + j
            soon = rows[ahead_of(i, start + len(group))]
            expect(listed, soon)
            expect(listed, soon + width - 1)
            rows[i] = _among(listed, count, width, rows[i], sizes[j], words[i])


@inlined
def find_one(
    listed: Column, starts: Column, count: int, width: int, context: int, word: int
) -> int:
    """Like `find_all`, for a context that is listed."""
    row = int64(value_at(starts, context))
    size = min(value_at(starts, context + 1) - row, word + 1)
    while size > width:
        half = size >> 1
        size -= half
        expect(listed, row + (size >> 1))
        expect(listed, row + half + (size >> 1))
        row += half & ~((word - value_at(listed, row + half)) >> 63)
    return _among(listed, count, width, row, size, word) if size else ABSENT


@inlined
def _among(listed: Column, count: int, width: int, row: int, size: int, word: int) -> int:
    """Which of the `size` rows from `row` on has the word. They are no more than `width`."""
    at = min(row, count - width)
    offset = trailing_zeros(_matches(listed, at, width, word) >> np.uint64(row - at))
    return row + offset | -(offset >= size)


@inlined
def ahead_of(i: Any, end: Any) -> np.uint64:
    """The token whose memory to ask for while working on token `i`."""
    return min(i + np.uint64(_AHEAD), np.uint64(end - 1))


@inlined
def _plain_matches(listed: Int32s, at: int, width: int, word: int) -> np.uint64:
    """Bit i says whether row `at + i` has the word, for `width` rows."""
    return ints_equal(listed, at, word) if width > 1 else np.uint64(listed[at] == word)


@inlined
def _packed_matches(listed: Packed, at: int, width: int, word: int) -> np.uint64:
    """The same, where the width is 1."""
    return np.uint64(value_at(listed, at) == word)


_matches = by_type({np.ndarray: _plain_matches, Packed: _packed_matches})
