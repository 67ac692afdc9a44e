"""Scoring with a backoff table inside a kernel, a word or a sentence at a time.

A state holds the rows of the last word, the last two, and so on, each plus 2, and then zeros. It
stops short where a longer history can change no later score, so that more hypotheses have equal
states.
"""

from typing import Any, NamedTuple

import numpy as np

from lm.ngram.trie.backoff_table import Lookup
from lm.ngram.trie.packing import Column, expect, value_at
from lm.ngram.trie.search import ABSENT, find_all, find_one, search_width
from lm.runtime.kernels import Float32s, Float64s, Int32s, UInt32s, inlined, int64, kernel
from lm.runtime.pinning import pin

_SHIFT = 2


class _PinnedLevel(NamedTuple):
    words: Column
    starts: Column
    probs: Column
    backoffs: Column
    """Of its own n-grams. The top order has its probabilities here, which are never read."""
    size: int
    width: int
    context_count: int


class Trie(NamedTuple):
    state_size: int
    unigrams: Float32s
    backoffs: Float32s
    levels: Any
    """From the bigrams up."""
    unlisted: float

    @classmethod
    def of(cls, lookup: Lookup) -> "Trie":
        probs, sizes = list(map(_plain, lookup.log10_probs)), lookup.sizes
        backoffs, levels = [*map(_plain, lookup.log10_backoffs), probs[-1]], []
        for n, level in enumerate(lookup.levels):
            words, starts = _plain(level.words), _plain(level.starts)
            shape = sizes[n], search_width(words), sizes[n - 1]
            levels.append(_PinnedLevel(words, starts, probs[n], backoffs[n], *shape))
        above = pin(levels[1:] or levels)  # A unigram model never reads it.
        unlisted = float(lookup.log10_unlisted_backoff)
        return cls(lookup.order - 1, probs[0], backoffs[0], above, unlisted)


def _plain(column: Any) -> Any:
    """So that every level's arrays are of one kind."""
    return np.require(column, requirements=["C", "W"]) if isinstance(column, np.ndarray) else column


@inlined
def trie_holds(trie: Trie, state: UInt32s) -> bool:
    """Whether every row of the state exists."""
    holds = True
    for n in range(trie.state_size):
        holds &= state[n] - _SHIFT < trie.levels[n].context_count
    return holds


@inlined
def advance_in_trie(trie: Trie, state: UInt32s, word: int, following: UInt32s) -> tuple[float, int]:
    """Fill in the `following` state, from zeros, with room for one more row than it needs.

    Returns the log10 probability, and the length of the n-gram that was found.
    """
    log10, length, size = np.float64(trie.unigrams[word]), 1, 0
    following[0] = word + _SHIFT
    while size < trie.state_size and state[size]:
        level, context, row = trie.levels[size], int64(state[size]) - _SHIFT, ABSENT
        if context == ABSENT:
            log10 += trie.unlisted
        else:
            row = find_one(level.words, level.starts, level.size, level.width, context, word)
            if row == ABSENT:
                log10 += _backoff(trie, size, context)
            else:
                log10, length = np.float64(value_at(level.probs, row)), size + 2
        size += 1
        following[size] = row + _SHIFT
    following[trie.state_size] = 0

    matters = trie.unlisted != 0
    for n in range(min(size, trie.state_size - 1), -1, -1):
        row, starts = int64(following[n]) - _SHIFT, trie.levels[n].starts
        if row != ABSENT:
            expect(starts, row)  # For the next word.
            matters = (
                matters
                or _backoff(trie, n, row) != 0
                or value_at(starts, row) < value_at(starts, row + 1)
            )
        following[n] *= matters
    return log10, length


@inlined
def _backoff(trie: Trie, n: int, row: int) -> Any:
    """That of a row of level `n`."""
    return value_at(trie.levels[n - 1].backoffs, row) if n else trie.backoffs[row]


@kernel
def match_in_trie(trie: Trie, ids: Int32s, log10: Float64s, lengths: Int32s) -> None:
    """Fill in each token's score and the length of its n-gram, for one sequence."""
    size, order = len(ids), max(1, min(trie.state_size + 1, len(ids)))
    # A row of `walked` has `ABSENT`, and then the row of the n-gram that ends at each token.
    walked, spare = np.empty((order, size + 1), np.int32), np.empty((2, size + 1), np.uint32)
    walked[:, 0] = ABSENT
    for i in range(size):
        walked[0, i + 1], log10[i], lengths[i] = ids[i], 0, 0
    for n in range(1, order):
        level, contexts, rows = trie.levels[n - 1], walked[n - 1, :-1], walked[n, 1:]
        for context in contexts:
            expect(level.starts, context)
            if n > 1:
                expect(trie.levels[n - 2].backoffs, context)
        find_all(level.words, level.starts, level.size, level.width, contexts, ids, rows, spare)
        for row in rows:
            expect(level.probs, row)
    for i in range(size):
        n = min(order - 1, i)
        while walked[n, i + 1] == ABSENT:
            context = walked[n - 1, i]
            log10[i] += trie.unlisted if context == ABSENT else _backoff(trie, n - 1, context)
            n -= 1
        row, lengths[i] = walked[n, i + 1], n + 1
        log10[i] += value_at(trie.levels[n - 1].probs, row) if n else trie.unigrams[row]
