"""Checking a binary file's n-grams. It has no checksum, and kernels check no bounds.

Every key and pointer is checked. A changed value that is still a number cannot be noticed.
"""

import numpy as np

from lm.io.native_file import require
from lm.ngram.kenlm_binary.hashing import home_bucket, reciprocal
from lm.ngram.kenlm_binary.layout import Layout, Sections
from lm.ngram.kenlm_binary.records import backoff_of, key_of, pointer_of, prob_of, top_of, word_of
from lm.runtime.kernels import Bytes, Int64s, inlined, kernel
from lm.runtime.threads import threaded_map
from lm.runtime.workspace import slices

_ROWS_AT_ONCE = 1 << 20


def check_ngrams(data: Bytes, layout: Layout, id_count: int) -> None:
    require(_are_numbers(data, layout.sections, 0, 0, id_count), "order 1 is malformed")
    check = _is_trie_level if layout.structure.is_trie else _is_hash_table
    for n in range(1, len(layout.counts)):
        require(check(data, layout, n, id_count), f"order {n + 1} is malformed")


def pointers(data: Bytes, sections: Sections, n: int, rows: slice) -> Int64s:
    """Those of some rows of a trie's level, and of the row after them."""
    unpacked = np.empty(rows.stop - rows.start + 1, np.int64)
    _unpack_pointers(data, sections, n, rows.start, unpacked)
    return unpacked


def _is_hash_table(data: Bytes, layout: Layout, n: int, _: int) -> bool:
    """It may have more entries than the header says, for suffixes that the ARPA file lacked."""
    buckets = int(layout.sections[n]["rows"])

    def count(rows: slice) -> int:
        return _count_keys(data, layout.sections, n, rows.start, rows.stop)

    counts = list(threaded_map(count, slices(buckets, _ROWS_AT_ONCE)))
    return min(counts) >= 0 and layout.counts[n] <= sum(counts) < buckets


def _is_trie_level(data: Bytes, layout: Layout, n: int, id_count: int) -> bool:
    sections, below, size = layout.sections, layout.sections[n - 1], layout.counts[n]
    tops = data[below["tops"] : below["tops"] + 8 * below["top_count"]].view("<i8")
    if tops[:1].any() or (tops[1:] < tops[:-1]).any():
        return False

    def is_sound(rows: slice) -> bool:
        starts = pointers(data, sections, n - 1, rows)
        first, last = int(starts[0]), int(starts[-1])
        is_whole = (rows.start > 0 or first == 0) and (rows.stop < below["rows"] or last == size)
        return (
            bool(is_whole and last <= size and (starts[1:] >= starts[:-1]).all())
            and _words_rise(data, sections, n, starts, id_count)
            and _are_numbers(data, sections, n, first, last)
        )

    return all(threaded_map(is_sound, slices(int(below["rows"]), _ROWS_AT_ONCE)))


@inlined
def _is_number(data: Bytes, sections: Sections, n: int, row: int) -> bool:
    """Whether neither of its values is NaN or +inf."""
    section = sections[n]
    return (prob_of(data, section, row) < np.inf) & (backoff_of(data, section, row) < np.inf)  # type: ignore[return-value]


@kernel
def _are_numbers(data: Bytes, sections: Sections, n: int, first: int, end: int) -> bool:
    """Whether no value of these rows is NaN or +inf."""
    is_sound = True
    for row in range(first, end):
        is_sound &= _is_number(data, sections, n, row)
    return is_sound


@kernel
def _count_keys(data: Bytes, sections: Sections, n: int, first: int, end: int) -> int:
    """How many of these buckets are taken; or −1 if a value is no number, or if a search for some
    key would meet an empty bucket first.
    """
    section, buckets = sections[n], sections[n]["rows"]
    inverse, count, is_sound = reciprocal(buckets), 0, True
    run = 0  # How many buckets in a row are taken, up to this one.
    while run < buckets and key_of(data, section, (first - 1 - run) % buckets):
        run += 1
    for bucket in range(first, end):
        key = key_of(data, section, bucket)
        is_taken = key != 0
        run, count = (run + 1) * is_taken, count + is_taken
        steps = bucket - home_bucket(key, buckets, inverse)
        is_reached = steps + (buckets & steps >> 63) < run
        is_sound &= (key == 0) | (is_reached & _is_number(data, sections, n, bucket))
    return count if is_sound else -1


@kernel
def _unpack_pointers(data: Bytes, sections: Sections, n: int, first: int, unpacked: Int64s) -> None:
    """Fill `unpacked` with the pointers of the rows from `first` on."""
    top = top_of(data, sections[n], first)
    for i in range(len(unpacked)):
        unpacked[i], top = pointer_of(data, sections[n], first + i, top)


@kernel
def _words_rise(data: Bytes, sections: Sections, n: int, starts: Int64s, id_count: int) -> bool:
    """Whether every word exists, and words fall only where a new range begins."""
    section, falls, previous, highest = sections[n], 0, 0, 0
    for row in range(starts[0], starts[-1]):
        word = word_of(data, section, row)
        falls, previous, highest = falls + (word < previous), word, max(highest, word)
    for i in range(1, len(starts) - 1):
        row = starts[i]
        is_new = (starts[i - 1] < row) & (row < starts[-1])
        falls -= is_new & (word_of(data, section, row) < word_of(data, section, max(row - 1, 0)))
    return falls == 0 and highest < id_count
