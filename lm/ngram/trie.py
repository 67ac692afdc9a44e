"""The array layout that counts and models share.

Each order is one `Level`. Its n-grams are sorted by (row of their context in the level below,
last word), which is also the order of their word ids. With a=0, b=1 and c=2, the bigrams
`a b`, `a c` and `c a` are

    words  = [1, 2, 0]
    starts = [0, 2, 2, 3]     a has rows 0:2, b has none, c has row 2:3

The unigram level has a row for every word id, all under one empty context.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lm.kernels import Float32s, Float64s, Int32s, kernel

ABSENT = -1
"""The row of an n-gram that is not listed."""


@dataclass(frozen=True)
class Level:
    words: Int32s
    """The last word of each n-gram."""
    starts: Int32s
    """The n-grams after context `c` are rows `starts[c]:starts[c + 1]`."""

    @classmethod
    def unigrams(cls, id_count: int) -> "Level":
        return cls(np.arange(id_count, dtype=np.int32), np.array([0, id_count], np.int32))

    @classmethod
    def from_sorted(cls, contexts: Int32s, words: Int32s, context_count: int) -> "Level":
        starts = np.zeros(context_count + 1, np.int32)
        np.cumsum(tally(contexts, context_count), out=starts[1:])
        return cls(words, starts)

    def __len__(self) -> int:
        return len(self.words)

    def find(self, contexts: Int32s, words: Int32s) -> Int32s:
        """The row of each (context, word), or `ABSENT`. A context may itself be `ABSENT`."""
        rows = np.empty(len(words), np.int32)
        _find(self.words, self.starts, contexts, words, rows)
        return rows

    def contexts(self, rows: Int32s) -> Int32s:
        """The context of each row. The rows must be in rising order."""
        contexts = np.empty_like(rows)
        if len(rows):
            first = int(self.starts.searchsorted(rows[0], side="right")) - 1
            _contexts(self.starts, rows, first, contexts)
        return contexts

    def sum_by_context(self, values: Int32s | Float32s | Float64s) -> Float64s:
        sums = np.empty(len(self.starts) - 1)
        _sum_by_context(self.starts, values, sums)
        return sums

    def spread(self, per_context: Float64s) -> Float64s:
        """Give each n-gram the value of its context."""
        return np.repeat(per_context, np.diff(self.starts))


def spell(levels: Sequence[Level], rows: Int32s) -> Int32s:
    """The word ids of rising rows of the last level, as a matrix with an n-gram in each row."""
    ngrams = np.empty((len(rows), len(levels)), np.int32)
    for column in reversed(range(1, len(levels))):
        ngrams[:, column] = levels[column].words.take(rows)
        rows = levels[column].contexts(rows)
    ngrams[:, 0] = rows
    return ngrams


def tally(values: Int32s, size: int) -> Int32s:
    """`np.bincount` without its two 64-bit copies."""
    counts = np.zeros(size, np.int32)
    _tally(values, counts)
    return counts


@kernel
def _tally(values: Int32s, counts: Int32s) -> None:
    for value in values:
        counts[value] += 1


@kernel
def _find(listed: Int32s, starts: Int32s, contexts: Int32s, words: Int32s, rows: Int32s) -> None:
    for i in range(len(words)):
        rows[i] = ABSENT
        if contexts[i] == ABSENT:
            continue
        row = starts[contexts[i]]
        size = starts[contexts[i] + 1] - row
        while size > 1:
            half = size >> 1
            row += half * (listed[row + half] <= words[i])
            size -= half
        if size and listed[row] == words[i]:
            rows[i] = row


@kernel
def _contexts(starts: Int32s, rows: Int32s, context: int, contexts: Int32s) -> None:
    for i in range(len(rows)):
        while starts[context + 1] <= rows[i]:
            context += 1
        contexts[i] = context


@kernel
def _sum_by_context(starts: Int32s, values: Int32s | Float32s | Float64s, sums: Float64s) -> None:
    for context in range(len(sums)):
        total = 0.0
        for row in range(starts[context], starts[context + 1]):
            total += values[row]
        sums[context] = total
