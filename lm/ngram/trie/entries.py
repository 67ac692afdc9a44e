"""Between a trie and plain lists of its n-grams, which are matrices of word ids in any order."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lm.errors import LMError
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level, spell, tally
from lm.ngram.trie.rows import ABSENT, Rows
from lm.runtime.kernels import MAX_INDEX, Float32s, Int32s, Int64s


class Entries(NamedTuple):
    """N-grams of one order, with a row of word ids for each."""

    ngrams: Int32s
    log10_probs: Float32s
    log10_backoffs: Float32s

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def each(self, function: Callable[[Any], Any]) -> "Entries":
        return Entries._make(map(function, self))


def trie_of(id_count: int, listings: Sequence[Int32s]) -> tuple[list[Level], list[Rows]]:
    """The trie of the n-grams and of all their contexts, and the row of each listed n-gram.

    `listings[n - 1]` has an n-gram in each row. Repeats share a row.
    """
    levels = [Level.unigrams(id_count)]
    rows: list[Rows] = [ngrams[:, 0].copy() for ngrams in listings]  # Of each prefix so far.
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


def with_entries(table: BackoffTable, more: Sequence[list[Entries]]) -> tuple[BackoffTable, int]:
    """Rebuild the table with more n-grams of each order, and count those that were listed again.

    The first listing wins. A context that is not listed is added with the probability that backing
    off gives it, which changes no score.
    """
    sections = []
    for n, probs in enumerate(table.log10_probs):
        backoffs = table.log10_backoffs[n] if n + 1 < table.order else np.zeros_like(probs)
        listed = Entries(spell(table.levels[: n + 1]), probs, backoffs)
        sections.append(Entries.join([listed, *more[n]]))
    levels, rows = trie_of(len(table.levels[0]), [entries.ngrams for entries in sections])

    whole, repeats = BackoffTable([], [], []), 0
    for n, (level, at, entries) in enumerate(zip(levels, rows, sections, strict=True)):
        probs, backoffs = np.zeros(len(level), np.float32), np.zeros(len(level), np.float32)
        probs[at[::-1]] = entries.log10_probs[::-1]
        backoffs[at[::-1]] = entries.log10_backoffs[::-1]
        added = np.flatnonzero(tally(at, len(level)) == 0).astype(np.int32)
        if len(added):
            ids = spell(levels[: n + 1], added).ravel()
            lower = whole.score(ids, np.arange(0, len(ids), n + 1))[n :: n + 1]
            probs[added] = np.minimum(whole.log10_backoffs[-1][level.contexts_of(added)] + lower, 0)
        whole.add_order(level, probs, backoffs)
        repeats += len(at) + len(added) - len(level)
    return whole.up_to(whole.order), repeats


def _keys(contexts: Rows, words: Int32s) -> Int64s:
    """Numbers that sort as (context, word) does."""
    return contexts.astype(np.int64) << 32 | words


def _level(keys: Int64s, context_count: int) -> Level:
    return Level.from_sorted((keys >> 32).astype(np.int32), keys.astype(np.int32), context_count)


def _distinct(keys: Int64s) -> tuple[Int64s, Int32s]:
    """The sorted distinct keys, and where each given key is among them."""
    if len(keys) > MAX_INDEX:
        raise LMError(
            "the model lacks some contexts or suffixes, which can be added only to orders of up to "
            f"{MAX_INDEX:,} n-grams; build it again, or prune it with the tool that made it"
        )
    if (keys[:-1] < keys[1:]).all():
        return keys, np.arange(len(keys), dtype=np.int32)
    distinct, rows = np.unique(keys, return_inverse=True)
    return distinct, rows.astype(np.int32)
