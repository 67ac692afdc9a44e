"""Scoring with a backoff table, whichever way its numbers are held."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from lm.ngram.trie.levels import Searchable, find_ngrams, walk
from lm.ngram.trie.packing import Column, expect, unpack, value_at
from lm.ngram.trie.search import ABSENT, ahead_of
from lm.runtime.kernels import Float32s, Float64s, Int32s, Int64s, kernel


class Lookup:
    """P(w | h) is the listed value if `h w` is listed, otherwise backoff(h) · P(w | h').

    h' is h without its oldest word. Every listed n-gram's context is listed too; its suffix need
    not be. Log zero is `-inf`.
    """

    levels: Sequence[Searchable]
    log10_probs: Sequence[Column]
    log10_backoffs: Sequence[Column]
    """Like `log10_probs`, without the top order."""
    log10_unlisted_backoff: float
    """The weight of a context that is not listed. Only stupid backoff makes it other than 0."""

    @property
    def order(self) -> int:
        return len(self.levels)

    @property
    def log10_unigrams(self) -> Float32s:
        return unpack(self.log10_probs[0])

    def score(self, ids: Int32s, starts: Int64s) -> Float64s:
        """Log10 P(token | those before it), where a new sequence begins at each of `starts`."""
        log10 = self.log10_unigrams.take(ids).astype(np.float64)
        for n, (contexts, rows) in islice(enumerate(walk(self.levels, ids, starts)), 1, None):
            self.raise_order(n, contexts, rows, log10)
            if self.log10_unlisted_backoff:
                before = np.arange(len(ids)) - np.repeat(starts, np.diff(starts, append=len(ids)))
                log10[(contexts == ABSENT) & (before >= n)] += self.log10_unlisted_backoff
        return log10

    def raise_order(self, n: int, contexts: Int32s, rows: Int32s, log10: Float64s) -> None:
        """Turn scores under order n into those under order n + 1, whose rows these are."""
        back_off(contexts, rows, self.log10_backoffs[n - 1], self.log10_probs[n], log10)

    def matched_orders(self, ids: Int32s, starts: Int64s) -> Int32s:
        """The length of the listed n-gram that each token's score comes from."""
        orders = np.zeros_like(ids)
        for n, (_, rows) in enumerate(walk(self.levels, ids, starts), 1):
            orders[rows != ABSENT] = n
        return orders

    def next_log10(self, history: Int32s) -> Float64s:
        """Log10 P(word | history) for every word id."""
        *higher, (_, _, weight) = self.contexts(history)
        log10 = np.add(self.log10_unigrams, weight, dtype=float)
        for n, row, weight in reversed(higher):
            words, listed = self.listed_after(n, row)
            log10[words] = np.add(listed, weight, dtype=float)
        return log10

    def contexts(self, history: Int32s) -> list[tuple[int, int, float]]:
        """The history's listed ends, from the longest to the empty one.

        Each is its length, its row, and the log10 weight of backing off that far.
        """
        found, weight = [], 0.0
        for n in range(min(self.order - 1, len(history)), 0, -1):
            if (row := find_ngrams(self.levels, history[None, -n:]).item()) == ABSENT:
                weight += self.log10_unlisted_backoff
            else:
                found.append((n, row, weight))
                weight += unpack(self.log10_backoffs[n - 1], slice(row, row + 1)).item()
        return [*found, (0, 0, weight)]

    def listed_after(self, n: int, row: int) -> tuple[Int32s, Float32s]:
        """The words that follow a context of length `n`, and their log10 probabilities."""
        if not n:
            return np.arange(len(self.log10_unigrams), dtype=np.int32), self.log10_unigrams
        listed = slice(*unpack(self.levels[n].starts, slice(row, row + 2)))
        return unpack(self.levels[n].words, listed), unpack(self.log10_probs[n], listed)


@kernel
def back_off(
    contexts: Int32s, rows: Int32s, backoffs: Column, probs: Column, log10: Float64s
) -> None:
    """Raise each token's score by one order. After `a b`, the token `c` gets the probability of `a
    b c` if that has a row; or else its score from `b c`, times any weight that `a b` has.
    """
    for i in range(len(rows)):
        ahead = ahead_of(np.uint64(i), len(rows))
        expect(probs, rows[ahead])
        expect(backoffs, contexts[ahead] & rows[ahead] >> 31)  # Only if the row is absent.
        if rows[i] != ABSENT:
            log10[i] = value_at(probs, rows[i])
        elif contexts[i] != ABSENT:
            log10[i] += value_at(backoffs, contexts[i])
