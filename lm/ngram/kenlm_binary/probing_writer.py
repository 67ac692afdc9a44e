"""Writing a probing file: a hash table for each order."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from lm.ngram.kenlm_binary.contents import Contents
from lm.ngram.kenlm_binary.hashing import extended_key, home_bucket, reciprocal, word_hashes
from lm.ngram.kenlm_binary.layout import Layout, buckets
from lm.ngram.kenlm_binary.options import Structure
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.ngram.kenlm_binary.records import SIGN
from lm.ngram.trie import windows
from lm.ngram.trie.rows import Rows
from lm.runtime import spill
from lm.runtime.allocator import release
from lm.runtime.intrinsics import prefetch
from lm.runtime.kernels import Bools, Float32s, Int32s, Int64s, UInt32s, UInt64s, kernel
from lm.runtime.workspace import Workspace, pieces, slices
from lm.text.spans import Spans

_AHEAD = 24  # A bucket is asked for this many keys before it is needed.
_HALF = np.uint64(32)


def probing_chunks(
    contents: Contents, structure: Structure, rest_costs: Sequence[Float32s] = ()
) -> Iterator[bytes | memoryview]:
    """The file, piece by piece. `rest_costs` has one for each n-gram below the top order."""
    counts, suffixes, space = contents.counts, contents.linked.suffixes, contents.space
    counts[0] -= not contents.has_unk
    layout = Layout.of(replace(structure, has_rest_costs=bool(rest_costs)), counts)
    in_order = np.append(np.int32(0), contents.listed)
    yield layout.header() + struct.pack("<2I", 0, len(in_order))
    yield _word_table(contents.words.take(in_order), layout)

    unigrams = spill.read(_values(contents, 0, rest_costs))[in_order]
    unigrams[unigrams[:, 0] == SIGN, 0] = 0  # As KenLM writes a probability of 1.
    yield np.pad(unigrams, [(0, counts[0] + 1 - len(in_order)), (0, 0)]).tobytes()

    firsts = contents.first_words(in_order)
    keys = next(firsts).astype(np.uint64)
    for n, words in enumerate(firsts, 1):
        keys, size = _keys(keys, suffixes[n], words, space), int(layout.sections[n]["rows"])
        table = _hash_table(keys, _values(contents, n, rest_costs), size, space)
        yield from (piece.data.cast("B") for piece in pieces(table))
        del table
    if structure.has_strings:
        yield contents.strings(in_order)


def with_words(file: BinaryFile, words: Spans, name: str) -> BinaryFile:
    """A probing file with other spellings. Its n-grams are keyed by ids, so they stay."""
    layout = file.layout
    parts = [
        file.data[: layout.vocabulary.start + 8],
        np.frombuffer(_word_table(words, layout), np.uint8),
        file.data[layout.vocabulary.stop : layout.end],
        np.frombuffer(words.joined().tobytes().replace(b"\n", b"\0"), np.uint8),
    ]
    return BinaryFile.of(np.concatenate(parts), name)


def _word_table(words: Spans, layout: Layout) -> memoryview:
    """`words` are by the file's id. The first, `<unk>`, is left out."""
    ids = np.arange(1, len(words), dtype=np.uint32)
    size = buckets(layout.counts[0], layout.structure)
    return _hash_table(word_hashes(words)[1:], ids[:, None].copy(), size, Workspace()).data.cast(
        "B"
    )


def _keys(below: UInt64s, suffixes: Rows, firsts: Int32s, space: Workspace) -> UInt64s:
    """The key of `a b c` comes from that of `b c`, and the word `a`."""
    of_suffixes = windows.values_at(below, suffixes, space)

    def keys(rows: slice) -> UInt64s:
        return extended_key(of_suffixes(rows), spill.read(firsts, rows))  # type: ignore[arg-type,return-value]

    return space.filled(len(firsts), np.uint64, keys)


