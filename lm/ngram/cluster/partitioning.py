"""Dividing the n-grams into partitions of about equal size, however common a word or phrase is.

A boundary is an n-gram below the top order, taken from a sample of the text. With the boundary
`the of`, the bigram `the a` lies before it and `the to` after it. Both partitions then have rows
under the context `the`, which is *divided*. The later one *borrows* `the`: it has that row, first
in its level, but only to spell longer n-grams with.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.ngram.cluster.reading import CountedVocabulary, TextShare
from lm.runtime.kernels import Int32s, Int64s, UInt32s, inlined, kernel
from lm.text.vocabulary import EOS

_NO_WORD = -1
_SAMPLES_PER_PARTITION, _LEAST_SAMPLES = 256, 1 << 14


class Boundaries:
    def __init__(self, ngrams: Int32s, id_count: int) -> None:
        self.ngrams = ngrams
        """The first n-gram of each partition. A short one is padded with `_NO_WORD`."""
        self.id_count = id_count

    def __len__(self) -> int:
        return len(self.ngrams)

    @cached_property
    def lengths(self) -> Int64s:
        return np.count_nonzero(self.ngrams != _NO_WORD, axis=1)

    def borrowed(self, partition: int, n: int) -> int:
        """How many rows of order `n` the partition borrows: 0 or 1."""
        return int(partition < len(self) and n < self.lengths[partition])

    def words(self, partition: int) -> slice:
        """The unigrams that belong to the partition."""
        first, end = (
            int(self.ngrams[p, 0]) + self.borrowed(p, 1) if p < len(self) else self.id_count
            for p in (partition, partition + 1)
        )
        return slice(first, end)

    def lender(self, partition: int, n: int) -> int:
        """The partition to which the boundary's first `n` words belong."""
        return int(self.routes(self.ngrams[partition : partition + 1, :n]).sizes.argmax())

    def earlier_sharers(self, partition: int, n: int) -> range:
        """The other partitions that have rows under this one's first context of `n` words."""
        first = self.lender(partition, n) if self.borrowed(partition, n) else partition
        return range(first, partition)

    def later_sharers(self, partition: int, n: int) -> range:
        """The same for its last context."""
        first = partition + 1

        def shares(other: int) -> bool:
            context = self.ngrams[first, :n]
            return bool(self.borrowed(other, n)) and (self.ngrams[other, :n] == context).all()

        return range(first, first + len([*takewhile(shares, range(first, len(self)))]))

    def routes(self, ngrams: Int32s) -> "Routes":
        owners, sizes = np.empty(len(ngrams), np.int32), np.zeros(len(self), np.int64)
        _find_owners(self.ngrams, np.ascontiguousarray(ngrams), owners, sizes)
        _sort_by_owner(owners, sizes.cumsum() - sizes, rows := np.empty(len(ngrams), np.uint32))
        return Routes(rows, sizes)


class Routes(NamedTuple):
    """The partition that each of some rows goes to."""

    rows: UInt32s
    """Sorted by partition."""
    sizes: Int64s

    def scatter(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """From a value for each row, to the values for each partition."""
        return [values.take(rows, axis=0) for rows in np.split(self.rows, self.sizes.cumsum()[:-1])]

    def gather(self, answers: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The reverse of `scatter`."""
        values = np.empty(len(self.rows), answers[0].dtype)
        values[self.rows] = np.concatenate(answers)
        return values


def sample(partitions: int, width: int, share: TextShare, words: CountedVocabulary) -> Int32s:
    """Up to `width` words from each of some random places, and none past a sentence's end."""
    rate = max(_LEAST_SAMPLES, _SAMPLES_PER_PARTITION * partitions) / words.counts.sum()
    new_ids, random = words.vocabulary.find_or_unk(share.tally.spans), np.random.default_rng(0)
    samples = [np.empty((0, width), np.int32)]
    for ids in share.ids:
        places = random.integers(len(ids), size=(random.poisson(rate * len(ids)), 1))
        places = places + np.arange(width)
        ngrams = new_ids[ids.take(places, mode="clip")]
        ends = ngrams == EOS
        ngrams[(ends.cumsum(axis=1) > ends) | (places >= len(ids))] = _NO_WORD
        samples.append(ngrams[~ends[:, 0]])
    return np.concatenate(samples)


def choose_boundaries(partitions: int, id_count: int, samples: Sequence[Int32s]) -> Boundaries:
    """The quantiles of the samples. Equal ones give fewer partitions."""
    first = np.full((1, samples[0].shape[1]), _NO_WORD, np.int32)
    first[0, 0] = 0
    ngrams = np.concatenate([first, *samples])
    quantiles = np.lexsort(ngrams.T[::-1])[np.arange(partitions) * len(ngrams) // partitions]
    return Boundaries(np.unique(ngrams[quantiles], axis=0), id_count)


@kernel
def _find_owners(boundaries: Int32s, ngrams: Int32s, owners: Int32s, sizes: Int64s) -> None:
    """Fill `owners` with the last boundary that is not after each n-gram, and count them."""
    for row in range(len(ngrams)):
        owner, size = 0, len(boundaries)
        while size > 1:
            half = size >> 1
            owner += half * _is_reached(boundaries, owner + half, ngrams, row)
            size -= half
        owners[row] = owner
        sizes[np.uint64(owner)] += 1


@inlined
def _is_reached(boundaries: Int32s, partition: int, ngrams: Int32s, row: int) -> bool:
    """Whether the n-gram is that boundary, or comes after it."""
    n = ngrams.shape[1]
    for column in range(n):
        if ngrams[row, column] != boundaries[partition, column]:
            return ngrams[row, column] > boundaries[partition, column]
    return n == boundaries.shape[1] or boundaries[partition, n] == _NO_WORD


@kernel
def _sort_by_owner(owners: Int32s, slots: Int64s, rows: UInt32s) -> None:
    """Put each row in its owner's next slot."""
    for row in range(len(owners)):
        owner = np.uint64(owners[row])
        rows[np.uint64(slots[owner])] = row
        slots[owner] += 1
