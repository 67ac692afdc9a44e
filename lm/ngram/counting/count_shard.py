"""The counts of one shard, in the form in which shards are merged."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lm.ngram.counting import sort_occurrences
from lm.ngram.trie.levels import Level
from lm.runtime.kernels import Int32s, Int64s, Integers
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import BOS

BYTES_PER_TOKEN = 76
"""The most that counting holds, if each order is dropped when the next is asked for."""

Listing = tuple[Int32s, Int64s]
"""N-grams of one order, a row of word ids each, and their counts."""


class SortedRun(NamedTuple):
    """A shard's n-grams of one order, sorted. Unigrams have a row for every word id."""

    keys: Int64s
    """The context's row in the order below, shifted left by `word_bits`, plus the last word."""
    counts: Integers
    suffixes: Int32s
    """The row of each n-gram without its first word, in the order below."""


def word_bits(id_count: int) -> int:
    return id_count.bit_length()


def keys_of(level: Level, id_count: int) -> Int64s:
    keys = level.contexts().astype(np.int64)
    keys <<= word_bits(id_count)
    keys |= level.words
    return keys


def count_shard(ids: Int32s, id_count: int, order: int) -> Iterator[SortedRun]:
    """Count orders 1 to `order`. No n-gram crosses from one sentence to the next."""
    return _count(ids, np.flatnonzero(ids == BOS), id_count, order)


def uncount(pieces: Sequence[Int32s], id_count: int, order: int) -> Iterator[SortedRun]:
    """Negative counts, for where shards overlap."""
    ids = np.concatenate(pieces)
    starts = np.r_[np.flatnonzero(ids == BOS), np.cumsum(list(map(len, pieces)))]
    for run in _count(ids, starts[starts < len(ids)], id_count, order):
        yield run._replace(counts=-run.counts)


def count_listed(listings: Sequence[Listing], id_count: int, order: int) -> Iterator[SortedRun]:
    """Add up n-grams that come with their counts. Their contexts and suffixes get rows too."""
    lengths = np.concatenate([np.full(len(ngrams), ngrams.shape[1]) for ngrams, _ in listings])
    ids = np.concatenate([ngrams.ravel() for ngrams, _ in listings])
    rows, size, bits = [ngrams[:, 0].copy() for ngrams, _ in listings], 1, word_bits(id_count)
    for n, run in enumerate(_count(ids, lengths.cumsum() - lengths, id_count, order)):
        pairs = (run.keys >> bits).astype(np.int32), (run.keys & (1 << bits) - 1).astype(np.int32)
        level, size = Level.from_sorted(*pairs, size), len(run.keys)
        sums = np.zeros(size, np.int64)
        for i, (ngrams, counts) in enumerate(listings):
            if 0 < n < ngrams.shape[1]:
                rows[i] = level.find(rows[i], ngrams[:, n].copy())
            if ngrams.shape[1] == n + 1:
                np.add.at(sums, rows[i], counts)
        yield run._replace(counts=sums)


def _count(ids: Int32s, starts: Int64s, id_count: int, order: int) -> Iterator[SortedRun]:
    """A new sequence begins at each of `starts`, and at 0."""
    for counted in sort_occurrences.count_orders(
        [ids], starts, id_count, order, Workspace(threads=1)
    ):
        yield SortedRun(keys_of(counted.level, id_count), counted.counts, counted.suffixes)
