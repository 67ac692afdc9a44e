"""Between a backoff table and plain lists of its n-grams."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.from_ngrams import find_suffixes, trie_of, trie_with_suffixes
from lm.ngram.trie.levels import Level, spell
from lm.ngram.trie.search import ABSENT
from lm.runtime.kernels import Bools, Float32s, Int32s, Int64s
from lm.text.word_index import MISSING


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

    def take(self, rows: Int64s | Bools) -> "Entries":
        return Entries(self.ngrams[rows], self.log10_probs[rows], self.log10_backoffs[rows])


@dataclass(frozen=True)
class LinkedTable:
    """A table in which every n-gram's suffix has a row, so that P(w | h') is one lookup."""

    table: BackoffTable
    suffixes: list[Int32s]
    listed: list[Bools]
    """False for the rows that were added."""


def table_of(id_count: int, sections: Sequence[Entries]) -> tuple[BackoffTable, int]:
    """Build the table, and count the n-grams that were listed again (the last listing wins).

    A word with no unigram gets probability zero. A context that is not listed is added with the
    probability that backing off gives it, which changes no score.
    """
    levels, rows = trie_of(id_count, [entries.ngrams for entries in sections])
    table, listed = _fill(levels, rows, sections)
    return table, sum(map(len, rows)) - sum(int(mask.sum()) for mask in listed)


def list_entries(table: BackoffTable, new_ids: Int32s | None = None) -> list[Entries]:
    """The table's n-grams. With `new_ids` they are renumbered, and `MISSING` words drop theirs."""
    sections = []
    for n, probs in enumerate(table.log10_probs, 1):
        ngrams = spell(table.levels[:n])
        backoffs = table.log10_backoffs[n - 1] if n < table.order else np.zeros_like(probs)
        entries = Entries(ngrams if new_ids is None else new_ids[ngrams], probs, backoffs)
        if new_ids is not None:
            entries = entries.take((entries.ngrams != MISSING).all(axis=1))
        sections.append(entries)
    return sections


def link(table: BackoffTable) -> LinkedTable:
    suffixes = find_suffixes(table.levels)
    if not any(ABSENT in links for links in suffixes):
        return LinkedTable(table, suffixes, [np.ones(len(links), bool) for links in suffixes])
    sections = list_entries(table)
    listings = [entries.ngrams for entries in sections]
    levels, suffixes, rows = trie_with_suffixes(len(table.levels[0]), listings)
    completed, listed = _fill(levels, rows, sections)
    return LinkedTable(completed, suffixes, listed)


def _fill(
    levels: list[Level], rows: list[Int32s], sections: Sequence[Entries]
) -> tuple[BackoffTable, list[Bools]]:
    probs = [np.full(len(level), -np.inf, np.float32) for level in levels]
    backoffs = [np.zeros(len(level), np.float32) for level in levels]
    listed = [np.zeros(len(level), bool) for level in levels]
    for n, (at, entries) in enumerate(zip(rows, sections, strict=True)):
        probs[n][at], backoffs[n][at], listed[n][at] = (
            entries.log10_probs,
            entries.log10_backoffs,
            1,
        )
        if n and len(added := np.flatnonzero(~listed[n]).astype(np.int32)):
            below = BackoffTable(levels[:n], probs[:n], backoffs[: n - 1])
            lower = below.score_last(spell(levels[: n + 1], added))
            probs[n][added] = np.minimum(backoffs[n - 1][levels[n].contexts(added)] + lower, 0)
    return BackoffTable(levels, probs, backoffs[:-1]), listed
