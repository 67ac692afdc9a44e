"""Scoring with a binary file as it lies in memory, in float32 and in KenLM's order of additions.

Each token's match starts as its unigram, and grows leftwards by a word for each order. Searches go
in groups, so that the memory reads of many overlap.
"""

from typing import NamedTuple

import numpy as np

from lm.ngram.kenlm_binary.hashing import extended_key, home_bucket, reciprocal
from lm.ngram.kenlm_binary.layout import Section, Sections
from lm.ngram.kenlm_binary.records import (
    SIGN,
    backoff_of,
    bucket_of,
    children_of,
    expect_record,
    likely_place,
    prob_of,
    word_of,
)
from lm.ngram.trie.rows import ABSENT
from lm.runtime.kernels import Bytes, Float32s, Int32s, Int64s, Integers, inlined, kernel

_GROUP = 128
_ROW, _WORD, _LOW, _HIGH, _LEAST, _LIMIT, _SEARCHING = range(7)
"""The rows of a group's scratch array. In a trie, a search has narrowed to the rows from `_LOW` to
`_HIGH`, whose words are from `_LEAST` to `_LIMIT`. In a probing file, `_LOW` is the key.
"""


class Matches(NamedTuple):
    """A value for each token."""

    log10: Float32s
    lengths: Int32s
    """Of the n-gram that was found."""
    remembered: Int32s
    """How many words, up to this one, can change a later score."""


@kernel
def match(
    data: Bytes,
    sections: Sections,
    ids: Int32s,
    starts: Integers,
    log10: Float32s,
    lengths: Int32s,
    remembered: Int32s,
) -> None:
    """Fill in the fields of `Matches` for the file's ids. A sequence begins at each of `starts`."""
    reach = np.ones(len(ids), np.int64)
    reach[:1] = 0
    for start in starts:
        reach[start] = 0
    for i in range(1, len(ids)):
        reach[i] *= reach[i - 1] + 1
    is_final = False
    while not is_final:
        _match_within(data, sections, ids, reach, log10, lengths, remembered)
        # In a trie that repeats an n-gram, a match can be longer than KenLM's state allows.
        is_final = True
        for i in range(1, len(ids)):
            if lengths[i] > remembered[i - 1] + 1:
                reach[i], is_final = remembered[i - 1], False


@kernel
def _match_within(
    data: Bytes,
    sections: Sections,
    ids: Int32s,
    reach: Int64s,
    log10: Float32s,
    lengths: Int32s,
    remembered: Int32s,
) -> None:
    """Like `match`, where `reach` says how many earlier words each token's match may have."""
    size, is_trie = len(ids), sections[0]["pointer_bits"] > 0
    backoffs, remembered[:] = np.empty(size, np.float32), 0
    # A match that may still grow: its token, and its key or the range of its longer n-grams.
    growing = np.empty((size, 3), np.int64)
    scratch = np.empty((7, min(size, _GROUP) + 1), np.int64)
    for i in range(size):
        growing[i, 0] = i

    count = size
    for n in range(len(sections)):
        section, kept = sections[n], 0
        for i in range(1, size if n else 0):  # A longer match then overwrites the sum.
            log10[i] += backoffs[i - 1] if reach[i] else np.float32(-0.0)
        backoffs[:] = -0.0
        for first in range(0, count, _GROUP):
            group = min(_GROUP, count - first)
            for j in range(group):
                scratch[_WORD, j] = ids[growing[first + j, 0] - n]
                scratch[_LOW, j], scratch[_HIGH, j] = growing[first + j, 1], growing[first + j, 2]
            if not n:
                for j in range(group):
                    scratch[_ROW, j] = scratch[_LOW, j] = scratch[_WORD, j]
            elif is_trie:
                _search_trie(data, section, sections[0]["rows"], scratch, group)
            else:
                _probe(data, section, scratch, group)
            for j in range(group):
                row = scratch[_ROW, j]
                if row == ABSENT:
                    continue
                i, low, high = growing[first + j, 0], scratch[_LOW, j], 0
                log10[i], lengths[i] = prob_of(data, section, row), n + 1
                backoffs[i] = backoff = backoff_of(data, section, row)
                remembered[i] = (
                    n + 1 if np.float32(backoff).view(np.uint32) != SIGN else remembered[i]
                )
                if is_trie:
                    low, high = children_of(data, section, row)
                growing[kept, 0], growing[kept, 1], growing[kept, 2] = i, low, high
                kept += n < reach[i]
        count = kept


@inlined
def _probe(data: Bytes, section: Section, scratch: Int64s, group: int) -> None:
    """Extend each key by its word, and find its bucket."""
    buckets = section["rows"]
    inverse = reciprocal(buckets)
    for j in range(group):
        scratch[_LOW, j] = key = extended_key(np.uint64(scratch[_LOW, j]), scratch[_WORD, j])
        scratch[_ROW, j] = home = home_bucket(key, buckets, inverse)
        expect_record(data, section, home)
        expect_record(data, section, home + 3)
    for j in range(group):
        scratch[_ROW, j] = bucket_of(data, section, np.uint64(scratch[_LOW, j]), scratch[_ROW, j])


@inlined
def _search_trie(data: Bytes, section: Section, id_count: int, scratch: Int64s, group: int) -> None:
    """Find each word's row in its range. Ids go by hash, so a word's id says about where it is."""
    for j in range(group):
        scratch[_LEAST, j], scratch[_LIMIT, j], scratch[_SEARCHING, j] = 0, id_count, j
    while group:
        count = 0
        for k in range(group):
            j = scratch[_SEARCHING, k]
            low, size = scratch[_LOW, j], scratch[_HIGH, j] - scratch[_LOW, j]
            least, limit = scratch[_LEAST, j], scratch[_LIMIT, j]
            row = low + likely_place(scratch[_WORD, j], least, limit, size)
            expect_record(data, section, row)
            scratch[_ROW, j], scratch[_SEARCHING, count] = row if size > 0 else ABSENT, j
            count += size > 0
        group = 0
        for k in range(count):
            j = scratch[_SEARCHING, k]
            row, word = scratch[_ROW, j], scratch[_WORD, j]
            row_word = word_of(data, section, row)
            is_below = row_word < word
            scratch[_HIGH - is_below, j] = row + is_below
            scratch[_LIMIT - is_below, j] = row_word
            scratch[_SEARCHING, group] = j
            group += row_word != word
