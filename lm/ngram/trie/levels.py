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
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lm.errors import LMError
from lm.ngram.trie.packing import Column, length, unpack
from lm.ngram.trie.rows import ABSENT, Rows, row_type
from lm.ngram.trie.search import find_rows
from lm.runtime import spill, workspace
from lm.runtime.kernels import MAX_INDEX, Bools, Float64s, Int32s, Int64s, kernel

MAX_ORDER = 255

T = TypeVar("T", bound=np.generic)


@dataclass(frozen=True)
class Searchable:
    """A level whose arrays may be packed."""

    words: Column
    """The last word of each n-gram."""
    starts: Column
    """The n-grams after context `c` are rows `starts[c]:starts[c + 1]`."""

    def __len__(self) -> int:
        return length(self.words)

    @property
    def context_count(self) -> int:
        return length(self.starts) - 1

    def starts_of(self, contexts: slice = slice(None)) -> Rows:
        return unpack(self.starts, contexts, row_type(len(self)))

    def find(self, contexts: Rows, words: Int32s) -> Rows:
        """The row of each (context, word), or `ABSENT`. A context may itself be `ABSENT`."""
        return find_rows(self.words, self.starts, contexts, words)

    def parts(self, contexts: slice = slice(None), size: int | None = None) -> Iterator["Part"]:
        """The level, or those of its contexts, in pieces that do not split a context."""
        (first, last, _), size = contexts.indices(self.context_count), size or workspace.PART_ROWS
        while first < last:
            starts = self.starts_of(slice(first, min(first + size, last) + 1))
            most = min(int(starts[0]) + min(size, MAX_INDEX), int(starts[-1]))
            count = max(1, int(starts.searchsorted(starts.dtype.type(most), "right")) - 1)
            rows = slice(int(starts[0]), int(starts[count]))
            starts = (starts[: count + 1] - starts[0]).astype(np.int32, copy=False)
            yield Part(unpack(self.words, rows), starts, rows, slice(first, first + count))
            first += count


@dataclass(frozen=True)
class Level(Searchable):
    words: Int32s
    starts: Rows

    @classmethod
    def unigrams(cls, id_count: int) -> "Level":
        return cls(np.arange(id_count, dtype=np.int32), np.array([0, id_count], np.int32))

    @classmethod
    def from_sorted(cls, contexts: Rows, words: Int32s, context_count: int) -> "Level":
        starts = np.zeros(context_count + 1, row_type(len(words)))
        np.cumsum(tally(contexts, context_count), out=starts[1:])
        return cls(words, starts)

    def contexts_of(self, rows: Rows) -> Rows:
        return (self.starts.searchsorted(rows, "right") - 1).astype(row_type(self.context_count))

    def contexts(self) -> Rows:
        """The context of every row."""
        dtype = np.promote_types(row_type(self.context_count), np.int32)
        contexts: Rows = np.zeros(len(self) + 1, dtype)
        _contexts(self.starts, contexts)
        return contexts[:-1]

    def sum_by_context(self, values: NDArray[Any]) -> Float64s:
        sums = np.zeros(self.context_count)
        _add_at(sums, self.contexts(), values)
        return sums

    def any_by_context(self, marked: Bools) -> Bools:
        return self.sum_by_context(marked) > 0

    def spread(self, per_context: NDArray[T]) -> NDArray[T]:
        """Give each n-gram the value of its context."""
        return gather(per_context, self.contexts())


@dataclass(frozen=True)
class Part(Level):
    """A small piece of a level, in memory, with its rows and contexts numbered from 0."""

    rows: slice
    """Where its rows are in the whole level."""
    parents: slice
    """Where its contexts are in the level below."""

    def contexts(self) -> Int32s:
        if "_contexts" not in self.__dict__:  # In Python 3.11, cached_property locks all instances.
            self.__dict__["_contexts"] = super().contexts().astype(np.int32, copy=False)
        return self.__dict__["_contexts"]


def check_order(order: int) -> None:
    if not isinstance(order, Integral) or not 1 <= order <= MAX_ORDER:
        raise LMError(f"the order must be a whole number from 1 to {MAX_ORDER}; got {order!r}")


