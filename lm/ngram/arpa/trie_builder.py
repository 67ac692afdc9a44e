"""Putting n-grams into a table as they are read, one order after another.

Each is at once reduced to its context's row and its last word, so the whole file is never held as
matrices. One whose context is not listed is set aside for `table_of`, which is slower.
"""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from lm.ngram.arpa.ngram_hash import NgramHash, extended
from lm.ngram.arpa.sorting import Columns, Dealt, deal, sort
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.entries import Entries, list_entries, table_of
from lm.ngram.trie.levels import Level, find_ngrams
from lm.ngram.trie.search import ABSENT
from lm.runtime.threads import threaded_map

T = TypeVar("T")

Placed = tuple[Dealt, Entries]
"""The n-grams whose context is listed, and the others."""


class TrieBuilder:
    def __init__(self, id_count: int, unigrams: Entries) -> None:
        """A word with no unigram gets probability zero."""
        ids = unigrams.ngrams[:, 0]
        probs, backoffs = np.full(id_count, -np.inf, np.float32), np.zeros(id_count, np.float32)
        probs[ids], backoffs[ids] = unigrams.log10_probs, unigrams.log10_backoffs
        self._table = BackoffTable([Level.unigrams(id_count)], [probs], [backoffs])
        self._repeats = len(ids) - int(np.count_nonzero(np.bincount(ids)))
        self._orphans: list[list[Entries]] = [[]]
        words = np.arange(id_count, dtype=np.int32)
        self._hashes = extended(np.zeros(1, np.uint64), np.zeros_like(words), words)
        self._index: NgramHash | None = None

    def add_orders(self, parse: Callable[[T], Entries], orders: Iterable[Iterable[T]]) -> None:
        """Take each order in pieces. While one is being sorted, the next is already parsed."""

        def read(piece: T) -> Entries | Placed:
            entries = parse(piece)
            return self._place(entries) if below.done() else entries

        def placed(part: Entries | Placed) -> Placed:
            return self._place(part) if isinstance(part, Entries) else part

        with ThreadPoolExecutor(1) as sorter:
            below = sorter.submit(lambda: None)
            for number, pieces in enumerate(orders):
                if number:
                    below = sorter.submit(self._index_after, below)
                parts = deque(threaded_map(read, pieces))
                below.result()
                taken = (parts.popleft() for _ in range(len(parts)))
                below = sorter.submit(self._add, list(threaded_map(placed, taken)))
            below.result()

    def _index_after(self, added: Future[None]) -> None:
        added.result()
        level = self._table.levels[-1]
        self._hashes = extended(self._hashes, level.contexts(), level.words)
        self._index = NgramHash.of(self._hashes)

    def _place(self, entries: Entries) -> Placed:
        """Find the contexts of n-grams of the next order. Any thread may do so."""
        if self._index:
            contexts = self._index.find(entries.ngrams, self._table.order)
        else:
            contexts = find_ngrams(self._table.levels, entries.ngrams[:, :-1])
        placed = Columns(
            contexts, entries.ngrams[:, -1], entries.log10_probs, entries.log10_backoffs
        )
        if len(lost := np.flatnonzero(contexts == ABSENT)):
            placed = Columns._make(np.delete(column, lost) for column in placed)
        return deal(placed, len(self._table.levels[-1])), entries.take(lost)

    def _add(self, parts: list[Placed]) -> None:
        """Take all that `_place` gave for one order. Of repeated n-grams, the last wins."""
        pieces, orphans = zip(*parts, strict=True)
        parts.clear()
        self._index = None
        size, table = sum(len(piece.records) for piece in pieces), self._table
        placed = sort(pieces, len(table.levels[-1]), len(table.levels[0]))
        del pieces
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
        table, repeats = table_of(len(table.levels[0]), [Entries.join([a, *b]) for a, b in pairs])
        return table, self._repeats + repeats
