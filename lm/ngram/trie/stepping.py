"""Scoring with a backoff table inside a kernel, a word or a sentence at a time.

A state holds the rows of the last word, the last two, and so on, each plus 2, and then zeros. It
stops short where a longer history can change no later score, so that more hypotheses have equal
states. In a model whose rows need 64 bits, each takes two of the state's numbers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from lm.ngram.trie.backoff_table import Lookup
from lm.ngram.trie.packing import Column, expect, value_at
from lm.ngram.trie.rows import ABSENT, is_wide, row_type
from lm.ngram.trie.search import find_all, find_one, search_width
from lm.runtime.kernels import Float32s, Float64s, Int32s, Int64s, UInt32s, inlined, int64, kernel
from lm.runtime.pinning import pin

_ENDED = -2
"""The row that a state's zero stands for."""


class _PinnedLevel(NamedTuple):
    words: Column
    starts: Column
    probs: Column
    backoffs: Column
    """Of its own n-grams. The top order has those of the order below, which are never read."""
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
    depth: int
    """How many rows a state can hold."""

    @classmethod
    def of(cls, lookup: Lookup) -> "Trie":
        probs, sizes = list(map(_plain, lookup.log10_probs)), lookup.sizes
        backoffs, levels = list(map(_plain, lookup.log10_backoffs)) or [probs[0]], []
        backoffs.append(backoffs[-1])
        for n, level in enumerate(lookup.levels):
            words, starts = _plain(level.words), _plain(level.starts, row_type(max(sizes)))
            shape = sizes[n], search_width(words), sizes[n - 1]
            levels.append(_PinnedLevel(words, starts, probs[n], backoffs[n], *shape))
        above = pin(levels[1:] or levels)  # A unigram model never reads it.
        unlisted = float(lookup.log10_unlisted_backoff)
        depth = lookup.order - 1
        return cls(depth << is_wide(max(sizes)), probs[0], backoffs[0], above, unlisted, depth)


def rows_in(states: Sequence[bytes], lookup: Lookup) -> list[Int64s]:
    """For each level below the top, each state's row. It is negative where there is none."""
    dtype = np.dtype("<u8" if is_wide(max(lookup.sizes)) else "<u4")
    matrix = np.array(states, f"S{dtype.itemsize * lookup.order}").view(dtype)
    return list(matrix.reshape(len(states), -1).T[:-1].astype(np.int64) + _ENDED)


def _plain(column: Any, dtype: DTypeLike | None = None) -> Any:
    """So that every level's arrays are of one kind."""
    return np.require(column, dtype, ["C", "W"]) if isinstance(column, np.ndarray) else column


@inlined
def _row(trie: Trie, state: UInt32s, n: int) -> int:
    """The state's row of level `n`, or `ABSENT`, or `_ENDED`."""
    if trie.state_size == trie.depth:
        return int64(state[np.uint64(n)]) + _ENDED
    return (int64(state[2 * n]) | int64(state[2 * n + 1]) << 32) + _ENDED


@inlined
def _put_row(trie: Trie, state: UInt32s, n: int, row: int) -> None:
    """The reverse of `_row`."""
    if trie.state_size == trie.depth:
        state[np.uint64(n)] = row - _ENDED
    else:
        state[2 * n], state[2 * n + 1] = row - _ENDED, row - _ENDED >> 32


@inlined
def trie_holds(trie: Trie, state: UInt32s) -> bool:
    """Whether every row of the state exists."""
    holds = True
    for n in range(trie.depth):
        row = _row(trie, state, n)
        holds &= (row >= _ENDED) & (row < trie.levels[n].context_count)
    return holds


@inlined
def advance_in_trie(trie: Trie, state: UInt32s, word: int, following: UInt32s) -> tuple[float, int]:
    """Fill in the `following` state, from zeros, with room for one more row than it needs.

    Returns the log10 probability, and the length of the n-gram that was found.
    """
    size = 0
    while size < trie.depth and _row(trie, state, size) != _ENDED:
        level, context, row = trie.levels[size], _row(trie, state, size), ABSENT
        if context != ABSENT:
            row = find_one(level.words, level.starts, level.size, level.width, context, word)
            expect(level.probs, row)
            expect(level.backoffs, row)
        size += 1
        _put_row(trie, following, size, row)
    return _finish_step(trie, state, word, size, following)


