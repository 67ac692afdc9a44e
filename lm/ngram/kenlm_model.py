"""A KenLM binary file as a `LanguageModel`."""

from dataclasses import replace
from functools import cached_property
from typing import Any
from zlib import crc32

import numpy as np

from lm.core.model import LanguageModel
from lm.core.sampling import Sampler
from lm.core.saving import check_model_output
from lm.core.scores import Scores, scores_for
from lm.core.scoring import listed_words, with_normalizer
from lm.errors import LMError
from lm.io.files import open_output
from lm.io.native_file import Stored
from lm.io.paths import FilePath, stem
from lm.ngram.kenlm_binary.listing import list_trie
from lm.ngram.kenlm_binary.lookup import Matches
from lm.ngram.kenlm_binary.probing_writer import with_words
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.ngram.kenlm_binary.stepping import Binary
from lm.ngram.kenlm_binary.words import decoded_words, is_mostly_broken, vocabulary_of_file
from lm.ngram.model import NgramModel
from lm.ngram.stepping import Stepper, Words
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK, BackoffTable
from lm.runtime.kernels import Bytes, Float64s, Int32s, Int64s
from lm.runtime.workspace import slices
from lm.text.batch import Batch
from lm.text.vocabulary import BOS, UNK, Candidates


class KenlmModel(NgramModel):
    """It scores from the file. Only what needs a list of the n-grams makes a table of them."""

    def __init__(self, file: BinaryFile, name: str) -> None:
        self.file, self._name = file, name
        unk = file.match(np.zeros(1, np.int32), np.zeros(1, np.int64)).log10.item()
        self.vocabulary, self._own_ids = vocabulary_of_file(file, name, unk == LOG10_UNLISTED_UNK)
        self.file_ids = np.zeros(self.vocabulary.id_count, np.int32)  # A missing marker is <unk>.
        self.file_ids[self._own_ids] = file.found_ids
        self.arpa_unk, self._notes, self._threads = "<unk>", {}, None
        self._ignores_unk = self._is_restricted = False

    @classmethod
    def open(cls, path: FilePath, device: str = "cpu") -> NgramModel:
        return cls._decoded(BinaryFile.open(path), str(path))

    @classmethod
    def _decoded(cls, file: BinaryFile, name: str) -> NgramModel:
        """Words that need decoding give a model in memory, which is then UTF-8 throughout."""
        if (words := decoded_words(file, name)) is None:
            return cls(file, name)
        if not file.layout.structure.is_trie:
            return cls(with_words(file, words, name), name)
        trie = cls(replace(file, strings=words), name)  # Its ids go by the old spellings' hashes.
        return NgramModel(trie.vocabulary, trie.table)

    @property
    def order(self) -> int:
        return self.file.order

    @property
    def is_listable(self) -> bool:
        return self.file.layout.structure.is_trie and self.vocabulary.has_list

    @cached_property
    def lookup(self) -> BackoffTable:  # type: ignore[override]
        if not self.file.layout.structure.is_trie:
            raise LMError(
                f"{self._name} is a KenLM probing file, which stores hashes and no n-grams, so it "
                "can only score; use the ARPA file that it was made from, or a trie"
            )
        listed_words(self)
        self.check_unchanged()
        return list_trie(self.file, self.vocabulary, self._own_ids, self._name)

    @cached_property
    def fingerprint(self) -> int:
        return crc32(self.file.data[: self.file.layout.sections[0]["end"]].data, self.order)

    @property
    def _stored_array(self) -> Bytes:
        return self.file.data

    def new_stepper(self, *, as_kenlm: bool) -> Stepper:
        """KenLM finds a word by the hash of its bytes, whatever their encoding."""
        words = Words(*self.vocabulary.index.table)
        if as_kenlm or not self.vocabulary.has_list:
            index, ids = self.file.index
            words = Words(*index.table, self._own_ids[ids])
        return Stepper(Binary.of(self.file, self.file_ids), words, as_kenlm=as_kenlm)

    def restricted(self, order: int, *, closed: bool) -> "KenlmModel":
        """For scoring text with only the lower orders, or as if the file had no `<unk>`."""
        layout = self.file.layout
        lower = replace(layout, counts=layout.counts[:order], sections=layout.sections[:order])
        model = KenlmModel(replace(self.file, layout=lower), self._name)
        model.vocabulary.closed |= closed
        model._ignores_unk, model._is_restricted = closed, True
        return model

    def info(self) -> dict[str, Any]:
        ngrams = [len(self.vocabulary), *self.file.layout.counts[1:]]
        own = {"order": self.order, "ngrams": ngrams, "kenlm": str(self.file.layout.structure)}
        return LanguageModel.info(self) | {"vocabulary_size": len(self.vocabulary)} | own

    def score_batch(self, batch: Batch) -> Scores:
        tokens, oov = self.vocabulary.encode(batch)
        log10 = self._match(tokens.ids, tokens.offsets[:-1]).log10
        return scores_for(batch, log10[tokens.predicted].astype(float), oov)

    def matched_orders(self, ids: Int32s, starts: Int64s) -> Int32s:
        return self._match(ids, starts).lengths

    def _match(self, ids: Int32s, starts: Int64s) -> Matches:
        self.check_unchanged()
        if self._ignores_unk:
            starts = np.append(starts, np.flatnonzero(ids[:-1] == UNK) + 1)
        return self.file.match(self.file_ids.take(ids), starts)

    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s:
        own = self.vocabulary.encode(Batch.of_words([history]))[0].ids[:-1]
        ids, remembered = (
            self.file_ids.take(own),
            self._match(own, np.zeros(1, np.int64)).remembered[-1],
        )
        remembered *= not (self._ignores_unk and own[-1] == UNK)
        log10, width = np.empty(len(candidates)), remembered + 1
        for rows in slices(len(candidates)):
            ngrams = np.empty((rows.stop - rows.start, width), np.int32)
            ngrams[:, :-1] = ids[len(ids) - remembered :]
            ngrams[:, -1] = self.file_ids[candidates.ids[rows]]
            found = self.file.match(ngrams.ravel(), np.arange(0, ngrams.size, width))
            log10[rows] = found.log10[remembered::width]
        return np.where(candidates.ids == BOS, -np.inf, log10)

    def draw_word(self, history: list[str], sampler: Sampler) -> str:
        return LanguageModel.draw_word(self, history, sampler)

    def save(self, path: FilePath, *, compact: bool = False, kenlm: str | None = None) -> None:
        is_copy = not (self.file.layout.structure.is_trie or self._is_restricted or self.normalizer)
        if is_copy and check_model_output(path, compact, kenlm) == "probing":
            self.check_unchanged()
            with open_output(path, unescape=False) as stream:
                stream.write(self.file.data.data)
            return
        listed = NgramModel(self.vocabulary, self.table)
        with_normalizer(listed, self.normalizer).save(path, compact=compact, kenlm=kenlm)

    def compacted(self) -> NgramModel:
        return super().compacted() if self.is_listable else self

    def to_stored(self) -> Stored:
        """In a mixture or a run, the file is kept as it is."""
        self.check_unchanged()
        return Stored({"kind": "kenlm", "name": stem(self._name)}, {"file": self.file.data})

    @classmethod
    def restore(cls, stored: Stored, device: str = "cpu") -> NgramModel:
        """Release 0.1 stored a binary of any encoding. One with only stray broken words opens."""
        name = str(stored.header["name"])
        file = BinaryFile.of(stored.vector("file", np.uint8), name)
        return cls._decoded(file, name) if is_mostly_broken(file) else cls(file, name)