def walk(levels: Sequence[Searchable], ids: Int32s, starts: Int64s) -> Iterator[tuple[Rows, Rows]]:
    """For each order: the rows of the context of, and of the n-gram that ends at, every token.

    A new sequence begins at each of `starts`. Going order by order over a whole batch lets the
    memory reads of many words overlap.
    """
    rows: Rows = ids
    yield np.zeros_like(ids), rows
    for level in levels[1:]:
        contexts = np.empty_like(rows)
        contexts[1:], contexts[:1], contexts[starts] = rows[:-1], ABSENT, ABSENT
        rows = level.find(contexts, ids)
        yield contexts, rows


def find_ngrams(levels: Sequence[Searchable], ngrams: Int32s) -> Rows:
    """The row of each n-gram of a matrix, or `ABSENT`."""
    rows: Rows = ngrams[:, 0].copy()
    for n in range(1, ngrams.shape[1]):
        rows = levels[n].find(rows, ngrams[:, n].copy())
    return rows


def rows_starting_with(levels: Sequence[Level], word: int) -> list[slice]:
    ranges = [slice(word, word + 1)]
    for level in levels[1:]:
        ends = ranges[-1].start, ranges[-1].stop
        ranges.append(slice(*(spill.read(level.starts, slice(i, i + 1)).item() for i in ends)))
    return ranges


def branches(levels: Sequence[Level], below: Sequence[Part] = ()) -> Iterator[list[Part]]:
    """The last level part by part, each after the parts of the lower levels that spell it."""
    for part in levels[len(below)].parts(below[-1].rows if below else slice(None)):
        if len(below) + 1 < len(levels):
            yield from branches(levels, [*below, part])
        elif len(part):
            yield [*below, part]


def spell_branch(branch: Sequence[Part]) -> Int32s:
    """The word ids of the last part's rows, as a matrix with an n-gram in each row."""
    ngrams = np.empty((len(branch[-1]), len(branch)), np.int32)
    rows = np.arange(len(ngrams), dtype=np.int32)
    for column, part in reversed(list(enumerate(branch))):
        shift = part.parents.start - branch[column - 1].rows.start if column else 0
        _spell_column(part.words, part.contexts(), shift, rows, ngrams, column)
    return ngrams


def spell(levels: Sequence[Level], rows: Rows | None = None) -> Int32s:
    """Like `spell_branch`, for some rows of the last level, or all of them."""
    ngrams = np.empty((len(levels[-1] if rows is None else rows), len(levels)), np.int32)
    if rows is None:
        for branch in branches(levels):
            ngrams[branch[-1].rows] = spell_branch(branch)
        return ngrams
    for column, level in reversed(list(enumerate(levels))):
        ngrams[:, column], rows = level.words.take(rows), level.contexts_of(rows)
    return ngrams


def tally(values: Rows, size: int) -> Int32s:
    """`np.bincount` without its two 64-bit copies."""
    counts = np.zeros(size, np.int32)
    _tally(values, counts)
    return counts


def gather(values: NDArray[T], rows: Rows) -> NDArray[T]:
    """`values[rows]`, without a 64-bit copy of the rows, which must be valid."""
    gathered = np.empty(len(rows), values.dtype)
    _gather(values, rows, gathered)
    return gathered


@kernel
def _tally(values: Rows, counts: Int32s) -> None:
    """Add one to `counts` at each of the values."""
    for value in values:
        counts[np.uint64(value)] += 1


@kernel
def _gather(values: NDArray[Any], rows: Rows, gathered: NDArray[Any]) -> None:
    """Fill `gathered` with `values[rows]`."""
    for i in range(len(rows)):
        gathered[i] = values[np.uint64(rows[i])]


@kernel
def _contexts(starts: Rows, contexts: Rows) -> None:
    """Fill in each row's context: the starts 0, 2, 2, 3 give 0, 0, 2.

    Most contexts have a row or two, so a loop over each one's rows would be mispredicted.
    """
    for context in range(len(starts)):
        contexts[np.uint64(starts[context])] = context
    latest = 0
    for row in range(len(contexts)):
        contexts[row] = latest = max(latest, contexts[row])


@kernel
def _add_at(sums: Float64s, contexts: Rows, values: NDArray[Any]) -> None:
    """Add each row's value to the sum of its context."""
    for row in range(len(contexts)):
        sums[np.uint64(contexts[row])] += values[row]


@kernel
def _spell_column(
    words: Int32s, contexts: Int32s, shift: int, rows: Int32s, ngrams: Int32s, column: int
) -> None:
    """Put each row's word in one column of `ngrams`, and move the row on to its context."""
    for i in range(len(rows)):
        row = np.uint32(rows[i])
        ngrams[i, np.uint32(column)], rows[i] = words[row], contexts[row] + shift
