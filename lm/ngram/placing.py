"""Putting n-grams into a table as they are read, one order after another.

Each is at once reduced to its context's row and its last word, so the whole file is never held as
matrices. One whose context is not listed is set aside for `assemble`, which is slower.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.intrinsics import prefetch
from lm.kernels import Float32s, Int32s, kernel
from lm.ngram.assemble import Entries, assemble, list_entries
from lm.ngram.search import ABSENT
from lm.ngram.table import BackoffTable
from lm.ngram.trie import Level, check_size, find_ngrams, gather
from lm.threads import threaded_map

_AHEAD = 16


class Placed(NamedTuple):
    contexts: Int32s
    words: Int32s
    log10_probs: Float32s
    log10_backoffs: Float32s


class Placer:
    def __init__(self, id_count: int, unigrams: Entries) -> None:
        """A word with no unigram gets probability zero."""
        ids = unigrams.ngrams[:, 0]
        probs, backoffs = np.full(id_count, -np.inf, np.float32), np.zeros(id_count, np.float32)
        probs[ids], backoffs[ids] = unigrams.log10_probs, unigrams.log10_backoffs
        self._table = BackoffTable([Level.unigrams(id_count)], [probs], [backoffs])
        self._repeats = len(ids) - int(np.count_nonzero(np.bincount(ids)))
        self._orphans: list[list[Entries]] = [[]]

    def place(self, entries: Entries) -> tuple[Placed, Entries]:
        """For n-grams of the next order, on any thread. Also gives those with no context."""
        contexts = find_ngrams(self._table.levels, entries.ngrams[:, :-1])
        words = entries.ngrams[:, -1].copy()
        placed = Placed(contexts, words, entries.log10_probs, entries.log10_backoffs)
        if len(lost := np.flatnonzero(contexts == ABSENT)):
            placed = Placed._make(np.delete(column, lost) for column in placed)
        return placed, entries.take(lost)

    def add(self, parts: Iterable[tuple[Placed, Entries]]) -> None:
        """Take all that `place` gave for one order. Of repeated n-grams, the last wins."""
        pieces, orphans = zip(*parts, strict=True)
        size, table = sum(len(piece.words) for piece in pieces), self._table
        check_size(size)
        placed = Placed._make(threaded_map(np.concatenate, zip(*pieces, strict=True)))
        del pieces
        placed = _sorted(placed, len(table.levels[-1]), len(table.levels[0]))
        table.levels.append(Level.from_sorted(placed.contexts, placed.words, len(table.levels[-1])))
        table.log10_probs.append(placed.log10_probs)
        table.log10_backoffs.append(placed.log10_backoffs)
        self._repeats += size - len(placed.words)
        self._orphans.append([entries for entries in orphans if len(entries.ngrams)])

    def finish(self) -> tuple[BackoffTable, int]:
        """The table, and how many n-grams were listed again."""
        table = self._table.up_to(self._table.order)
        if not any(self._orphans):
            return table, self._repeats
        pairs = zip(list_entries(table), self._orphans, strict=True)
        table, repeats = assemble(len(table.levels[0]), [Entries.join([a, *b]) for a, b in pairs])
        return table, self._repeats + repeats


def _sorted(placed: Placed, context_count: int, id_count: int) -> Placed:
    """Our files are in trie order, and KenLM's by last word, so they need no pass or one."""
    if _rises(placed.contexts, placed.words):
        return placed
    if (placed.words[:-1] > placed.words[1:]).any():
        placed = _sorted_by(placed.words, id_count, placed)
    placed = _sorted_by(placed.contexts, context_count, placed)
    if _rises(placed.contexts, placed.words):
        return placed
    is_last = np.append((np.diff(placed.contexts) != 0) | (np.diff(placed.words) != 0), True)
    return Placed._make(column[is_last] for column in placed)


def _sorted_by(keys: Int32s, size: int, placed: Placed) -> Placed:
    """A counting sort, which keeps the order of equals."""
    starts, order = Level.from_sorted(keys, keys, size).starts, np.empty(len(keys), np.int32)
    _deal(keys, starts.copy(), order)
    sorted_keys = Level(keys, starts).contexts()  # Quicker than following `order`.

    def moved(column: NDArray[Any]) -> NDArray[Any]:
        if column is keys:
            return sorted_keys
        return gather(column, order) if column.any() else column  # The top order has no weights.

    return Placed._make(threaded_map(moved, placed))


@kernel
def _deal(keys: Int32s, ends: Int32s, order: Int32s) -> None:
    for i in range(len(keys)):
        prefetch(ends, keys[min(i + 2 * _AHEAD, len(keys) - 1)])
        prefetch(order, ends[keys[min(i + _AHEAD, len(keys) - 1)]])
        order[ends[keys[i]]] = i
        ends[keys[i]] += 1


@kernel
def _rises(contexts: Int32s, words: Int32s) -> bool:
    falls = 0
    for i in range(1, len(words)):
        before, this = np.uint64(i - 1), np.uint64(i)
        same = contexts[before] == contexts[this]
        falls += (contexts[before] > contexts[this]) | same & (words[before] >= words[this])
    return falls == 0
