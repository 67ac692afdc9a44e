"""From n-grams listed in any order to a backoff table."""

from dataclasses import dataclass

import numpy as np

from lm.kernels import Float32s, Int32s, Int64s
from lm.ngram.table import BackoffTable
from lm.ngram.trie import ABSENT, Level, spell


@dataclass(frozen=True)
class Entries:
    """N-grams of one order, with a row of word ids for each."""

    ngrams: Int32s
    log10_probs: Float32s
    log10_backoffs: Float32s


def assemble(unigrams: Entries, higher: list[Entries]) -> tuple[BackoffTable, int]:
    """Build the table, and count the n-grams that were listed twice (the last listing wins).

    `unigrams` has one row per word id, in order. A context that is not listed is added with the
    probability that backing off gives it, which changes no score. Empties `higher`.
    """
    table = BackoffTable([Level.unigrams(len(unigrams.ngrams))], [unigrams.log10_probs], [])
    backoffs, repeats = unigrams.log10_backoffs, 0
    # For each order still to come: the row of every n-gram's prefix in the last finished level.
    prefixes = [entries.ngrams[:, 0].copy() for entries in higher]
    while higher:
        entries, column = higher.pop(0), table.order
        keys = _keys(prefixes.pop(0), entries.ngrams[:, column])
        kept = _sort_keeping_last(keys)
        repeats += len(keys) - len(keys[kept])
        keys, probs = keys[kept], entries.log10_probs[kept]
        table.log10_backoffs.append(backoffs)
        backoffs = entries.log10_backoffs[kept]

        level = _level(keys, len(table.levels[-1]))
        steps = [(p, e.ngrams[:, column].copy()) for p, e in zip(prefixes, higher, strict=True)]
        prefixes = [level.find(*step) for step in steps]
        lacking = [
            _keys(contexts[rows == ABSENT], words[rows == ABSENT])
            for (contexts, words), rows in zip(steps, prefixes, strict=True)
        ]
        if any(map(len, lacking)):
            added = np.unique(np.concatenate(lacking))
            at = np.searchsorted(keys, added)
            probs = np.insert(probs, at, _backed_off(table, added))
            backoffs = np.insert(backoffs, at, 0)
            level = _level(np.insert(keys, at, added), len(table.levels[-1]))
            prefixes = [level.find(*step) for step in steps]
        table.levels.append(level)
        table.log10_probs.append(probs)
    return table, repeats


def _keys(contexts: Int32s, words: Int32s) -> Int64s:
    """Numbers that sort as (context, word) does."""
    return contexts.astype(np.int64) << 32 | words


def _split(keys: Int64s) -> tuple[Int32s, Int32s]:
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)


def _level(keys: Int64s, context_count: int) -> Level:
    return Level.from_sorted(*_split(keys), context_count)


def _sort_keeping_last(keys: Int64s) -> Int64s | slice:
    if (keys[:-1] < keys[1:]).all():
        return slice(None)
    ranked = np.argsort(keys)
    return np.maximum.reduceat(ranked, np.flatnonzero(np.diff(keys[ranked], prepend=-1)))


def _backed_off(table: BackoffTable, keys: Int64s) -> Float32s:
    """Log10 probabilities of unlisted n-grams, one order above the table's."""
    contexts, words = _split(keys)
    ids = np.column_stack([spell(table.levels, contexts), words])
    shorter = table.score(ids.ravel(), np.arange(0, ids.size, ids.shape[1])).reshape(ids.shape)
    return (table.log10_backoffs[-1][contexts] + shorter[:, -1]).astype(np.float32)
