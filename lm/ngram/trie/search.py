"""Finding many n-grams in one level of a trie at once.

A binary search waits for memory at every step. So a group of searches advance in turn, each asking
for what it will need next and leaving it to arrive while the others take their step.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import NDArray

from lm.ngram.trie.packing import Column, expect, length, value_at
from lm.runtime.intrinsics import ints_equal, trailing_zeros
from lm.runtime.kernels import Int32s, inlined, kernel

ABSENT = -1
"""The row of an n-gram that is not listed."""

_GROUP = 256
_AHEAD = 24  # Values are asked for this many tokens before they are needed.
_LINE = 16  # So many plain ids are compared at once.


def find_rows(listed: Column, starts: Column, contexts: Int32s, words: Int32s) -> Int32s:
    if not (count := length(listed)):
        return np.full(len(words), ABSENT, np.int32)
    rows, spare = np.empty(len(words), np.int32), np.empty((2, _GROUP + 1), np.uint32)
    is_plain = isinstance(listed, np.ndarray) and listed.flags.contiguous and listed.itemsize == 4
    width = _LINE if is_plain and count >= _LINE else 1
    _find(listed, starts, count, width, contexts, words, rows, spare)
    return rows


@kernel
def _find(
    listed: Column,
    starts: Column,
    count: int,
    width: int,
    contexts: Int32s,
    words: Int32s,
    rows: Int32s,
    spare: NDArray[np.uint32],
) -> None:
    """Halve each word's range until it has at most `width` rows, and then look at them all.

    Lists are shortened by always storing, and advancing only past what stays. With branches,
    mispredictions would cost more than the search.
    """
    searching, sizes = spare[0], spare[1]
    for start in range(0, len(words), _GROUP):
        first, group = np.uint64(start), range(np.uint64(min(_GROUP, len(words) - start)))
        for j in group:
            i = first + j
            expect(starts, contexts[ahead_of(i, len(words))])
            context = max(contexts[i], 0)
            row = value_at(starts, context)
            # Ids rise, so word w is among the first w + 1. Common words have small ids.
            size = min(value_at(starts, context + 1) - row, words[i] + 1) & ~(contexts[i] >> 31)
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
                i, half = first + j, np.int64(sizes[j] >> 1)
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
            at = min(rows[i], count - width)
            offset = trailing_zeros(
                _matches(listed, at, width, words[i]) >> np.uint64(rows[i] - at)
            )
            rows[i] = rows[i] + offset | -(offset >= sizes[j])


@inlined
def ahead_of(i: np.uint64, end: int) -> np.uint64:
    """The token whose memory to ask for while working on token `i`."""
    return min(i + np.uint64(_AHEAD), np.uint64(end - 1))


def _matches(listed: Any, at: int, width: int, word: int) -> np.uint64:
    """Bit i says whether row `at + i` has the word, for `width` rows, in a kernel."""
    raise NotImplementedError


@overload(_matches, jit_options={"forceinline": True, "_nrt": False}, strict=False)  # type: ignore[untyped-decorator]
def _matches_in(listed: Any, at: Any, width: Any, word: Any) -> Any:
    if isinstance(listed, types.Array):
        return lambda listed, at, width, word: (
            ints_equal(listed, at, word) if width > 1 else np.uint64(listed[at] == word)
        )
    return lambda listed, at, width, word: np.uint64(value_at(listed, at) == word)
