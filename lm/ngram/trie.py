"""The array layout that counts and models share.

Each order is one `Level`. Its n-grams are sorted by (row of their context in the level below,
last word), which is also the order of their word ids. With a=0, b=1 and c=2, the bigrams
`a b`, `a c` and `c a` are

    words  = [1, 2, 0]
    starts = [0, 2, 2, 3]     a has rows 0:2, b has none, c has row 2:3

The unigram level has a row for every word id, all under one empty context.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lm.kernels import Bools, Float64s, Int32s, Int64s, kernel

ABSENT = -1
"""The row of an n-gram that is not listed."""

_ROWS_PER_CHUNK = 1 << 17

T = TypeVar("T", bound=np.generic)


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

    def sum_by_context(self, values: NDArray[Any]) -> Float64s:
        sums = np.empty(len(self.starts) - 1)
        _sum_by_context(self.starts, values, sums)
        return sums

    def any_by_context(self, marked: Bools) -> Bools:
        return self.sum_by_context(marked) > 0

    def spread(self, per_context: NDArray[T]) -> NDArray[T]:
        """Give each n-gram the value of its context."""
        return np.repeat(per_context, np.diff(self.starts))


def walk(levels: Sequence[Level], ids: Int32s, starts: Int64s) -> Iterator[tuple[Int32s, Int32s]]:
    """For each order: the rows of the context of, and of the n-gram that ends at, every token.

    A new sequence begins at each of `starts`. Going order by order over a whole batch lets the
    memory reads of many words overlap.
    """
    rows = ids
    yield np.zeros_like(ids), rows
    for level in levels[1:]:
        contexts = np.roll(rows, 1)
        contexts[starts] = ABSENT
        rows = level.find(contexts, ids)
        yield contexts, rows


def find_row(levels: Sequence[Level], ngram: Int32s) -> int:
    row = ngram[:1]
    for n in range(1, len(ngram)):
        row = levels[n].find(row, ngram[n : n + 1])
    return int(row[0])


def rows_starting_with(levels: Sequence[Level], word: int) -> list[slice]:
    ranges = [slice(word, word + 1)]
    for level in levels[1:]:
        ranges.append(slice(level.starts[ranges[-1].start], level.starts[ranges[-1].stop]))
    return ranges


def spell_in_chunks(levels: Sequence[Level]) -> Iterator[Int32s]:
    """`spell` for the whole last level, in at least one piece."""
    size = len(levels[-1])
    for start in range(0, max(size, 1), _ROWS_PER_CHUNK):
        yield spell(levels, np.arange(start, min(start + _ROWS_PER_CHUNK, size), dtype=np.int32))


def spell(levels: Sequence[Level], rows: Int32s | None = None) -> Int32s:
    """The word ids of rising rows of the last level, as a matrix with an n-gram in each row."""
    rows = np.arange(len(levels[-1]), dtype=np.int32) if rows is None else rows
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
def _sum_by_context(starts: Int32s, values: NDArray[Any], sums: Float64s) -> None:
    for context in range(len(sums)):
        total = 0.0
        for row in range(starts[context], starts[context + 1]):
            total += values[row]
        sums[context] = total
