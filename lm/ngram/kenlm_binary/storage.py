"""A binary file as the storage of an n-gram model, which scores from it in place."""

from dataclasses import dataclass, replace
from typing import Any
from zlib import crc32

import numpy as np

from lm.errors import LMError
from lm.ngram.kenlm_binary.lookup import Matches
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.ngram.kenlm_binary.words import vocabulary_of_file
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK, BackoffTable
from lm.runtime.kernels import Bytes, Float64s, Int32s, Int64s
from lm.runtime.workspace import slices
from lm.text.vocabulary import BOS, UNK, Vocabulary


@dataclass(frozen=True, eq=False)
class KenlmStorage:
    """Its methods take the ids of `vocabulary`, which differ from those in the file."""

    file: BinaryFile
    name: str
    vocabulary: Vocabulary
    model_ids: Int32s
    """The vocabulary's id for each of the file's."""
    file_ids: Int32s
    """The reverse. A sentence marker that the file lacks is `<unk>`."""
    is_restricted: bool = False
    ignores_unk: bool = False
    log10_unlisted_backoff: float = 0.0

    @classmethod
    def of(cls, file: BinaryFile, name: str) -> "KenlmStorage":
        unk = file.match(np.zeros(1, np.int32), np.zeros(1, np.int64)).log10.item()
        vocabulary, model_ids = vocabulary_of_file(file, name, unk == LOG10_UNLISTED_UNK)
        file_ids = np.zeros(vocabulary.id_count, np.int32)
        file_ids[model_ids] = file.found_ids
        return cls(file, name, vocabulary, model_ids, file_ids)

    def restricted(self, order: int, *, closed: bool) -> "KenlmStorage":
        """For scoring text with only the lower orders, or as if the file had no `<unk>`."""
        layout = self.file.layout
        lower = replace(layout, counts=layout.counts[:order], sections=layout.sections[:order])
        storage = KenlmStorage.of(replace(self.file, layout=lower), self.name)
        storage.vocabulary.closed |= closed
        return replace(storage, is_restricted=True, ignores_unk=closed)

    @property
    def order(self) -> int:
        return self.file.order

    @property
    def sizes(self) -> list[int]:
        return list(self.file.layout.counts)

    @property
    def is_trie(self) -> bool:
        return self.file.layout.structure.is_trie

    @property
    def is_listable(self) -> bool:
        return self.is_trie and self.vocabulary.has_list

    @property
    def mapped_array(self) -> Bytes:
        return self.file.data

    def info(self) -> dict[str, Any]:
        return {"vocabulary_size": len(self.vocabulary), "kenlm": str(self.file.layout.structure)}

    def checksum(self, vocabulary: Vocabulary) -> int:
        return crc32(self.file.data[: self.file.layout.sections[0]["end"]].data, self.order)

    def unpacked(self) -> BackoffTable:
        from lm.ngram.kenlm_binary.listing import list_trie  # Scoring starts sooner without it.

        if not self.is_trie:
            raise LMError(
                f"{self.name} is a KenLM probing file, which stores hashes and no n-grams, so it "
                "can only score; use the ARPA file that it was made from, or a trie"
            )
        if not self.vocabulary.has_list:
            raise LMError(self.vocabulary.why_unlisted)
        return list_trie(self.file, self.vocabulary, self.model_ids, self.name)

    def score(self, ids: Int32s, starts: Int64s) -> Float64s:
        return self._match(ids, starts).log10.astype(float)

    def matched_orders(self, ids: Int32s, starts: Int64s) -> Int32s:
        return self._match(ids, starts).lengths

    def score_next(self, history: Int32s, words: Int32s) -> Float64s:
        remembered = self._match(history, np.zeros(1, np.int64)).remembered[-1]
        remembered *= not (self.ignores_unk and history[-1] == UNK)
        context = self.file_ids.take(history[len(history) - remembered :])
        log10, width = np.empty(len(words)), remembered + 1
        for rows in slices(len(words)):
            ngrams = np.empty((rows.stop - rows.start, width), np.int32)
            ngrams[:, :-1], ngrams[:, -1] = context, self.file_ids[words[rows]]
            matches = self.file.match(ngrams.ravel(), np.arange(0, ngrams.size, width))
            log10[rows] = matches.log10[remembered::width]
        return np.where(words == BOS, -np.inf, log10)

    def _match(self, ids: Int32s, starts: Int64s) -> Matches:
        if self.ignores_unk:
            starts = np.append(starts, np.flatnonzero(ids[:-1] == UNK) + 1)
        return self.file.match(self.file_ids.take(ids), starts)