@kernel
def advance_all_in_trie(
    trie: Trie, states: UInt32s, ids: Int32s, log10: Float64s, following: UInt32s
) -> None:
    """`advance_in_trie` for each row. It goes order by order, so that the reads overlap."""
    count = len(ids)
    found, spare = np.empty((3, count), np.int64), np.empty((2, count + 1), np.uint32)
    contexts, rows, sizes = found[0], found[1], found[2]
    sizes[:] = 0
    for n in range(trie.depth):
        level = trie.levels[n]
        _take_contexts(trie, states, n, contexts, sizes)
        find_all(level.words, level.starts, level.size, level.width, contexts, ids, rows, spare)
        _put_rows(trie, n, contexts, rows, sizes, following)
    _finish_steps(trie, states, ids, sizes, log10, following)


@inlined
def _take_contexts(trie: Trie, states: UInt32s, n: int, contexts: Int64s, sizes: Int64s) -> None:
    """Fill in each state's row of level `n`, and count it in the state's size."""
    starts = trie.levels[n].starts
    for i in range(len(contexts)):
        context = _row(trie, states[i], n)
        contexts[i] = max(context, ABSENT)
        sizes[i] += (sizes[i] == n) & (context != _ENDED)
        expect(starts, contexts[i])


@inlined
def _put_rows(
    trie: Trie, n: int, contexts: Int64s, rows: Int64s, sizes: Int64s, following: UInt32s
) -> None:
    """Note the rows of level `n + 1`, and start fetching the values that the steps may need."""
    level, below = trie.levels[n], trie.levels[max(n - 1, 0)]
    for i in range(len(rows)):
        _put_row(trie, following[i], n + 1, rows[i] if sizes[i] > n else _ENDED)
        expect(level.probs, rows[i])
        expect(level.backoffs, rows[i])
        expect(below.backoffs, contexts[i] & rows[i] >> 63)


@inlined
def _finish_steps(
    trie: Trie, states: UInt32s, ids: Int32s, sizes: Int64s, log10: Float64s, following: UInt32s
) -> None:
    """`_finish_step` for each row."""
    for i in range(len(ids)):
        log10[i] = _finish_step(trie, states[i], ids[i], sizes[i], following[i])[0]


@inlined
def _finish_step(
    trie: Trie, state: UInt32s, word: int, size: int, following: UInt32s
) -> tuple[float, int]:
    """The state has `size` rows, and `following` has the row of the word after each of them."""
    log10, n = 0.0, size
    _put_row(trie, following, 0, word)
    while _row(trie, following, n) == ABSENT:
        context = _row(trie, state, n - 1)
        log10 += trie.unlisted if context == ABSENT else _backoff(trie, n - 1, context)
        n -= 1
    row, length = _row(trie, following, n), n + 1
    log10 += value_at(trie.levels[n - 1].probs, row) if n else trie.unigrams[row]
    _put_row(trie, following, trie.depth, _ENDED)

    matters = trie.unlisted != 0
    for n in range(min(size, trie.depth - 1), -1, -1):
        row, starts = _row(trie, following, n), trie.levels[n].starts
        if row != ABSENT:
            expect(starts, row)  # For the next word.
            matters = (
                matters
                or _backoff(trie, n, row) != 0
                or value_at(starts, row) < value_at(starts, row + 1)
            )
        _put_row(trie, following, n, row if matters else _ENDED)
    return log10, length


@inlined
def _backoff(trie: Trie, n: int, row: int) -> Any:
    """That of a row of level `n`."""
    return value_at(trie.levels[n - 1].backoffs, row) if n else trie.backoffs[row]


@kernel
def match_in_trie(trie: Trie, ids: Int32s, log10: Float64s, lengths: Int32s) -> None:
    """Fill in each token's score and the length of its n-gram, for one sequence."""
    size, order = len(ids), max(1, min(trie.depth + 1, len(ids)))
    # A row of `walked` has `ABSENT`, and then the row of the n-gram that ends at each token.
    walked, spare = np.empty((order, size + 1), np.int64), np.empty((2, size + 1), np.uint32)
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
