"""Putting n-grams into a table as they are read, one order after another.

Each is at once reduced to its context's row and its last word, so the whole file is never held as
matrices. One whose context is not listed is set aside for `table_of`, which is slower.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from lm.ngram.arpa.ngram_hash import NgramHash, hash_ngrams, hash_words
from lm.ngram.arpa.sorting import Columns, Dealt, Sorter
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.entries import Entries, list_entries, table_of
from lm.ngram.trie.levels import Level, find_ngrams
from lm.ngram.trie.search import ABSENT
from lm.runtime.kernels import Float32s, Int32s, UInt64s
from lm.runtime.memory import release
from lm.runtime.threads import threaded_map
from lm.text.spans import Spans

T = TypeVar("T")


class Hashed(NamedTuple):
    """N-grams whose contexts are known only by their hashes."""

    contexts: UInt64s
    words: Int32s
    log10_probs: Float32s
    log10_backoffs: Float32s


class TrieBuilder:
    def __init__(self, words: Spans, unigrams: Entries) -> None:
        """A word with no unigram gets probability zero."""
        ids, size = unigrams.ngrams[:, 0], len(words)
        probs, backoffs = np.full(size, -np.inf, np.float32), np.zeros(size, np.float32)
        probs[ids], backoffs[ids] = unigrams.log10_probs, unigrams.log10_backoffs
        self._table = BackoffTable([Level.unigrams(size)], [probs], [backoffs])
        self._repeats = len(ids) - int(np.count_nonzero(np.bincount(ids)))
        self._orphans: list[list[Entries]] = [[]]
        self._word_hashes = hash_words(words)

    def add_order(
        self,
        pieces: Iterable[T],
        parse: Callable[[T], Entries],
        parse_quickly: Callable[[T], Hashed | None] = lambda _: None,
    ) -> None:
        """Take the next order. Of repeated n-grams, the last wins."""
        table, sorter = self._table, Sorter(len(self._table.levels[-1]))
        release()
        index = NgramHash.of(table.levels, self._word_hashes)

        def place(piece: T) -> tuple[Dealt, Entries | None]:
            """The n-grams whose context is listed, and any others."""
            if index and (hashed := parse_quickly(piece)):
                contexts = index.find(hashed.contexts)
                if contexts.min(initial=0) != ABSENT:
                    return sorter.deal(Columns(contexts, *hashed[1:])), None
            ngrams = (entries := parse(piece)).ngrams
            if index:
                contexts = index.find(hash_ngrams(ngrams, table.order, self._word_hashes))
            else:
                contexts = find_ngrams(table.levels, ngrams[:, :-1])
            columns = contexts, ngrams[:, -1], entries.log10_probs, entries.log10_backoffs
            is_lost = contexts == ABSENT
            placed = sorter.deal(Columns._make(column[~is_lost] for column in columns))
            return placed, entries.take(is_lost) if is_lost.any() else None

        parts = list(threaded_map(place, pieces))
        index = None
        release()
        level, probs, backoffs = sorter.sort([dealt for dealt, _ in parts], len(table.levels[0]))
        table.levels.append(level)
        table.log10_probs.append(probs)
        table.log10_backoffs.append(backoffs)
        self._repeats += sum(len(dealt.records) for dealt, _ in parts) - len(level)
        self._orphans.append([orphans for _, orphans in parts if orphans])

    def finish(self) -> tuple[BackoffTable, int]:
        """The table, and how many n-grams were listed again."""
        table = self._table.up_to(self._table.order)
        if not any(self._orphans):
            return table, self._repeats
        pairs = zip(list_entries(table), self._orphans, strict=True)
        table, repeats = table_of(len(table.levels[0]), [Entries.join([a, *b]) for a, b in pairs])
        return table, self._repeats + repeats
