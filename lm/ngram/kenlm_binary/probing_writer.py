"""Writing a probing file: a hash table for each order."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lm.ngram.kenlm_binary.contents import Contents
from lm.ngram.kenlm_binary.hashing import extended_key, home_bucket, reciprocal, word_hashes
from lm.ngram.kenlm_binary.layout import Layout, buckets
from lm.ngram.kenlm_binary.options import Structure
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.ngram.kenlm_binary.records import SIGN
from lm.ngram.trie.levels import tally
from lm.runtime.intrinsics import prefetch
from lm.runtime.kernels import Float32s, Int32s, UInt32s, UInt64s, kernel
from lm.runtime.threads import threaded_map
from lm.text.spans import Spans

_AHEAD = 24  # A bucket is asked for this many keys before it is needed.
_HALF = np.uint64(32)


def probing_chunks(
    contents: Contents, structure: Structure, rest_costs: Sequence[Float32s] = ()
) -> Iterator[bytes | memoryview]:
    """The file, piece by piece. `rest_costs` has one for each n-gram below the top order."""
    counts, suffixes = contents.counts, contents.linked.suffixes
    counts[0] -= not contents.has_unk
    layout = Layout.of(replace(structure, has_rest_costs=bool(rest_costs)), counts)
    in_order = np.append(np.int32(0), contents.listed)
    yield layout.header() + struct.pack("<2I", 0, len(in_order))
    yield _word_table(contents.words.take(in_order), layout)

    def values(n: int) -> UInt32s:
        """A probability's sign is a flag: it is clear if a longer n-gram ends with this one."""
        probs = contents.probs(n).view(np.uint32)
        if n + 1 == len(counts):
            return (probs | SIGN)[:, None]
        probs ^= (probs ^ (tally(suffixes[n + 1], len(probs)) == 0) * SIGN) & SIGN
        others = [contents.backoffs(n), *rest_costs[n : n + 1]]
        return np.column_stack([probs, *(column.view(np.uint32) for column in others)])

    unigrams = values(0)[in_order]
    unigrams[unigrams[:, 0] == SIGN, 0] = 0  # As KenLM writes a probability of 1.
    yield np.pad(unigrams, [(0, counts[0] + 1 - len(in_order)), (0, 0)]).tobytes()

    def keyed() -> Iterator[tuple[int, UInt64s]]:
        firsts = contents.first_words(in_order)
        keys = next(firsts).astype(np.uint64)
        for n, words in enumerate(firsts, 1):
            below, keys = keys, np.empty(len(words), np.uint64)
            _extend_keys(below, suffixes[n], words, keys)
            yield n, keys

    def table(order: tuple[int, UInt64s]) -> memoryview:
        return _hash_table(order[1], values(order[0]), int(layout.sections[order[0]]["rows"]))

    yield from threaded_map(table, keyed(), 2)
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
    return _hash_table(word_hashes(words)[1:], ids[:, None], size)


def _hash_table(keys: UInt64s, values: UInt32s, size: int) -> memoryview:
    table = np.zeros((size, 2 + values.shape[1]), np.uint32)
    _insert(keys, np.ascontiguousarray(values), table)
    return table.data.cast("B")


@kernel
def _extend_keys(below: UInt64s, suffixes: Int32s, firsts: Int32s, keys: UInt64s) -> None:
    """Fill `keys`: that of `a b c` comes from that of `b c`, and the word `a`."""
    for i in range(len(keys)):
        prefetch(below, np.int64(suffixes[min(i + _AHEAD, len(keys) - 1)]))
        keys[i] = extended_key(below[np.uint32(suffixes[i])], firsts[i])


@kernel
def _insert(keys: UInt64s, values: UInt32s, table: UInt32s) -> None:
    """Put each key, in two halves, and its values in the first empty row from its home on."""
    size, width = table.shape
    inverse = reciprocal(size)
    for i in range(len(keys)):
        soon = width * home_bucket(keys[min(i + _AHEAD, len(keys) - 1)], size, inverse)
        prefetch(table, soon)
        prefetch(table, soon + 12)
        bucket = np.uint64(home_bucket(keys[i], size, inverse))
        while table[bucket, 0] | table[bucket, 1]:
            bucket = np.uint64(bucket + np.uint64(1) if bucket + np.uint64(1) < size else 0)
        table[bucket, 0], table[bucket, 1] = keys[i], keys[i] >> _HALF
        for column in range(width - 2):
            table[bucket, 2 + column] = values[i, column]
