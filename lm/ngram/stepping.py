"""Scoring with a backoff table a word at a time, for a decoder.

A state holds the rows of the last word, the last two, and so on. It stops short where a longer
history can change no later score, so that more hypotheses have equal states.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from lm.ngram.trie.lookup import Lookup
from lm.ngram.trie.packing import take, view
from lm.ngram.trie.search import ABSENT
from lm.runtime.kernels import Float64s, Int32s, Int64s
from lm.text.vocabulary import BOS

Rows = tuple[int, ...]


class Stepper:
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

    def owns(self, states: Sequence[Any]) -> bool:
        """Whether each is a tuple of rows that this table has."""
        if not set(map(type, states)) <= {tuple, list}:
            return False
        try:
            contexts, sizes = self._as_matrix(states)
        except (OverflowError, TypeError, ValueError):
            return False
        limits = list(map(len, self._lookup.levels[:-1]))
        is_inside = (contexts >= ABSENT) & (contexts < limits)
        return bool(is_inside.all() and sizes.max() < self._lookup.order)

    def _as_matrix(self, states: Sequence[Rows]) -> tuple[Int32s, Int64s]:
        """A row for each state, filled up with `ABSENT`; and each state's length."""
        sizes = np.fromiter(map(len, states), np.int64, len(states))
        contexts = np.full((len(states), self._lookup.order - 1), ABSENT, np.int32)
        rows = np.fromiter(chain.from_iterable(states), np.int32)
        contexts[np.arange(contexts.shape[1]) < sizes[:, None]] = rows
        return contexts, sizes

    def step_all(self, states: Sequence[Rows], words: Int32s) -> tuple[Float64s, list[Rows]]:
        """Read one word in each state, which must be one that it `owns`."""
        lookup, (contexts, sizes) = self._lookup, self._as_matrix(states)
        log10, rows = lookup.log10_unigrams.take(words).astype(float), [words]
        for n, own in enumerate(contexts.T.copy(), 1):
            rows.append(lookup.levels[n].find(own, words))
            lookup.raise_order(n, own, rows[n], log10)
            if self._unlisted:
                log10[(own == ABSENT) & (sizes >= n)] += self._unlisted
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
