"""The backoff table: what an ARPA file holds, in plain or compact arrays, and scoring with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any
from zlib import crc32

import numpy as np

from lm.ngram.trie.levels import Level, Searchable, find_ngrams, walk
from lm.ngram.trie.packing import Column, expect, pack, unpack, unpack_all, value_at
from lm.ngram.trie.quantising import quantise, quantise_and_pack
from lm.ngram.trie.rows import ABSENT, Rows, row_type
from lm.ngram.trie.search import ahead_of
from lm.runtime.kernels import Float32s, Float64s, Int32s, Int64s, UInt32s, int64, kernel
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import Vocabulary

LOG10_UNLISTED_UNK = -100.0
"""What an unknown word scores in a model without `<unk>`, as in KenLM."""

_TOKENS_AT_ONCE = 1 << 15  # The arrays for so many stay in the processor's cache.


@dataclass(frozen=True)
class Lookup:
    """P(w | h) is the listed value if `h w` is listed, otherwise backoff(h) · P(w | h').

    h' is h without its oldest word. Every listed n-gram's context is listed too; its suffix need
    not be. Log zero is `-inf`.
    """

    levels: Sequence[Searchable]
    log10_probs: Sequence[Column]
    log10_backoffs: Sequence[Column]
    """Like `log10_probs`, without the top order."""
    log10_unlisted_backoff: float = 0.0
    """The weight of a context that is not listed. Only stupid backoff makes it other than 0."""
    is_listable = True
    """Whether `unpacked` can list the n-grams."""

    @property
    def order(self) -> int:
        return len(self.levels)

    @property
    def sizes(self) -> list[int]:
        return list(map(len, self.levels))

    @property
    def mapped_array(self) -> Any:
        """An array that lies in the model's file, if that is mapped."""
        return self.log10_probs[0]

    def info(self) -> dict[str, Any]:
        return {}

    def checksum(self, vocabulary: Vocabulary) -> int:
        numbers = self.log10_unigrams.tobytes() + np.array(self.sizes, np.int64).tobytes()
        return crc32(numbers, crc32(vocabulary.spans.data.data))

    @property
    def log10_unigrams(self) -> Float32s:
        return unpack(self.log10_probs[0])

    def score(self, ids: Int32s, starts: Int64s) -> Float64s:
        """Log10 P(token | those before it), where a new sequence begins at each of `starts`."""
        log10 = np.zeros(len(ids))
        cuts = np.flatnonzero(np.diff(starts // _TOKENS_AT_ONCE)) + 1
        edges = [0, *starts[cuts].tolist(), len(ids)]
        for (first, last), group in zip(pairwise(edges), np.split(starts, cuts), strict=True):
            self._add_scores(ids[first:last], group - first, log10[first:last])
        return log10

    def _add_scores(self, ids: Int32s, starts: Int64s, log10: Float64s) -> None:
        waiting = np.arange(len(ids), dtype=np.uint32)
        for n, (contexts, rows) in reversed(list(enumerate(walk(self.levels, ids, starts)))):
            backoffs = self.log10_backoffs[n - 1] if n else self.log10_probs[0]
            count = _back_off(contexts, rows, backoffs, self.log10_probs[n], log10, waiting)
            waiting = waiting[:count]
            if n and self.log10_unlisted_backoff:
                before = np.arange(len(ids)) - np.repeat(starts, np.diff(starts, append=len(ids)))
                is_unlisted = (contexts[waiting] == ABSENT) & (before[waiting] >= n)
                log10[waiting[is_unlisted]] += self.log10_unlisted_backoff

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

    def score_next(self, history: Int32s, words: Int32s) -> Float64s:
        return self.next_log10(history).take(words)

    def contexts(self, history: Int32s) -> list[tuple[int, int, float]]:
        """The listed suffixes of the history, from the longest to the empty one.

        Each is its length, its row, and the log10 weight of backing off that far.
        """
        suffixes, weight = [], 0.0
        for n in range(min(self.order - 1, len(history)), 0, -1):
            if (row := find_ngrams(self.levels, history[None, -n:]).item()) == ABSENT:
                weight += self.log10_unlisted_backoff
            else:
                suffixes.append((n, row, weight))
                weight += unpack(self.log10_backoffs[n - 1], slice(row, row + 1)).item()
        return [*suffixes, (0, 0, weight)]

    def listed_after(self, n: int, row: int) -> tuple[Int32s, Float32s]:
        """The words that follow a context of length `n`, and their log10 probabilities."""
        if not n:
            return np.arange(len(self.log10_unigrams), dtype=np.int32), self.log10_unigrams
        listed = slice(*self.levels[n].starts_of(slice(row, row + 2)))
        return unpack(self.levels[n].words, listed), unpack(self.log10_probs[n], listed)


@dataclass(frozen=True)
class BackoffTable(Lookup):
    levels: list[Level]
    log10_probs: list[Float32s]
    log10_backoffs: list[Float32s]

    def add_order(self, level: Level, log10_probs: Float32s, log10_backoffs: Float32s) -> None:
        """For a table that is being built. At the end, `up_to` drops the top order's weights."""
        self.levels.append(level)
        self.log10_probs.append(log10_probs)
        self.log10_backoffs.append(log10_backoffs)

    def unpacked(self, space: Workspace) -> "BackoffTable":
        return self

    def up_to(self, order: int) -> "BackoffTable":
        probs, backoffs = self.log10_probs[:order], self.log10_backoffs[: order - 1]
        return replace(self, levels=self.levels[:order], log10_probs=probs, log10_backoffs=backoffs)


class CompactTable(Lookup):
    """Above the unigrams, the trie is bit-packed and each value is rounded to one of 256."""

    @classmethod
    def of(cls, table: BackoffTable, space: Workspace) -> "CompactTable":
        """Most n-grams were seen once, and share one backoff weight, so those codes are packed."""
        levels, probs, backoffs = table.levels, table.log10_probs, table.log10_backoffs
        packed = (Searchable(pack(up.words, space), pack(up.starts, space)) for up in levels[1:])
        return cls(
            [levels[0], *packed],
            [probs[0], *(quantise(column, space) for column in probs[1:])],
            [*backoffs[:1], *(quantise_and_pack(column, space) for column in backoffs[1:])],
            table.log10_unlisted_backoff,
        )

    def info(self) -> dict[str, Any]:
        return {"compact": True}

    def unpacked(self, space: Workspace) -> BackoffTable:
        def plain(level: Searchable) -> Level:
            starts = unpack_all(level.starts, row_type(len(level)), space)
            return Level(unpack_all(level.words, np.int32, space), starts)

        return BackoffTable(
            list(map(plain, self.levels)),
            [unpack_all(column, np.float32, space) for column in self.log10_probs],
            [unpack_all(column, np.float32, space) for column in self.log10_backoffs],
            self.log10_unlisted_backoff,
        )


@kernel
def _back_off(
    contexts: Rows,
    rows: Rows,
    backoffs: Column,
    probs: Column,
    log10: Float64s,
    waiting: UInt32s,
) -> int:
    """Score with one order, from the top order down. Returns how many tokens are still `waiting`.

    After `a b`, the token `c` adds the probability of `a b c` if that has a row; or else it adds
    any weight that `a b` has, and keeps waiting. Lists of both kinds avoid branches.
    """
    lists = np.empty((2, len(waiting) + 1), np.uint32)
    hits, misses = lists[0], lists[1]
    hit_count = miss_count = count = np.uint64(0)
    for i in waiting:
        hits[hit_count] = misses[miss_count] = waiting[count] = i
        is_absent = rows[i] == ABSENT
        hit_count += np.uint64(not is_absent)
        miss_count += np.uint64(is_absent & (contexts[i] != ABSENT))
        count += np.uint64(is_absent)
    for k in range(hit_count):
        expect(probs, rows[hits[ahead_of(k, hit_count)]])
        log10[hits[k]] += value_at(probs, rows[hits[k]])
    for k in range(miss_count):
        expect(backoffs, contexts[misses[ahead_of(k, miss_count)]])
        log10[misses[k]] += value_at(backoffs, contexts[misses[k]])
    return int64(count)
