"""Counting the n-grams of a text that fits in memory, each order from the one below.

The places where the n-grams end are kept in trie order, so those of one n-gram form a group.
Sorting each group by the word that follows gives the next order, again in trie order. Each place
also remembers the row of the n-gram that ends there, which is the suffix of the next one to do so.

N-grams with different first words never meet, so threads take a band of first words each.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lm.ngram.counting.order import Order
from lm.ngram.trie.levels import Level, tally
from lm.runtime import spill, workspace
from lm.runtime.allocator import release
from lm.runtime.intrinsics import leading_zeros, prefetch
from lm.runtime.kernels import Int32s, Int64s, UInt32s, UInt64s, inlined, kernel
from lm.runtime.workspace import Workspace, slices

MOST_TOKENS = 1 << 30
BYTES_PER_TOKEN = 48
"""The most that it works in, when one word fills the text. Usually it takes a third of that."""

_WORD, _LABEL = 0, 1
_NOTHING = 2**32 - 1  # As a word: a new sequence begins here.
_PAGE_BITS = 12
_AHEAD = 32
_FEW = 24  # So many keys are sorted by insertion.
_MOST_DIGIT_BITS = 11
_HALF, _ONE = np.uint64(32), np.uint64(1)


class _WordBand(NamedTuple):
    """The n-grams of one order that start with some neighbouring words."""

    places: UInt32s
    counts: Int32s
    first_label: int
    """A thread cannot know where its rows will begin, so it labels them from here on."""


def count_orders(
    parts: list[Int32s], starts: Int64s, id_count: int, order: int, space: Workspace
) -> Iterator[Order]:
    """Orders 1 to `order` of the joined parts. A new sequence begins at each of `starts`.

    It empties `parts`, to free memory.
    """
    shares = [parts[share] for share in slices(len(parts), -(-len(parts) // space.threads))]
    tallies = np.stack(list(space.map(partial(_tally, id_count), shares)))
    unigrams = tallies.sum(axis=0, dtype=np.int32)
    yield Order(Level.unigrams(id_count), unigrams, np.zeros(id_count, np.int32))
    if order == 1:
        return
    text, bands = _occurrences(shares, tallies, space)
    del tallies, shares, parts[:]
    release()
    text[starts, _WORD] = text[-1, _WORD] = _NOTHING
    # By page of labels: how far they are above their rows. A word's label is its id.
    pages = max(id_count, bands[-1].first_label + len(bands[-1].places)) >> _PAGE_BITS
    shifts, context_count = np.zeros(pages + 1, np.int32), id_count

    for n in range(2, order + 1):
        most = sum(len(band.places) for band in bands)
        words, counts, suffixes = (space.zeros(most, np.int32) for _ in range(3))
        level_starts, size, contexts = space.zeros(context_count + 1, np.int32), 0, 1
        extend = partial(_extended, text, shifts.copy(), n == order)
        for i, (band, columns, ends) in enumerate(space.map(extend, bands)):
            for whole, values in zip((words, counts, suffixes), columns, strict=True):
                spill.write(whole, size, values)
            spill.write(level_starts, contexts, ends + size)
            shifts[band.first_label >> _PAGE_BITS :] = band.first_label - size
            bands[i] = band._replace(counts=counts[size : size + len(columns[0])])
            size, contexts = size + len(columns[0]), contexts + len(ends)
        context_count = size
        yield Order(Level(words[:size], level_starts), counts[:size], suffixes[:size])


def _tally(id_count: int, parts: Sequence[Int32s]) -> Int32s:
    return sum((tally(spill.read(part), id_count) for part in parts), np.zeros(id_count, np.int32))


def _occurrences(
    shares: Sequence[Sequence[Int32s]], tallies: Int32s, space: Workspace
) -> tuple[UInt32s, list[_WordBand]]:
    """A word and a label for each place and one more; and the places of the unigrams.

    A thread takes each share of the parts. `tallies` has the counts of each one's words.
    """
    unigrams = tallies.sum(axis=0, dtype=np.int32)
    bounds = np.append(0, unigrams.cumsum())
    text, places = np.empty((bounds[-1] + 1, 2), np.uint32), np.empty(bounds[-1], np.uint32)

    def deal(share: int) -> None:
        earlier = tallies[:share].sum(axis=0)
        slots, first = (bounds[:-1] + earlier).astype(np.uint32), int(earlier.sum())
        for part in shares[share]:
            _deal_places(spill.read(part), first, slots, text, places)
            first += len(part)

    space.each(deal, range(len(shares)))
    marks = np.arange(0, len(places), max(1, workspace.PART_ROWS // 4))
    cuts = sorted({0, *bounds.searchsorted(marks).tolist(), len(unigrams)})
    bands, label = [], 0
    for low, high in pairwise(cuts):
        bands.append(_WordBand(places[bounds[low] : bounds[high]], unigrams[low:high], label))
        label += len(bands[-1].places) + -len(bands[-1].places) % (1 << _PAGE_BITS)
    return text, bands


def _extended(
    text: UInt32s, shifts: Int32s, is_last: bool, band: _WordBand
) -> tuple[_WordBand, Int32s, Int32s]:
    """The band one order up, but for its counts; its words, counts and suffixes; and for each
    context, how many of its rows have that context or an earlier one.
    """
    groups, keys = spill.read(band.counts), np.empty(len(band.places), np.uint64)
    _sort_groups(text, band.places, groups, keys, np.empty_like(keys))
    columns, ends = np.empty((3, len(keys) + 1), np.int32), np.empty(len(groups), np.int32)
    label = -1 if is_last else band.first_label
    outputs = band.places, columns[0], columns[1], columns[2], ends
    rows, size = _make_rows(text, shifts, keys, groups, label, *outputs)
    return band._replace(places=band.places[:size]), columns[:, :rows], ends


@kernel
def _deal_places(ids: Int32s, first: int, slots: UInt32s, text: UInt32s, places: UInt32s) -> None:
    """Copy the ids to `text` from the place `first` on, and each place to its word's next slot."""
    for i in range(len(ids)):
        prefetch(places, np.int64(slots[np.uint32(ids[np.uint64(min(i + _AHEAD, len(ids) - 1))])]))
        word, place = np.uint32(ids[i]), np.uint64(first + i)
        text[place, _WORD] = text[place, _LABEL] = word
        places[slots[word]] = place
        slots[word] += 1


