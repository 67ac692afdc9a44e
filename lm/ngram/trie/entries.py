"""Between a trie and plain lists of its n-grams, which are matrices of word ids in any order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level, check_size, spell
from lm.ngram.trie.search import ABSENT
from lm.runtime.kernels import Bools, Float32s, Int32s, Int64s


@dataclass(frozen=True)
class Entries:
    """N-grams of one order, with a row of word ids for each."""

    ngrams: Int32s
    log10_probs: Float32s
    log10_backoffs: Float32s

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        return cls(
            np.concatenate([part.ngrams for part in parts]),
            np.concatenate([part.log10_probs for part in parts]),
            np.concatenate([part.log10_backoffs for part in parts]),
        )

    def each(self, function: Callable[[Any], Any]) -> "Entries":
        return Entries(*map(function, (self.ngrams, self.log10_probs, self.log10_backoffs)))

    def take(self, rows: Int64s | Bools) -> "Entries":
        return Entries(self.ngrams[rows], self.log10_probs[rows], self.log10_backoffs[rows])


def trie_of(id_count: int, listings: Sequence[Int32s]) -> tuple[list[Level], list[Int32s]]:
    """The trie of the n-grams and of all their contexts, and the row of each listed n-gram.

    `listings[n - 1]` has an n-gram in each row. Repeats share a row.
    """
    levels = [Level.unigrams(id_count)]
    rows = [ngrams[:, 0].copy() for ngrams in listings]  # Of each n-gram's prefix so far.
    for n in range(1, len(listings)):
        keys, listed_rows = _distinct(_keys(rows[n], listings[n][:, n]))
        level = _level(keys, len(levels[-1]))
        steps = [(rows[m], listings[m][:, n].copy()) for m in range(n + 1, len(listings))]
        prefix_rows = [level.find(*step) for step in steps]
        lacking = [
            _keys(contexts[at == ABSENT], words[at == ABSENT])
            for (contexts, words), at in zip(steps, prefix_rows, strict=True)
        ]
        if any(map(len, lacking)):
            keys, new_rows = _distinct(np.concatenate([keys, *lacking]))
            level, listed_rows = _level(keys, len(levels[-1])), new_rows[listed_rows]
            prefix_rows = [level.find(*step) for step in steps]
        levels.append(level)
        rows[n:] = [listed_rows, *prefix_rows]
    return levels, rows


def table_of(id_count: int, sections: Sequence[Entries]) -> tuple[BackoffTable, int]:
    """Build the table, and count the n-grams that were listed again (the first listing wins).

    A word with no unigram gets probability zero. A context that is not listed is added with the
    probability that backing off gives it, which changes no score.
    """
    levels, rows = trie_of(id_count, [entries.ngrams for entries in sections])
    table, listed = _fill(levels, rows, sections)
    return table, sum(map(len, rows)) - sum(int(mask.sum()) for mask in listed)


def list_entries(table: BackoffTable) -> list[Entries]:
    sections = []
    for n, probs in enumerate(table.log10_probs, 1):
        backoffs = table.log10_backoffs[n - 1] if n < table.order else np.zeros_like(probs)
        sections.append(Entries(spell(table.levels[:n]), probs, backoffs))
    return sections


def _fill(
    levels: list[Level], rows: list[Int32s], sections: Sequence[Entries]
) -> tuple[BackoffTable, list[Bools]]:
    probs = [np.full(len(level), -np.inf, np.float32) for level in levels]
    backoffs = [np.zeros(len(level), np.float32) for level in levels]
    listed = [np.zeros(len(level), bool) for level in levels]
    for n, (at, entries) in enumerate(zip(rows, sections, strict=True)):
        probs[n][at[::-1]] = entries.log10_probs[::-1]
        backoffs[n][at[::-1]], listed[n][at] = entries.log10_backoffs[::-1], True
        if n and len(added := np.flatnonzero(~listed[n]).astype(np.int32)):
            below = BackoffTable(levels[:n], probs[:n], backoffs[: n - 1])
            lower = below.score_last(spell(levels[: n + 1], added))
            probs[n][added] = np.minimum(backoffs[n - 1][levels[n].contexts(added)] + lower, 0)
    return BackoffTable(levels, probs, backoffs[:-1]), listed


def _keys(contexts: Int32s, words: Int32s) -> Int64s:
    """Numbers that sort as (context, word) does."""
    return contexts.astype(np.int64) << 32 | words


def _level(keys: Int64s, context_count: int) -> Level:
    return Level.from_sorted((keys >> 32).astype(np.int32), keys.astype(np.int32), context_count)


def _distinct(keys: Int64s) -> tuple[Int64s, Int32s]:
    """The sorted distinct keys, and where each given key is among them."""
    check_size(len(keys))
    if (keys[:-1] < keys[1:]).all():
        return keys, np.arange(len(keys), dtype=np.int32)
    distinct, rows = np.unique(keys, return_inverse=True)
    return distinct, rows.astype(np.int32)
