"""Putting n-grams into a table as they are read, one order after another.

Each is at once reduced to its context's row and its last word, so the whole file is never held as
matrices. One whose context is not listed is set aside for `with_entries`, which is slower.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from lm.ngram.arpa.ngram_hash import NgramHash, hash_ngrams, hash_words
from lm.ngram.trie import windows
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.entries import Entries, with_entries
from lm.ngram.trie.levels import Level
from lm.ngram.trie.rows import ABSENT, Rows
from lm.ngram.trie.sorting import Columns, Dealt, Sorter
from lm.runtime import spill
from lm.runtime.allocator import release
from lm.runtime.kernels import Int32s
from lm.runtime.workspace import Workspace
from lm.text.spans import Spans
from lm.text.vocabulary import UNK

T = TypeVar("T")

_REBUILT_BYTES_PER_WORD = 20

_Placed = tuple[Dealt, Entries | None]
"""The n-grams whose context is listed, and any others."""


class TrieBuilder:
    def __init__(self, words: Spans, unigrams: Entries, space: Workspace | None = None) -> None:
        """A word with no unigram gets probability zero. As in KenLM, a repeated n-gram keeps its
        first listing, but `<unk>` keeps its last.
        """
        ids, size = unigrams.ngrams[:, 0], len(words)
        probs, backoffs = np.full(size, -np.inf, np.float32), np.zeros(size, np.float32)
        for rows in slice(None, None, -1), ids == UNK:
            probs[ids[rows]] = unigrams.log10_probs[rows]
            backoffs[ids[rows]] = unigrams.log10_backoffs[rows]
        self._table = BackoffTable([Level.unigrams(size)], [probs], [backoffs])
        self._repeats = len(ids) - int(np.count_nonzero(np.bincount(ids)))
        self._orphans: list[list[Entries]] = [[]]
        self._word_hashes, self._space = hash_words(words), space or Workspace()

    def add_order(
        self,
        pieces: Iterable[T],
        parse: Callable[[T], Entries],
        parse_quickly: Callable[[T, NgramHash], Columns | None] = lambda *_: None,
    ) -> None:
        """Take the next order. `parse_quickly` may place a piece with the index of its contexts."""
        table, space = self._table, self._space
        sorter = Sorter(len(table.levels[-1]), len(table.levels[0]), space, keeps_first=True)
        release()
        index = NgramHash.of(table.levels, self._word_hashes, space)

        def place(piece: T) -> _Placed:
            assert index
            if columns := parse_quickly(piece, index):
                return sorter.deal(columns), None
            hashes = hash_ngrams((entries := parse(piece)).ngrams, table.order, self._word_hashes)
            return _place(sorter, entries, index.find(hashes))

        if index:
            parts = list(space.map(place, pieces))
        else:
            parts = self._place_by_search(sorter, space.map(parse, pieces))
        index = None
        release()
        table.add_order(*sorter.sort([dealt for dealt, _ in parts]))
        self._repeats += sum(len(dealt.records) for dealt, _ in parts) - table.sizes[-1]
        self._orphans.append([orphans for _, orphans in parts if orphans])

    def _place_by_search(self, sorter: Sorter, parsed: Iterable[Entries]) -> list[_Placed]:
        """With no index, the whole order waits, and finds its contexts a word at a time."""
        space, keep = self._space, self._space.shelf()
        kept = [entries.each(keep) for entries in parsed]
        firsts = np.cumsum([0, *(len(entries.ngrams) for entries in kept)]).tolist()

        def column(at: int) -> Int32s:
            words = space.zeros(firsts[-1], np.int32)
            for first, entries in zip(firsts, kept, strict=False):
                spill.write(words, first, spill.read(entries.ngrams)[:, at])
            return words

        rows: Rows = column(0)
        for at, level in enumerate(self._table.levels[1:], 1):
            rows = windows.find(level, rows, column(at), space)

        def place(i: int) -> _Placed:
            contexts = spill.read(rows, slice(firsts[i], firsts[i + 1]))
            return _place(sorter, kept[i].each(spill.read), contexts)

        return list(space.map(place, range(len(kept))))

    def finish(self) -> tuple[BackoffTable, int]:
        """The table, and how many n-grams were listed again."""
        table = self._table.up_to(self._table.order)
        if not any(self._orphans):
            return table, self._repeats
        words = sum(n * len(level) for n, level in enumerate(table.levels, 1))
        self._space.warn_if_over(
            words * _REBUILT_BYTES_PER_WORD, "adding the contexts that the file does not list"
        )
        table, repeats = with_entries(table, self._orphans)
        return table, self._repeats + repeats


def _place(sorter: Sorter, entries: Entries, contexts: Rows) -> _Placed:
    columns = contexts, entries.ngrams[:, -1], entries.log10_probs, entries.log10_backoffs
    is_lost = contexts == ABSENT
    placed = sorter.deal(Columns._make(column[~is_lost] for column in columns))
    return placed, entries.each(lambda column: column[is_lost]) if is_lost.any() else None
