"""Counting the n-grams of one shard, each order from the one below, without a comparison sort.

Take the places where the (n-1)-grams occur, in trie order, and deal them into buckets by the word
just before. Dealing keeps their order, so each bucket holds the n-grams that start with one word,
already sorted. This is one pass of a radix sort, and it tells each n-gram its suffix for free.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lm.ngram.trie.levels import Level, gather, tally
from lm.runtime.kernels import Int32s, Int64s, Integers, kernel
from lm.text.vocabulary import BOS

BYTES_PER_TOKEN = 76
"""The most that counting holds, if each order is dropped when the next is asked for."""

Listing = tuple[Int32s, Int64s]
"""N-grams of one order, a row of word ids each, and their counts."""

_NOTHING = -1


class Run(NamedTuple):
    """A shard's n-grams of one order, sorted. Unigrams have a row for every word id."""

    keys: Int64s
    """The context's row in the order below, shifted left by `word_bits`, plus the last word."""
    counts: Integers
    suffixes: Int32s
    """The row of each n-gram without its first word, in the order below."""


def word_bits(id_count: int) -> int:
    return id_count.bit_length()


def count_shard(ids: Int32s, id_count: int, order: int) -> Iterator[Run]:
    """Count orders 1 to `order`. No n-gram crosses from one sentence to the next."""
    return _count(ids, np.flatnonzero(ids == BOS), id_count, order)


def uncount(pieces: Sequence[Int32s], id_count: int, order: int) -> Iterator[Run]:
    """Negative counts, for where shards overlap."""
    ids = np.concatenate(pieces)
    starts = np.r_[np.flatnonzero(ids == BOS), np.cumsum(list(map(len, pieces)))]
    for run in _count(ids, starts[starts < len(ids)], id_count, order):
        yield run._replace(counts=-run.counts)


def count_listed(listings: Sequence[Listing], id_count: int, order: int) -> Iterator[Run]:
    """Add up n-grams that come with their counts. Their contexts and suffixes get rows too."""
    lengths = np.concatenate([np.full(len(own), own.shape[1]) for own, _ in listings])
    ids = np.concatenate([own.ravel() for own, _ in listings])
    rows, size, bits = [own[:, 0].copy() for own, _ in listings], 1, word_bits(id_count)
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


def _count(ids: Int32s, starts: Int64s, id_count: int, order: int) -> Iterator[Run]:
    """A new sequence begins at each of `starts`, and at 0."""
    before = np.roll(ids, 1)
    before[:1] = before[starts] = _NOTHING
    below = Run(np.arange(id_count), tally(ids, id_count), np.zeros(id_count, np.int32))
    yield below

    bucket_starts = (below.counts.cumsum() - below.counts).astype(np.int32)
    places = np.empty(len(ids), np.int32)  # Where each occurrence starts, in trie order.
    _sort_places(ids, bucket_starts.copy(), places)
    rows = np.repeat(np.arange(id_count, dtype=np.int32), below.counts)  # What occurs there.
    dealt = np.empty((len(ids), 2), np.int32)
    firsts, size = np.arange(id_count, dtype=np.int32), len(ids)

    for _ in range(1, order):
        bucket_ends = bucket_starts.copy()
        # The gather is a pass of its own, so that its scattered reads overlap.
        _deal(gather(before, places[:size]), places, rows, bucket_ends, dealt)
        # Pages that are never used never become resident.
        own_firsts, suffixes, counts = (np.zeros(size, np.int32) for _ in range(3))
        found, size = _merge_runs(
            dealt, bucket_starts, bucket_ends, places, rows, own_firsts, suffixes, counts
        )
        keys = gather(below.keys, suffixes[:found])
        _find_contexts(own_firsts, keys, firsts, below.suffixes, word_bits(id_count))
        below, firsts = Run(keys, counts[:found], suffixes[:found]), own_firsts
        yield below


@kernel
def _sort_places(ids: Int32s, bucket_ends: Int32s, places: Int32s) -> None:
    """Fill `places` with the text's positions, sorted by word: for `b a b`, they are 1, 0, 2.

    `bucket_ends` comes in as each word's first slot, and leaves as the slot after its last.
    """
    for place in range(len(ids)):
        word = np.uint32(ids[place])
        places[np.uint32(bucket_ends[word])] = place
        bucket_ends[word] += 1


@kernel
def _deal(words: Int32s, places: Int32s, rows: Int32s, bucket_ends: Int32s, dealt: Int32s) -> None:
    """Extend every occurrence one word to the left, as (new place, row of the suffix)."""
    for i in range(len(words)):
        if words[i] != _NOTHING:
            word = np.uint32(words[i])
            slot = np.uint32(bucket_ends[word])
            bucket_ends[word] += 1
            dealt[slot, 0], dealt[slot, 1] = places[i] - 1, rows[i]


@kernel
def _merge_runs(
    dealt: Int32s,
    bucket_starts: Int32s,
    bucket_ends: Int32s,
    places: Int32s,
    rows: Int32s,
    firsts: Int32s,
    suffixes: Int32s,
    counts: Int32s,
) -> tuple[int, int]:
    """Each run of one suffix in a bucket is an n-gram: give its first word, suffix and count."""
    found, occurrence = 0, np.uint64(0)
    for word in range(len(bucket_starts)):
        previous = -1
        for slot in range(np.uint32(bucket_starts[word]), np.uint32(bucket_ends[word])):
            suffix = dealt[slot, 1]
            found += suffix != previous
            row, previous = np.uint64(found - 1), suffix
            places[occurrence], rows[occurrence] = dealt[slot, 0], row
            occurrence += np.uint64(1)
            firsts[row], suffixes[row] = word, suffix
            counts[row] += 1
    return found, int(np.int64(occurrence))


@kernel
def _find_contexts(
    firsts: Int32s, keys: Int64s, firsts_below: Int32s, suffixes_below: Int32s, bits: int
) -> None:
    """Turn the key of `b c` into that of `a b c`, whose context is the row below that starts with
    `a` and has the suffix `b`. Both orders are sorted by that pair, so one scan finds them all.
    """
    context = np.uint64(0)
    for row in range(len(keys)):
        middle, word = keys[row] >> bits, keys[row] & (1 << bits) - 1
        context += np.uint64(
            (firsts_below[context] != firsts[row]) | (suffixes_below[context] != middle)
        )
        while (firsts_below[context] != firsts[row]) | (suffixes_below[context] != middle):
            context += np.uint64(1)
        keys[row] = np.int64(context) << bits | word
