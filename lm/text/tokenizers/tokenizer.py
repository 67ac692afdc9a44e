"""Splitting words into characters or subwords. A word's last piece always marks its end."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from lm.errors import LMError, check_choice, check_whole, option
from lm.io.native_file import Stored, require
from lm.runtime.kernels import MAX_INDEX, Int32s, Int64s
from lm.runtime.workspace import Workspace
from lm.text.batch import Batch
from lm.text.corpus import Corpus
from lm.text.spans import Spans
from lm.text.tokenizers.subwords import SUBWORD_END, Subwords
from lm.text.vocabulary import BOS, EOS, RESERVED, Vocabulary
from lm.text.word_index import WordIndex

UNITS = ("word", "char", "subword")
DEFAULT_SUBWORDS = 4000

WORD_END = "</w>"
WORD_END_ID = len(RESERVED)
"""Among characters."""
_MOST_LISTED = 50_000
_LONGEST_LISTED = 24  # In unsegmented text a word is a whole line.
UNICODE_CHARACTERS = 1_112_064


@dataclass(frozen=True)
class Pieces:
    """Word `i` is `ids[offsets[i]:offsets[i + 1]]`."""

    ids: Int32s
    offsets: Int64s

    def take(self, words: Int32s) -> "Pieces":
        lengths = np.diff(self.offsets)[words]
        offsets = np.append(0, lengths.cumsum())
        if offsets[-1] > MAX_INDEX:
            raise LMError(f"the text has more than {MAX_INDEX:,} pieces; use a part of it")
        shifts = np.repeat(self.offsets[words] - offsets[:-1], lengths)
        return Pieces(self.ids[shifts + np.arange(offsets[-1])], offsets)


@dataclass(frozen=True)
class Tokenizer:
    """A character that the training text lacks is the piece `<unk>`."""

    words: Vocabulary
    """The training text's alphabet, and its commonest words for `next_words` to choose from."""
    subwords: Subwords | None

    @classmethod
    def learn(cls, counts: Mapping[str, int], unit: str, subwords: int | None) -> "Tokenizer":
        counts = {word: count for word, count in counts.items() if count}
        learnt = Subwords.learn(counts, subwords or DEFAULT_SUBWORDS) if unit == "subword" else None
        alphabet = learnt.alphabet if learnt else "".join(counts)
        return cls(Vocabulary(listed_words(counts), alphabet=alphabet), learnt)

    @classmethod
    def learn_from(cls, corpus: Corpus, unit: str, subwords: int | None) -> "Tokenizer":
        predicted = corpus.word_counts()
        predicted[[BOS, EOS]] = 0
        counts = dict(zip(corpus.vocabulary.words, predicted.tolist(), strict=True))
        return cls.learn(counts, unit, subwords)

    @property
    def unit(self) -> str:
        return "subword" if self.subwords else "char"

    @cached_property
    def pieces(self) -> Vocabulary:
        if self.subwords:
            return Vocabulary(self.subwords.pieces)
        return Vocabulary([WORD_END, *self.words.alphabet])

    @property
    def log10_unseen_share(self) -> float:
        """The characters that `<unk>` stands for divide its probability equally."""
        return -math.log10(UNICODE_CHARACTERS - len(self.words.alphabet))

    def encode(self, words: Spans) -> Pieces:
        distinct = WordIndex(Spans.of([]))
        ids = distinct.add(words)
        strings = distinct.words.strings()
        spelt = self.subwords.split(strings) if self.subwords else [[*s, WORD_END] for s in strings]
        pieces = self.pieces.find_or_unk(Spans.of(chain.from_iterable(spelt)))
        return Pieces(pieces, np.cumsum([0, *map(len, spelt)])).take(ids)

    def split(self, batch: Batch) -> Batch:
        """The same sentences, with each piece as a word."""
        return self.as_batch(self.encode(batch.words), batch.offsets)

    def join(self, pieces: list[str]) -> str:
        return "".join(pieces).removesuffix(self.word_end)

    @property
    def word_end(self) -> str:
        return SUBWORD_END if self.subwords else WORD_END

    def as_batch(self, spelling: Pieces, sentence_offsets: Int64s) -> Batch:
        return Batch(self.pieces.spans.take(spelling.ids), spelling.offsets[sentence_offsets])

    def split_corpus(self, corpus: Corpus, workspace: Workspace) -> Corpus:
        spellings = self.encode(corpus.vocabulary.spans)
        markers = spellings.offsets[[BOS, EOS, EOS + 1]]  # Each is its own one piece.
        ids = np.r_[spellings.ids[: markers[0]], BOS, EOS, spellings.ids[markers[2] :]]
        lengths = np.diff(spellings.offsets)
        lengths[[BOS, EOS]] = 1
        whole = Pieces(ids.astype(np.int32), np.append(0, lengths.cumsum()))
        return corpus.rewritten(self.pieces, lambda ids: whole.take(ids).ids, workspace)

    def store(self) -> Stored:
        arrays = {"vocabulary": self.words.spans.data}
        if self.subwords:
            arrays["sentencepiece"] = np.frombuffer(self.subwords.serialised, np.uint8)
        return Stored({"unit": self.unit, "alphabet": self.words.alphabet}, arrays)

    @classmethod
    def restore(cls, stored: Stored) -> "Tokenizer":
        require(stored.header["unit"] in UNITS[1:], "the unit is unknown")
        subwords = None
        if stored.header["unit"] == "subword":
            subwords = Subwords(stored.vector("sentencepiece", np.uint8).tobytes())
        words = stored.vector("vocabulary", np.uint8).tobytes().decode()
        return cls(Vocabulary([words], alphabet=stored.header["alphabet"]), subwords)


def listed_words(counts: Mapping[str, int]) -> Vocabulary:
    short = {word: n for word, n in counts.items() if len(word) <= _LONGEST_LISTED}
    return Vocabulary.ranked(short, _MOST_LISTED)


def check_unit(unit: str, subwords: int | None) -> None:
    check_choice("unit", unit, UNITS)
    if subwords is not None and unit != "subword":
        raise LMError(f"{option('subwords')} needs {option('unit', 'subword')}")
    check_whole("subwords", subwords)
