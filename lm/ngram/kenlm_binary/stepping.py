"""Scoring with a binary file inside a kernel, a word or a sentence at a time.

A state holds two numbers for each of the latest words, from the last one back: the file's id plus
1, and the bits of the backoff of the n-gram from there on. Zeros follow, from where a longer
history can change no later score.
"""

from typing import NamedTuple

import numpy as np

from lm.ngram.kenlm_binary.hashing import extended_key
from lm.ngram.kenlm_binary.layout import Sections
from lm.ngram.kenlm_binary.lookup import match
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.ngram.kenlm_binary.records import (
    SIGN,
    backoff_of,
    bucket_of,
    child_of,
    expect_record,
    prob_of,
)
from lm.ngram.trie.rows import ABSENT
from lm.runtime.kernels import Bytes, Float64s, Int32s, UInt32s, inlined, int64, kernel


class Binary(NamedTuple):
    state_size: int
    data: Bytes
    sections: Sections
    id_count: int
    file_ids: Int32s
    """The file's id for each of the model's."""

    @classmethod
    def of(cls, file: BinaryFile, file_ids: Int32s) -> "Binary":
        return cls(
            2 * (file.order - 1), file.data, file.layout.sections, len(file.hashes), file_ids
        )


@inlined
def binary_holds(file: Binary, state: UInt32s) -> bool:
    """Whether every word of the state exists."""
    holds = True
    for at in range(0, file.state_size, 2):
        holds &= state[at] <= file.id_count
    return holds


@inlined
def advance_in_binary(
    file: Binary, state: UInt32s, word: int, following: UInt32s
) -> tuple[float, int]:
    """Fill in the `following` state, from zeros, with room for one more word than it needs.

    Returns the log10 probability, and the length of the n-gram that was found.
    """
    data, sections, first = file.data, file.sections, int64(file.file_ids[word])
    is_trie, size, key = sections[0]["pointer_bits"] > 0, 0, np.uint64(first)
    while 2 * size < file.state_size and state[2 * size]:
        key, size = extended_key(key, int64(state[2 * size]) - 1), size + 1
        if not is_trie:
            expect_record(data, sections[size], int64(key % np.uint64(sections[size]["rows"])))

    log10, length, kept, row, key = np.float32(0), 0, 0, first, np.uint64(first)
    while row != ABSENT:
        section = sections[length]
        log10 = prob_of(data, section, row)
        backoff = np.float32(backoff_of(data, section, row)).view(np.uint32)
        following[2 * length], following[2 * length + 1] = first + 1, backoff
        length += 1
        kept = kept if backoff == SIGN else length
        if length > size:
            break
        first = int64(state[2 * length - 2]) - 1
        if is_trie:
            row = child_of(data, section, sections[length], sections[0]["rows"], row, first)
        else:
            key = extended_key(key, first)
            home = int64(key % np.uint64(sections[length]["rows"]))
            row = bucket_of(data, sections[length], key, home)
    for n in range(length - 1, size):
        log10 += np.uint32(state[2 * n + 1]).view(np.float32)
    for at in range(2 * kept, 2 * length):
        following[at] = 0
    return np.float64(log10), length


@kernel
def advance_all_in_binary(
    file: Binary, states: UInt32s, ids: Int32s, log10: Float64s, following: UInt32s
) -> None:
    """`advance_in_binary` for each row."""
    for i in range(len(ids)):
        log10[i] = advance_in_binary(file, states[i], ids[i], following[i])[0]


@kernel
def match_in_binary(file: Binary, ids: Int32s, log10: Float64s, lengths: Int32s) -> None:
    """Fill in each token's score and the length of its n-gram, for one sequence."""
    scratch = np.empty((3, len(ids)), np.int32)
    mapped_ids, remembered, scores = scratch[0], scratch[1], scratch[2].view(np.float32)
    for i in range(len(ids)):
        mapped_ids[i] = file.file_ids[ids[i]]
    match(file.data, file.sections, mapped_ids, mapped_ids[:0], scores, lengths, remembered)
    for i in range(len(ids)):
        log10[i] = scores[i]
