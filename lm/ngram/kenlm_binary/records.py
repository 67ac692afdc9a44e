"""Reading and writing the fields of a record, inside kernels. Fields may start at any bit."""

import numpy as np

from lm.ngram.kenlm_binary.layout import Section
from lm.ngram.trie.rows import ABSENT
from lm.runtime.intrinsics import load8, prefetch, store8
from lm.runtime.kernels import Bytes, inlined, int64

SIGN = np.uint32(0x80000000)
"""As a backoff, this is −0.0: no longer n-gram starts with this one."""

_ONE = np.uint64(1)


@inlined
def bits_at(data: Bytes, position: int, width: int) -> int:
    """The number that starts at this bit. No byte past the file's end is touched."""
    byte = min(position >> 3, len(data) - 8)
    value = load8(data, byte) >> np.uint64(position - 8 * byte)
    return int64(value & (_ONE << np.uint64(width)) - _ONE)


@inlined
def put_bits(data: Bytes, position: int, value: int) -> None:
    """The reverse of `bits_at`, into bits that are zero, with 8 bytes to spare."""
    byte = position >> 3
    store8(data, byte, load8(data, byte) | np.uint64(value) << np.uint64(position & 7))


@inlined
def record_at(section: Section, row: int) -> int:
    """In bits."""
    return 8 * section["offset"] + row * section["stride"]


@inlined
def expect_record(data: Bytes, section: Section, row: int) -> None:
    """Start fetching it from memory."""
    prefetch(data, record_at(section, row) >> 3)


@inlined
def key_of(data: Bytes, section: Section, bucket: int) -> np.uint64:
    """In a probing file. An empty bucket has 0."""
    return load8(data, record_at(section, bucket) >> 3)


@inlined
def bucket_of(data: Bytes, section: Section, key: np.uint64, home: int) -> int:
    """The one from `home` on that holds the key, or `ABSENT`. Some bucket is empty, so it ends."""
    bucket, held = home, key_of(data, section, home)
    while (held != 0) & (held != key):
        bucket = bucket + 1 if bucket + 1 < section["rows"] else 0
        held = key_of(data, section, bucket)
    return bucket if held else ABSENT


@inlined
def word_of(data: Bytes, section: Section, row: int) -> int:
    """In a trie: the n-gram's first word."""
    return bits_at(data, record_at(section, row), section["word_bits"])


@inlined
def prob_of(data: Bytes, section: Section, row: int) -> np.float32:
    """A value of 31 bits is negative: its sign is left out, or serves as a flag."""
    bits = bits_at(data, record_at(section, row) + section["prob_at"], section["prob_bits"])
    if section["probs"]:
        bits = bits_at(data, 8 * section["probs"] + 32 * bits, 32)
    return np.uint32(bits | SIGN * (section["prob_bits"] == 31)).view(np.float32)


@inlined
def backoff_of(data: Bytes, section: Section, row: int) -> np.float32:
    """−0.0 in the top order."""
    bits = bits_at(data, record_at(section, row) + section["backoff_at"], section["backoff_bits"])
    if section["backoffs"]:
        bits = bits_at(data, 8 * section["backoffs"] + 32 * bits, 32)
    return np.uint32(bits | SIGN * (section["backoff_bits"] == 0)).view(np.float32)


@inlined
def top_start(data: Bytes, section: Section, top: int) -> int:
    """The first row whose pointer has these upper bits, or higher ones."""
    return int64(load8(data, section["tops"] + 8 * top))


@inlined
def top_of(data: Bytes, section: Section, row: int) -> int:
    """The upper bits of a row's pointer, by a binary search of `top_start`."""
    top, size = 0, section["top_count"]
    while size > 1:
        half = size >> 1
        top += half * (top_start(data, section, top + half) <= row)
        size -= half
    return top


@inlined
def pointer_of(data: Bytes, section: Section, row: int, top: int) -> tuple[int, int]:
    """In a trie: where the row's longer n-grams begin, and that pointer's upper bits.

    `top` is those bits for this row or an earlier one.
    """
    while top + 1 < section["top_count"] and top_start(data, section, top + 1) <= row:
        top += 1
    width = section["pointer_bits"]
    return top << width | bits_at(data, record_at(section, row) + section["pointer_at"], width), top


@inlined
def children_of(data: Bytes, section: Section, row: int) -> tuple[int, int]:
    """In a trie: where the row's longer n-grams begin and end."""
    low, top = pointer_of(data, section, row, top_of(data, section, row))
    return low, pointer_of(data, section, row + 1, top)[0]


@inlined
def likely_place(word: int, least: int, limit: int, size: int) -> int:
    """Where to look for a word among `size` rows whose words are from `least` to `limit`.

    It rounds as KenLM does, so that of an n-gram that is listed twice, both find the same row.
    """
    return min(int((word - least) * size / (limit - least + 1)), size - 1)


@inlined
def child_of(
    data: Bytes, below: Section, section: Section, limit: int, parent: int, word: int
) -> int:
    """The row of the parent with the word on its left, or `ABSENT`. Ids are below `limit`."""
    (low, high), least = children_of(data, below, parent), 0
    while low < high:
        row = low + likely_place(word, least, limit, high - low)
        row_word = word_of(data, section, row)
        if row_word == word:
            return row
        if row_word < word:
            low, least = row + 1, row_word
        else:
            high, limit = row, row_word
    return ABSENT
