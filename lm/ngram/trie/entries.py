"""Between a backoff table and plain lists of its n-grams."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.from_ngrams import trie_of
from lm.ngram.trie.levels import Level, spell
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
