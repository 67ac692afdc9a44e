"""Counting n-grams, each order from the one below, without a comparison sort.

Take the places where the (n-1)-grams occur, in trie order, and deal them into buckets by the word
just before. Dealing keeps their order, so each bucket holds the n-grams that start with one word,
already sorted. This is one pass of a radix sort, and it tells each n-gram its suffix for free.
"""

from dataclasses import dataclass

import numpy as np

from lm.kernels import Int32s, Integers, kernel
from lm.ngram.trie import Level, tally
from lm.text.corpus import Corpus
from lm.text.vocabulary import BOS


@dataclass(frozen=True)
class Order:
    """The n-grams of one order."""

    level: Level
    counts: Integers
    suffixes: Int32s
    """The row of each n-gram without its first word, in the order below."""


def count_ngrams(corpus: Corpus, order: int) -> list[Order]:
    """Count orders 1 to `order`. No n-gram crosses a sentence boundary."""
    ids, id_count = corpus.tokens.ids, corpus.vocabulary.id_count
    unigrams = Order(Level.unigrams(id_count), tally(ids, id_count), np.zeros(id_count, np.int32))
    orders = [unigrams]

    bucket_starts = (unigrams.counts.cumsum() - unigrams.counts).astype(np.int32)
    places = np.empty(len(ids), np.int32)  # Where each occurrence starts, in trie order.
    _sort_places(ids, bucket_starts.copy(), places)
    preceding, dealt = np.empty_like(places), np.empty((len(ids), 2), np.int32)
    first_words, contexts = unigrams.level.words, unigrams.suffixes

    while len(orders) < order:
        below, bucket_ends = orders[-1], bucket_starts.copy()
        _preceding_words(ids, places, preceding)
        _deal(preceding, places, below.counts, first_words, bucket_ends, dealt)
        firsts, suffixes, counts = _collect(dealt, bucket_starts, bucket_ends, places)
        contexts = _find_contexts(firsts, contexts.take(suffixes), first_words, below.suffixes)
        level = Level.from_sorted(contexts, below.level.words.take(suffixes), len(below.level))
        orders.append(Order(level, counts, suffixes))
        first_words = firsts
    return orders


def counts_of_counts(counts: Integers, highest: int) -> list[int]:
    """Element r is how many n-grams have the count r."""
    capped = np.minimum(counts, highest + 1).astype(np.int32, copy=False)
    times: list[int] = tally(capped, highest + 2)[:-1].tolist()
    return times


@kernel
def _sort_places(ids: Int32s, bucket_ends: Int32s, places: Int32s) -> None:
    for place, word in enumerate(ids):
        places[bucket_ends[word]] = place
        bucket_ends[word] += 1


@kernel
def _preceding_words(ids: Int32s, places: Int32s, words: Int32s) -> None:
    """A pass of its own: with nothing else in the loop, these scattered reads overlap."""
    for i in range(len(places)):
        words[i] = ids[places[i] - 1]


@kernel
def _deal(
    words: Int32s,
    places: Int32s,
    counts: Integers,
    firsts: Int32s,
    bucket_ends: Int32s,
    dealt: Int32s,
) -> None:
    """Extend every occurrence one word to the left, as (new place, row of the suffix)."""
    occurrence = 0
    for row in range(len(counts)):
        if firsts[row] != BOS:
            for i in range(occurrence, occurrence + counts[row]):
                slot = bucket_ends[words[i]]
                bucket_ends[words[i]] = slot + 1
                dealt[slot, 0], dealt[slot, 1] = places[i] - 1, row
        occurrence += counts[row]


def _collect(
    dealt: Int32s, bucket_starts: Int32s, bucket_ends: Int32s, places: Int32s
) -> tuple[Int32s, Int32s, Int32s]:
    """Each run of one suffix in a bucket is an n-gram: give its first word, suffix and count."""
    firsts, suffixes, counts = (np.zeros(len(dealt), np.int32) for _ in range(3))
    size = _merge_runs(dealt, bucket_starts, bucket_ends, places, firsts, suffixes, counts)
    return firsts[:size], suffixes[:size], counts[:size]  # Unused pages never become resident.


@kernel
def _merge_runs(
    dealt: Int32s,
    bucket_starts: Int32s,
    bucket_ends: Int32s,
    places: Int32s,
    firsts: Int32s,
    suffixes: Int32s,
    counts: Int32s,
) -> int:
    row, occurrence = -1, 0
    for word in range(len(bucket_starts)):
        previous = -1
        for slot in range(bucket_starts[word], bucket_ends[word]):
            places[occurrence], suffix = dealt[slot, 0], dealt[slot, 1]
            occurrence += 1
            row += suffix != previous
            firsts[row], suffixes[row], previous = word, suffix, suffix
            counts[row] += 1
    return row + 1


@kernel
def _find_contexts(
    firsts: Int32s, middles: Int32s, firsts_below: Int32s, suffixes_below: Int32s
) -> Int32s:
    """The context of `a b c` is the row below that starts with `a` and has the suffix `b`.

    Both orders are sorted by that pair, so one scan finds them all. Overwrites `middles`.
    """
    context = 0
    for row in range(len(firsts)):
        while firsts_below[context] != firsts[row] or suffixes_below[context] != middles[row]:
            context += 1
        middles[row] = context
    return middles