@kernel
def _sort_groups(
    text: UInt32s, places: UInt32s, groups: Int32s, keys: UInt64s, spare: UInt64s
) -> None:
    """Fill `keys` with the word after each place, above that word's own place, sorted by group."""
    last = len(places) - 1
    for i in range(len(places)):
        prefetch(text, 2 * np.int64(places[np.uint64(min(i + _AHEAD, last))]) + 2)
        place = np.uint64(places[i]) + _ONE
        keys[i] = np.uint64(text[place, _WORD]) << _HALF | place
    tallies, start = np.empty(1 << _MOST_DIGIT_BITS, np.uint32), 0
    for size in groups:
        if size > _FEW:
            _radix_sort(keys[start : start + size], spare[:size], tallies)
        elif size > 1:
            _insertion_sort(keys, start, start + size)
        start += size


@inlined
def _insertion_sort(keys: UInt64s, start: int, end: int) -> None:
    """Each key sinks through all those before it, with no branch to mispredict."""
    for i in range(start + 1, end):
        key = keys[np.uint64(i)]
        for j in range(i, start, -1):
            other = keys[np.uint64(j - 1)]
            keys[np.uint64(j)], key = max(key, other), min(key, other)
        keys[np.uint64(start)] = key


@inlined
def _radix_sort(keys: UInt64s, spare: UInt64s, tallies: UInt32s) -> None:
    """By word, from the lowest digit up. `_NOTHING` sorts as the highest word plus one, or more."""
    highest = np.uint32(0)
    for key in keys:
        highest = max(highest, np.uint32(np.uint32(key >> _HALF) + np.uint32(1)))
    bits = 64 - leading_zeros(np.uint64(highest))
    passes = -(-bits // min(64 - leading_zeros(np.uint64(len(keys))), _MOST_DIGIT_BITS))
    width = -(-bits // max(passes, 1))
    mask = np.uint64((1 << width) - 1)
    for done in range(passes):
        source, target = (spare, keys) if done & 1 else (keys, spare)
        shift, total = np.uint64(32 + done * width), np.uint32(0)
        for digit in range(1 << width):
            tallies[digit] = 0
        for key in source:
            tallies[key >> shift & mask] += 1
        for digit in range(1 << width):
            tallies[digit], total = total, np.uint32(total + tallies[digit])
        for key in source:
            target[tallies[key >> shift & mask]] = key
            tallies[key >> shift & mask] += 1
    for i in range(len(keys) * (passes & 1)):
        keys[i] = spare[i]


@kernel
def _make_rows(
    text: UInt32s,
    shifts: Int32s,
    keys: UInt64s,
    groups: Int32s,
    first_label: int,
    places: UInt32s,
    words: Int32s,
    counts: Int32s,
    suffixes: Int32s,
    ends: Int32s,
) -> tuple[int, int]:
    """Make a row of each run of one word in a group, and return how many rows and places there are.

    The places get their rows' labels, unless `first_label` is negative.
    """
    rows, size, i, last = 0, 0, 0, len(keys) - 1
    for group in range(len(groups)):
        previous, first = np.uint64(_NOTHING), size
        for _ in range(groups[group]):
            prefetch(text, 2 * np.int64(np.uint32(keys[np.uint64(min(i + _AHEAD, last))])))
            word, place = keys[np.uint64(i)] >> _HALF, np.uint32(keys[np.uint64(i)])
            i += 1
            if word == _NOTHING:
                continue
            rows, first = rows + (word != previous), size if word != previous else first
            places[np.uint64(size)], size, previous = place, size + 1, word
            row, label = np.uint64(rows - 1), text[place, _LABEL]
            words[row], counts[row] = word, size - first
            suffixes[row] = label - shifts[label >> np.uint32(_PAGE_BITS)]
            if first_label >= 0:
                text[place, _LABEL] = first_label + rows - 1
        ends[group] = rows
    return rows, size
