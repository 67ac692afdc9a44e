"""Writing a trie file, with its values quantised and its pointers compressed if that is asked."""

import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.errors import LMError
from lm.ngram.kenlm_binary.bins import Bins
from lm.ngram.kenlm_binary.contents import Contents
from lm.ngram.kenlm_binary.hashing import word_hashes
from lm.ngram.kenlm_binary.layout import QUANTISATION_VERSION, Layout, Section
from lm.ngram.kenlm_binary.options import Structure
from lm.ngram.kenlm_binary.records import put_bits
from lm.ngram.trie import windows
from lm.ngram.trie.levels import Level
from lm.ngram.trie.rows import Rows, row_type
from lm.ngram.trie.sorting import Columns, Dealt, Sorter
from lm.runtime import spill, workspace
from lm.runtime.allocator import release
from lm.runtime.kernels import Bytes, Float32s, Int32s, kernel
from lm.runtime.workspace import Workspace, pieces, slices


class _Records(NamedTuple):
    """One level of the file's trie. The top order has no backoffs, and none has its pointers."""

    words: Int32s
    probs: Float32s
    backoffs: Float32s


def trie_chunks(contents: Contents, structure: Structure) -> Iterator[bytes | memoryview]:
    """The file, piece by piece. Words get their ids in the order of their hashes."""
    layout = Layout.of(structure, contents.counts)
    hashes = word_hashes(contents.words.take(contents.listed))
    in_order = np.append(np.int32(0), contents.listed[hashes.argsort()])
    yield layout.header() + struct.pack("<Q", len(hashes)) + np.sort(hashes).tobytes() + bytes(8)

    bins: dict[int, Bins] = {}
    if structure.prob_bits:
        bins = {n: Bins.of(contents, n, layout.sections[n]) for n in range(1, len(layout.counts))}
        bits = structure.prob_bits, structure.backoff_bits
        yield struct.pack("<3B5x", QUANTISATION_VERSION, *bits)
        yield from (table.tobytes() for tables in bins.values() for table in tables)

    for n, (records, pointers) in enumerate(_backwards(contents, in_order)):
        section = layout.sections[n]
        if section["top_count"]:
            yield _tops(section, layout.sections[n - 1]["end"], structure, pointers)
        # One more record holds the last pointer. Eight records end at a whole byte.
        parts = slices(int(section["rows"]) + 1, 8 * -(-workspace.PART_ROWS // 8))
        pack = partial(_packed, section, n > 0, bins.get(n), records, pointers)
        written = 0
        for chunk in contents.space.map(pack, parts):
            yield chunk.data
            written += len(chunk)
        yield bytes(int(section["end"] - section["offset"]) - written)
        del records, pointers, pack
    if structure.has_strings:
        yield contents.strings(in_order)


def _backwards(contents: Contents, in_order: Int32s) -> Iterator[tuple[_Records, Rows]]:
    """Each level of the file's trie, with its pointers to the next."""
    space, suffixes = contents.space, contents.linked.suffixes
    firsts, words = contents.first_words(in_order), slice(0, len(contents.words))
    places: Rows = next(firsts)  # The record of each of the table's rows.
    values = contents.probs(0, words)[in_order], contents.backoffs(0, words)[in_order]
    records = _Records(in_order, *values)
    for n, first_words in enumerate(firsts, 1):
        parents = windows.take(places, suffixes[n], space)
        level, rows = _sorted(contents, parents, first_words, len(records.words))
        del parents
        yield records, level.starts
        is_top = n + 1 == len(suffixes)
        probs = _at(partial(contents.probs, n), rows, space)
        backoffs = probs[:0] if is_top else _at(partial(contents.backoffs, n), rows, space)
        records = _Records(level.words, probs, backoffs)
        places = rows[:0] if is_top else windows.inverse(rows, space)
        del level, rows, probs, backoffs
    yield records, np.empty(0, np.int32)


def _at(values: Callable[[slice], Float32s], rows: Rows, space: Workspace) -> Float32s:
    return windows.take(space.filled(len(rows), np.float32, values), rows, space)


def _sorted(
    contents: Contents, parents: Rows, first_words: Int32s, parent_count: int
) -> tuple[Level, Rows]:
    """An order by its suffixes' records and then by first word, and each record's row in the table.

    The halves of that row go through the sorter in place of a probability and a backoff.
    """
    release()
    size, space = len(parents), contents.space
    sorter = Sorter(parent_count, contents.counts[0], space)

    def deal(rows: slice) -> Dealt:
        halves = np.arange(rows.start, rows.stop).view(np.float32).reshape(-1, 2).T.copy()
        keys = spill.read(parents, rows), spill.read(first_words, rows)
        return sorter.deal(Columns(*keys, *halves))

    level, *halves = sorter.sort(list(space.map(deal, slices(size))))
    if len(level) < size:
        raise LMError("some n-grams have <s> or </s>, which is not a unigram; list it there")

    def joined(rows: slice) -> Rows:
        return np.column_stack([spill.read(half, rows) for half in halves]).view(np.int64).ravel()

    return level, space.filled(size, row_type(size), joined)


def _tops(section: Section, start: int, structure: Structure, pointers: Rows) -> bytes:
    """What comes before a level's records: for each value of a pointer's upper bits, the first
    record that has it or a higher one.
    """
    counts = np.zeros(section["top_count"] + 1, np.int64)
    for piece in pieces(pointers):
        tops = piece >> section["pointer_bits"]
        counts[tops[0] + 1 : int(tops[-1]) + 2] += np.bincount(tops - tops[0])
    head = struct.pack("<xB", structure.pointer_limit).ljust(section["tops"] - start, b"\0")
    return (head + counts.cumsum()[:-1].tobytes()).ljust(section["offset"] - start, b"\0")


def _packed(
    section: Section,
    has_words: bool,
    bins: Bins | None,
    records: _Records,
    pointers: Rows,
    rows: slice,
) -> Bytes:
    size = -(-(rows.stop - rows.start) * section["stride"] // 8)
    chunk = np.zeros(size + 8, np.uint8)

    def put(at: int, values: NDArray[Any]) -> None:
        _pack(
            values.view(np.uint32) if values.dtype == np.float32 else values,
            at,
            section["stride"],
            chunk,
        )

    probs, backoffs = spill.read(records.probs, rows), spill.read(records.backoffs, rows)
    if has_words:
        put(0, spill.read(records.words, rows))
    if section["prob_bits"] == 31:  # The sign is left out.
        probs = np.abs(probs)
    put(section["prob_at"], bins.prob_codes(probs) if bins else probs)
    if section["backoff_bits"]:
        put(section["backoff_at"], bins.backoff_codes(backoffs) if bins else backoffs)
        mask = np.int64((1 << int(section["pointer_bits"])) - 1)
        put(section["pointer_at"], spill.read(pointers, rows) & mask)
    return chunk[:size]


@kernel
def _pack(values: NDArray[Any], at: int, stride: int, chunk: Bytes) -> None:
    """Put a value in one field of each record. The first record's is at the bit `at`."""
    for row in range(len(values)):
        put_bits(chunk, at + row * stride, values[row])
