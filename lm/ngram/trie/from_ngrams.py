"""From n-grams listed in any order, as matrices of word ids, to the levels of a trie."""

from collections.abc import Sequence

import numpy as np

from lm.ngram.trie.levels import Level, check_size
from lm.ngram.trie.search import ABSENT
from lm.runtime.kernels import Int32s, Int64s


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