def _values(contents: Contents, n: int, rest_costs: Sequence[Float32s]) -> UInt32s:
    """A row for each n-gram: the bits of its probability, and of any backoff and rest cost.

    A probability's sign is a flag: it is clear if a longer n-gram ends with this one.
    """
    space, suffixes, costs = contents.space, contents.linked.suffixes, rest_costs[n : n + 1]
    size, is_top = len(suffixes[n]), n + 1 == len(suffixes)
    longer = None if is_top else windows.count_links(suffixes[n + 1], None, size, np.int32, space)
    width = 1 if is_top else 2 + len(costs)
    values = space.zeros(size * width, np.uint32).reshape(size, width)

    def fill(rows: slice) -> None:
        columns = [contents.probs(n, rows).view(np.uint32) | SIGN]
        if longer is not None:
            columns[0] ^= (spill.read(longer, rows) > 0) * SIGN
            others = contents.backoffs(n, rows), *(column[rows] for column in costs)
            columns += [column.view(np.uint32) for column in others]
        spill.write(values, rows.start, np.column_stack(columns))

    space.each(fill, slices(size))
    return values


def _hash_table(keys: UInt64s, values: UInt32s, size: int, space: Workspace) -> UInt32s:
    """A table that is on disk is filled a window at a time, with a pass over the keys for each.

    Keys that run off the end of a window are carried into the next, and from the last into the
    first. That is then filled again, and so on until nothing changes.
    """
    release()
    width = 2 + values.shape[1]
    table = space.zeros(size * width, np.uint32).reshape(size, width)
    is_spilled = spill.is_spilled(table)
    carried, carried_into = np.empty(0, np.int64), dict[int, Int64s]()
    for window in cycle(space.windows(size, 4 * width * is_spilled)):
        if window.start in carried_into and np.array_equal(carried_into[window.start], carried):
            break
        carried_into[window.start] = carried
        part = np.zeros((window.stop - window.start, width), np.uint32) if is_spilled else table
        carried = _fill_window(keys, values, carried, size, window.start, part)
        if is_spilled:
            spill.write(table, window.start, part)
        del part
    return table


def _fill_window(
    keys: UInt64s, values: UInt32s, carried: Int64s, size: int, first: int, window: UInt32s
) -> Int64s:
    """Returns the rows of the keys that are carried on."""
    carried_on = [carried[:0]]
    for rows in slices(len(keys)):
        is_carried = np.zeros(rows.stop - rows.start, bool)
        is_carried[carried[slice(*carried.searchsorted([rows.start, rows.stop]))] - rows.start] = 1
        entries, spare = (spill.read(keys, rows), spill.read(values, rows)), (2, len(is_carried))
        _insert(*entries, is_carried, size, first, window, np.empty(spare, np.int64))
        carried_on.append(rows.start + np.flatnonzero(is_carried))
    return np.concatenate(carried_on)


@kernel
def _insert(
    keys: UInt64s,
    values: UInt32s,
    is_carried: Bools,
    size: int,
    first: int,
    window: UInt32s,
    spare: Int64s,
) -> None:
    """Put each key, in two halves, and its values in the first empty bucket from its home on.

    The window starts at the bucket `first` of `size`. `is_carried` marks the keys that come from
    the window before, and afterwards those that go on to the next.
    """
    (rows, width), inverse, count = window.shape, reciprocal(size), 0
    for i in range(len(keys)):
        home = home_bucket(keys[i], size, inverse) - first
        is_home = (home >= 0) & (home < rows)
        spare[0, count], spare[1, count] = i, 0 if is_carried[i] else home
        count += is_home | is_carried[i]
        is_carried[i] &= is_home  # It has come all the way round, so it must set out again.
    for k in range(count):
        soon = width * spare[1, min(k + _AHEAD, count - 1)]
        prefetch(window, soon)
        prefetch(window, soon + 12)
        i, bucket = spare[0, k], spare[1, k]
        while bucket < rows and window[bucket, 0] | window[bucket, 1]:
            bucket = bucket + 1 if bucket + 1 < size else 0
        if bucket == rows:
            is_carried[i] = True
            continue
        window[bucket, 0], window[bucket, 1] = keys[i], keys[i] >> _HALF
        for column in range(width - 2):
            window[bucket, 2 + column] = values[i, column]
