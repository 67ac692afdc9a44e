"""Scoring with a backoff table a word at a time, for a decoder.

A state holds the rows of the last word, the last two, and so on. It stops short where a longer
history can change no later score, so that more hypotheses have equal states.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from lm.kernels import Float64s, Int32s
from lm.ngram.lookup import Lookup
from lm.ngram.packing import take, view
from lm.ngram.search import ABSENT
from lm.text.vocabulary import BOS

Rows = tuple[int, ...]


class Stepper:
    """A state from another model raises IndexError, TypeError or ValueError, if anything."""

    def __init__(self, lookup: Lookup) -> None:
        self._lookup, self._unlisted = lookup, lookup.log10_unlisted_backoff
        self._unigrams = view(lookup.log10_unigrams)
        above = zip(lookup.levels[1:], lookup.log10_backoffs, lookup.log10_probs[1:], strict=True)
        self._levels = [
            tuple(map(view, (level.starts, level.words, *rest))) for level, *rest in above
        ]
        self.start = self.step((), BOS)[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return Stepper, (self._lookup,)

    def step(self, state: Rows, word: int) -> tuple[float, Rows, int]:
        """The log10 probability, the next state, and the length of the n-gram that was found.

        It is plain Python, because calling kernels would take longer than these few searches.
        """
        log10, length, rows, levels = self._unigrams[word], 1, [word], self._levels
        for context, (starts, words, backoffs, probs) in zip(state, levels):  # noqa: B905 (slower)
            if context == ABSENT:
                log10 += self._unlisted
                rows.append(ABSENT)
                continue
            end = starts[context + 1]
            row = bisect_left(words, word, starts[context], end)
            if row < end and words[row] == word:
                rows.append(row)
                log10, length = probs[row], len(rows)
            else:
                rows.append(ABSENT)
                log10 += backoffs[context]
        del rows[len(levels) :]
        while rows and not self._unlisted:
            if (row := rows[-1]) != ABSENT:
                starts, _, backoffs, _ = levels[len(rows) - 1]
                if backoffs[row] or starts[row] < starts[row + 1]:
                    break
            rows.pop()
        return log10, tuple(rows), length

    def step_all(self, states: Sequence[Rows], words: Int32s) -> tuple[Float64s, list[Rows]]:
        lookup, sizes = self._lookup, np.fromiter(map(len, states), np.int64, len(states))
        held = np.arange(lookup.order - 1) < sizes[:, None]
        contexts = np.full(held.shape, ABSENT, np.int32)
        contexts[held] = np.fromiter(chain.from_iterable(states), np.int32)
        if ((contexts < ABSENT) | (contexts >= list(map(len, lookup.levels[:-1])))).any():
            raise IndexError
        log10, rows = lookup.log10_unigrams.take(words).astype(float), [words]
        for n, own in enumerate(contexts.T.copy(), 1):
            rows.append(lookup.levels[n].find(own, words))
            lookup.raise_order(n, own, rows[n], log10)
            if self._unlisted:
                log10[(own == ABSENT) & held[:, n - 1]] += self._unlisted
        if self._unlisted:
            sizes = np.minimum(sizes + 1, lookup.order - 1)
        else:
            sizes = self._lengths_that_matter(rows)
        whole = zip(*(column.tolist() for column in rows), strict=True)
        return log10, [state[:size] for state, size in zip(whole, sizes.tolist(), strict=True)]

    def _lengths_that_matter(self, rows: list[Int32s]) -> Any:
        lengths = np.zeros(len(rows[0]), np.int64)
        for n, own in enumerate(rows[:-1], 1):
            listed = np.flatnonzero(own != ABSENT)
            at, starts = own[listed], self._lookup.levels[n].starts
            weighted = take(self._lookup.log10_backoffs[n - 1], at) != 0
            lengths[listed[weighted | (take(starts, at) < take(starts, at + 1))]] = n
        return lengths
