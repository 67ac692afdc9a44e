"""From the parts of the text to each partition's trie of counts."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lm.ngram.cluster.reading import CountedVocabulary, TextShare
from lm.ngram.counting.merge_shards import Shards, SortedRun, keys_of, word_bits
from lm.ngram.counting.sharding import count_corpus
from lm.ngram.trie.levels import Level
from lm.ngram.trie.rows import Rows
from lm.runtime.kernels import Int32s, Int64s, Integers
from lm.runtime.workspace import Workspace
from lm.text.corpus import Corpus

Counted = list[tuple[Int64s, Integers]]
"""From order 2 up: keys as in a `SortedRun`, and their counts."""


class Partition(NamedTuple):
    """From order 2 up. Plain arrays, whose size dask can see when it decides what to spill."""

    words: list[Int32s]
    starts: list[Rows]
    counts: list[Integers]

    @property
    def levels(self) -> list[Level]:
        """With every word as a unigram, though only the partition's own are followed by any."""
        return [Level.unigrams(len(self.starts[0]) - 1), *map(Level, self.words, self.starts)]


def first_words(counts: Int64s, partitions: int) -> Int64s:
    """Where each partition's word ids start, and where the last one's end."""
    totals = counts.cumsum()
    inner = totals.searchsorted(np.arange(1, partitions) * (totals[-1] / partitions)) + 1
    return np.unique(np.r_[0, inner, len(counts)].clip(max=len(counts)))


def count(order: int, bounds: Int64s, share: TextShare, words: CountedVocabulary) -> list[Counted]:
    """One part of the text, cut up by partition."""
    if not share.ids:
        return [[(np.empty(0, np.int64), np.empty(0, np.int32))] * (order - 1)] * (len(bounds) - 1)
    new_ids, bits = words.vocabulary.find_or_unk(share.tally.spans), word_bits(len(words.counts))
    corpus = Corpus(words.vocabulary, [new_ids.take(ids) for ids in share.ids])
    orders = count_corpus(corpus, order, Workspace(threads=1))
    pieces: list[Counted] = [[] for _ in bounds[1:]]
    edges = bounds
    for n, counted in enumerate(orders[1:], 2):
        keys = keys_of(counted.level, len(words.counts))
        # A bigram's context is a word id. Higher contexts are numbered within the partition.
        shifts, edges = edges * (n > 2), counted.level.starts[edges].astype(np.int64)
        for piece, shift, (start, end) in zip(pieces, shifts, pairwise(edges), strict=False):
            piece.append((keys[start:end] - (shift << bits), counted.counts[start:end].copy()))
    return pieces


def merge(id_count: int, pieces: Sequence[Counted]) -> Partition:
    shards = Shards(id_count, len(pieces[0]) + 1, Workspace(threads=1))
    unigrams = SortedRun(np.empty(0, np.int64), np.zeros(1, np.int32), np.empty(0, np.int32))
    for piece in pieces:  # The suffixes are in other partitions, so their links mean nothing here.
        runs = (SortedRun(keys, counts, np.zeros(len(keys), np.int32)) for keys, counts in piece)
        shards.add([unigrams, *runs])
    orders = shards.merged()[1:]
    words, counts = [o.level.words.copy() for o in orders], [o.counts.copy() for o in orders]
    return Partition(words, [o.level.starts for o in orders], counts)
