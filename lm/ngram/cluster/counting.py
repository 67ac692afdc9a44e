"""From the parts of the text to each partition's trie of counts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lm.ngram.cluster.partitioning import Boundaries
from lm.ngram.cluster.reading import CountedVocabulary, TextShare
from lm.ngram.cluster.shuffle import opened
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

    number: int
    words: list[Int32s]
    starts: list[Rows]
    counts: list[Integers]

    @property
    def levels(self) -> list[Level]:
        """With every word as a unigram, though only a range of them is followed by any."""
        return [Level.unigrams(len(self.starts[0]) - 1), *map(Level, self.words, self.starts)]


def count(boundaries: Boundaries, share: TextShare, words: CountedVocabulary) -> list[Counted]:
    """One part of the text, cut up by partition. A borrowed row is in both partitions."""
    order = boundaries.ngrams.shape[1] + 1
    if not share.ids:
        return [[(np.empty(0, np.int64), np.empty(0, np.int32))] * (order - 1)] * len(boundaries)
    new_ids, bits = words.vocabulary.find_or_unk(share.tally.spans), word_bits(len(words.counts))
    corpus = Corpus(words.vocabulary, [new_ids.take(ids) for ids in share.ids])
    orders = count_corpus(corpus, order, Workspace(threads=1))
    pieces: list[Counted] = [[] for _ in range(len(boundaries))]
    # For each boundary: the first row that is not before its first n words, and whether it is them.
    firsts, is_found = boundaries.ngrams[:, 0].astype(np.int64), np.ones(len(boundaries), bool)
    for n, counted in enumerate(orders[1:], 2):
        keys = keys_of(counted.level, len(words.counts))
        is_found &= n <= boundaries.lengths
        wanted = firsts << bits | boundaries.ngrams[:, min(n, order - 1) - 1] * is_found
        # A bigram's context is a word id. Higher contexts are numbered within the partition.
        shifts, firsts = firsts * (n > 2), keys.searchsorted(wanted)
        is_found &= keys.searchsorted(wanted, "right") > firsts
        ends = np.append((firsts + (is_found & (n < boundaries.lengths)))[1:], len(keys))
        for piece, shift, start, end in zip(pieces, shifts, firsts, ends, strict=True):
            piece.append((keys[start:end] - (shift << bits), counted.counts[start:end].copy()))
    return pieces


def merge(id_count: int, number: int, inbox: Sequence[Any]) -> Partition:
    pieces: list[Counted] = list(opened(inbox))
    shards = Shards(id_count, len(pieces[0]) + 1, Workspace(threads=1))
    unigrams = SortedRun(np.empty(0, np.int64), np.zeros(1, np.int32), np.empty(0, np.int32))
    for piece in pieces:  # The suffixes are in other partitions, so their links mean nothing here.
        runs = (SortedRun(keys, counts, np.zeros(len(keys), np.int32)) for keys, counts in piece)
        shards.add([unigrams, *runs])
    orders = shards.merged()[1:]
    words, counts = [o.level.words.copy() for o in orders], [o.counts.copy() for o in orders]
    return Partition(number, words, [o.level.starts for o in orders], counts)
