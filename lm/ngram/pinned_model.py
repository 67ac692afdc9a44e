"""Any word n-gram model as one argument of a kernel.

Scoring a word or a line takes less time in the tables than it would in unpacking a few arguments.
So such a call is one quick kernel, which gets the whole model as one address, and finds the words
in Python's own string.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lm.core.scores import LOG10_ZERO
from lm.ngram.kenlm_binary.hashing import murmur
from lm.ngram.kenlm_binary.stepping import (
    Binary,
)
from lm.ngram.trie.backoff_table import Lookup
from lm.ngram.trie.stepping import (
    Trie,
)
from lm.runtime.kernels import (
    Bytes,
    Int32s,
    UInt64s,
    kernel,
)
from lm.text.vocabulary import EOS, UNK, Vocabulary
from lm.text.word_index import MISSING, find_word, find_words

if TYPE_CHECKING:
    from lm.ngram.kenlm_binary.storage import KenlmStorage


class _WordTable(NamedTuple):
    """The arrays of a `WordIndex` of the words, or of their hashes with each hash's word id."""

    data: Bytes
    starts: Int32s
    slots: UInt64s
    hashed_ids: Int32s = np.empty(0, np.int32)


class PinnedModel(NamedTuple):
    table: Any
    words: _WordTable
    least_id: int
    """A word with a lower one is unknown."""
    log10_zero: float

    @classmethod
    def of(
        cls, storage: "Lookup | KenlmStorage", vocabulary: Vocabulary, as_kenlm: bool
    ) -> "PinnedModel":
        """To KenLM, `<s>` may stand anywhere, and log zero is −99. It finds a word by the hash of
        its bytes, whatever their encoding.
        """
        words = _WordTable(*vocabulary.index.table)
        least_id, log10_zero = (UNK, LOG10_ZERO) if as_kenlm else (EOS, -np.inf)
        if isinstance(storage, Lookup):
            return cls(Trie.of(storage), words, least_id, log10_zero)
        if as_kenlm or not vocabulary.has_list:
            index, ids = storage.file.index
            words = _WordTable(*index.table, storage.model_ids[ids])
        return cls(Binary.of(storage.file, storage.file_ids), words, least_id, log10_zero)


@kernel
def find_ids(words: _WordTable, text: Bytes, bounds: Int32s, ids: Int32s) -> None:
    """Fill `ids` with each word's, or `MISSING`."""
    if not len(words.hashed_ids):
        find_words(text, bounds, words.data, words.starts, words.slots, ids)
        return
    hashes = np.empty(len(ids), np.uint64)
    murmur(text, bounds, hashes)
    for i in range(len(ids)):
        row = find_word(
            hashes.view(np.uint8), 8 * i, 8 * i + 8, words.data, words.starts, words.slots
        )
        ids[i] = MISSING if row == MISSING else words.hashed_ids[row]
