"""Writing a trie file, with its values quantised and its pointers compressed if that is asked."""

import struct
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lm.ngram.kenlm_binary.contents import Contents
from lm.ngram.kenlm_binary.hashing import word_hashes
from lm.ngram.kenlm_binary.layout import QUANTISATION_VERSION, Layout
from lm.ngram.kenlm_binary.options import Structure
from lm.ngram.kenlm_binary.records import put_bits
from lm.ngram.trie.levels import gather, tally
from lm.runtime.kernels import Bytes, Float32s, Int32s, UInt32s, kernel
from lm.runtime.threads import threaded_map


def trie_chunks(contents: Contents, structure: Structure) -> Iterator[bytes | memoryview]:
    """The file, piece by piece. Words get their ids in the order of their hashes."""
    layout = Layout.of(structure, contents.counts)
    hashes = word_hashes(contents.words.take(contents.listed))
    in_order = np.append(np.int32(0), contents.listed[hashes.argsort()])
    yield layout.header() + struct.pack("<Q", len(hashes)) + np.sort(hashes).tobytes() + bytes(8)

    bins: dict[int, list[Float32s]] = {}
    if structure.prob_bits:
        orders = range(1, len(layout.counts))
        bins = dict(enumerate(threaded_map(partial(_bins, contents, layout), orders), 1))
        bits = structure.prob_bits, structure.backoff_bits
        yield struct.pack("<3B5x", QUANTISATION_VERSION, *bits)
        yield from (table.tobytes() for tables in bins.values() for table in tables)

    def level(backwards: tuple[int, Int32s, Int32s, Int32s]) -> memoryview:
        n, rows, words, pointers = backwards
        section = layout.sections[n]
        start = section["offset"] if not n else layout.sections[n - 1]["end"]
        chunk = np.zeros(section["end"] - start, np.uint8)

        def put(field: str, values: NDArray[Any]) -> None:
            at = 8 * (section["offset"] - start) + (section[field] if field else 0)
            _pack(values.view(np.uint32), at, section["stride"], chunk)

        probs = gather(contents.probs(n), rows)
        if n:
            put("", words)
        if section["prob_bits"] == 31:  # The sign is left out.
            probs = np.abs(probs)
        put("prob_at", _nearest(bins[n][0], probs) if n in bins else probs)
        if section["backoff_bits"]:
            backoffs = gather(contents.backoffs(n), rows)
            put("backoff_at", _backoff_codes(bins[n][1], backoffs) if n in bins else backoffs)
            width = min(int(section["pointer_bits"]), 31)
            put("pointer_at", pointers & np.int32((1 << width) - 1))
            if section["top_count"]:
                tops = (pointers >> width).searchsorted(np.arange(section["top_count"]))
                chunk[1] = structure.pointer_limit
                chunk[section["tops"] - start :][: 8 * len(tops)].view("<u8")[:] = tops
        return chunk.data

    yield from threaded_map(level, _backwards(contents, in_order), 2)
    if structure.has_strings:
        yield contents.strings(in_order)


def _backwards(
    contents: Contents, in_order: Int32s
) -> Iterator[tuple[int, Int32s, Int32s, Int32s]]:
    """For each level of the file's trie: its number, the table's row for each record, the records'
    words, and their pointers. Records are sorted by their suffix's record, and then by word.
    """
    firsts = contents.first_words(in_order)
    places, rows, words = next(firsts), in_order, in_order
    for n, first_words in enumerate(firsts):
        parents = gather(places, contents.linked.suffixes[n + 1])
        pointers = np.zeros(len(rows) + 1, np.int32)
        np.cumsum(tally(parents, len(rows)), out=pointers[1:])
        yield n, rows, words, pointers
        rows = (parents.astype(np.int64) << 32 | first_words).argsort().astype(np.int32)
        words, places = gather(first_words, rows), np.empty_like(rows)
        places[rows] = np.arange(len(rows), dtype=np.int32)
    yield len(contents.counts) - 1, rows, words, rows[:0]


def _bins(contents: Contents, layout: Layout, n: int) -> list[Float32s]:
    """The values that an order's probabilities and backoffs round to. Two backoffs are zeros."""
    section = layout.sections[n]
    tables = [_centres(contents.probs(n), 1 << section["prob_bits"])]
    if section["backoff_bits"]:
        backoffs = contents.backoffs(n)
        others = _centres(backoffs[backoffs != 0], (1 << section["backoff_bits"]) - 2)
        tables.append(np.append(np.array([-0.0, 0.0], np.float32), others))
    return tables


def _centres(values: Float32s, count: int) -> Float32s:
    """Means of equally full bins (Federico and Bertoldi 2006). An empty one repeats the last."""
    cuts = len(values) * np.arange(count + 1) // count
    centres, filled = np.full(count, -np.inf, np.float32), np.flatnonzero(np.diff(cuts))
    if len(filled):
        sums = np.add.reduceat(np.sort(values), cuts[filled], dtype=float)
        centres[filled] = sums / np.diff(cuts)[filled].astype(np.float32)
    return np.maximum.accumulate(centres)


def _backoff_codes(table: Float32s, backoffs: Float32s) -> UInt32s:
    return np.where(backoffs == 0, ~np.signbit(backoffs), _nearest(table[2:], backoffs) + 2)


@kernel
def _nearest(centres: Float32s, values: Float32s) -> UInt32s:
    """The index of the centre that is nearest to each value. In a tie, the higher one's."""
    codes = np.empty(len(values), np.uint32)
    for i in range(len(values)):
        value, below, size = values[i], 0, len(centres)
        while size > 1:
            half = size >> 1
            below += half * (centres[below + half] < value)
            size -= half
        above = min(below + (centres[below] < value), len(centres) - 1)
        codes[i] = below if value - centres[below] < centres[above] - value else above
    return codes


@kernel
def _pack(values: UInt32s, at: int, stride: int, chunk: Bytes) -> None:
    """Put a value in one field of each record. The first record's is at the bit `at`."""
    for row in range(len(values)):
        put_bits(chunk, at + row * stride, values[row])
