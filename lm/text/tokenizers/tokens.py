"""Splitting words into a recogniser's own tokens, as its tokenizer splits a whole sentence."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress, product

import numpy as np

from lm.errors import LMError, option, warn
from lm.io.native_file import Stored, require
from lm.runtime.kernels import Bools, Float64s, Int32s, Int64s
from lm.runtime.workspace import Workspace
from lm.text.batch import Batch
from lm.text.chinese import UNSPACED
from lm.text.corpus import Corpus
from lm.text.spans import Spans
from lm.text.tokenizers.encoders import ENCODERS, NO_TOKEN, Encoder
from lm.text.tokenizers.tokenizer import UNICODE_CHARACTERS, Pieces, listed_words
from lm.text.vocabulary import BOS, EOS, RESERVED, UNK, Vocabulary
from lm.text.word_index import WordIndex

_MARKED, _CONTINUING, _UNSPACED, _OTHER = _CLASSES = range(4)
_STARTS_OF_NAMES = {
    _MARKED: re.compile("[▁Ġ ]"),
    _CONTINUING: re.compile("##."),
    _UNSPACED: re.compile(UNSPACED),
}
_NEVER = 1e-9
_FEW = 0.01
_SUSPICIOUS_OOV_RATE, _HOPELESS_OOV_RATE = 0.05, 0.5
_CHECKED_WORDS = 12
_FIRST_WORD = "a"
_RARE_CHARACTER = "\U00010348"


@dataclass(frozen=True)
class TokenSplitter:
    encoder: Encoder
    words: Vocabulary
    """The characters that it can spell, and the training text's commonest words."""
    start_rates: tuple[float, ...]
    """For each class of tokens, the share of them that start a word, inside a sentence."""

    unit = "token"

    @classmethod
    def learn(cls, encoder: Encoder, counts: Mapping[str, int], sentences: int) -> "TokenSplitter":
        """From the training text's words, which the tokenizer must suit."""
        counts = {word: count for word, count in counts.items() if count}
        splitter = cls(encoder, Vocabulary(listed_words(counts)), ())
        _check_splits_at_spaces(splitter)
        spelling, weights = splitter.spell(list(counts), False), np.array([*counts.values()])
        words = _with_alphabet(splitter, "".join(counts))
        _check_knows(words, counts)
        classes, later = splitter.classes[spelling.ids], max(0, 1 - sentences / weights.sum())
        starts = np.bincount(classes[spelling.offsets[:-1]], weights, len(_CLASSES))
        inner = (
            np.bincount(classes, weights.repeat(np.diff(spelling.offsets)), len(_CLASSES)) - starts
        )
        rates = (later * starts + 0.5) / (later * starts + inner + 1)
        if starts[_MARKED] >= (1 - _FEW) * starts.sum():
            rates = np.equal(_CLASSES, _MARKED).astype(float)
        return replace(splitter, words=words, start_rates=tuple(rates.tolist()))

    @classmethod
    def learn_from(cls, encoder: Encoder, corpus: Corpus) -> "TokenSplitter":
        predicted = corpus.word_counts()
        sentences, predicted[[BOS, EOS]] = int(predicted[EOS]), 0
        counts = dict(zip(corpus.vocabulary.words, predicted.tolist(), strict=True))
        return cls.learn(encoder, counts, sentences)

    @cached_property
    def names(self) -> list[str]:
        """A distinct word for each token: its own name, or else one with its id."""
        names, taken = [], {*RESERVED}
        for token, name in enumerate(self.encoder.names):
            if token == self.encoder.unk:
                name = RESERVED[UNK]
            elif name in taken or not re.fullmatch(r"(?!<token:)[^\s\0-\x1f]+", name):
                name = f"<token:{token}>"
            names.append(name)
            taken.add(name)
        return names

    @cached_property
    def pieces(self) -> Vocabulary:
        return Vocabulary(self.names)

    @cached_property
    def piece_ids(self) -> Int32s:
        """By the tokenizer's id, and last for `NO_TOKEN`."""
        return np.append(self.pieces.find(Spans.of(self.names)), np.int32(UNK))

    @cached_property
    def token_ids(self) -> Int32s:
        """The reverse. The sentence markers have `NO_TOKEN`."""
        ids = np.full(self.pieces.id_count, NO_TOKEN, np.int32)
        ids[self.piece_ids[:-1]] = np.arange(len(self.names))
        return ids

    @cached_property
    def classes(self) -> Int64s:
        """By piece."""
        classes = np.full(self.pieces.id_count, _OTHER)
        for number, start in _STARTS_OF_NAMES.items():
            classes[self.piece_ids[:-1][[bool(start.match(n)) for n in self.encoder.names]]] = (
                number
            )
        if self.encoder.separator != NO_TOKEN:
            classes[self.piece_ids[self.encoder.separator]] = _MARKED
        return classes

    @cached_property
    def start_chances(self) -> Float64s:
        """By piece: the probability that a word has ended, given that this piece comes next."""
        chances = np.array(self.start_rates).clip(_NEVER, 1 - _NEVER)[self.classes]
        chances[EOS] = 1
        return chances

    @property
    def log10_unseen_share(self) -> float:
        """The characters that `<unk>` stands for divide its probability equally."""
        return -math.log10(UNICODE_CHARACTERS - len(self.words.alphabet))

    def spell(self, words: list[str], are_first: bool) -> Pieces:
        """A word may have other tokens at the start of a sentence than after a space."""
        before = "" if are_first else f"{_FIRST_WORD} "
        skipped = len(self.encoder.encode([before.strip()])[0])
        encoded = self.encoder.encode([before + word for word in words])
        spelt = [ids[skipped:] or [NO_TOKEN] for ids in encoded]
        ids = np.fromiter(chain.from_iterable(spelt), np.int32)
        return Pieces(self.piece_ids[ids], np.cumsum([0, *map(len, spelt)]))

    def encode(self, words: Spans, is_first: Bools) -> Pieces:
        later, first = WordIndex(Spans.of([])), WordIndex(Spans.of([]))
        rows = np.empty(len(words), np.int32)
        rows[~is_first] = later.add(words.take(np.flatnonzero(~is_first)))
        rows[is_first] = len(later) + first.add(words.take(np.flatnonzero(is_first)))
        spellings = (
            self.spell(later.words.strings(), False),
            self.spell(first.words.strings(), True),
        )
        return _joined(spellings).take(rows)

    def split(self, batch: Batch) -> Batch:
        """The same sentences, with each token as a word."""
        return self.as_batch(self.encode(batch.words, first_words(batch)), batch.offsets)

    def as_batch(self, spelling: Pieces, sentence_offsets: Int64s) -> Batch:
        return Batch(self.pieces.spans.take(spelling.ids), spelling.offsets[sentence_offsets])

    def split_corpus(self, corpus: Corpus, workspace: Workspace) -> Corpus:
        words = corpus.vocabulary.words
        markers = Pieces(np.array([BOS, EOS], np.int32), np.arange(3))
        whole = _joined(
            part
            for are_first in (False, True)
            for part in (
                self.spell(words[:BOS], are_first),
                markers,
                self.spell(words[EOS + 1 :], are_first),
            )
        )

        def split(ids: Int32s) -> Int32s:
            return whole.take(ids + len(words) * np.append(False, ids[:-1] == BOS)).ids

        return corpus.rewritten(self.pieces, split, workspace)

    def text_of(self, pieces: Sequence[int] | Int32s) -> str:
        return self.encoder.decode([i for i in self.token_ids[pieces].tolist() if i != NO_TOKEN])

    def store(self) -> Stored:
        known = {"alphabet": self.words.alphabet, "any_word": self.words.any_word}
        header = {"tokenizer": self.encoder.form, "start_rates": self.start_rates, **known}
        data = np.frombuffer(self.encoder.data, np.uint8)
        return Stored(header, {"vocabulary": self.words.spans.data, "tokenizer": data})

    @classmethod
    def restore(cls, stored: Stored) -> "TokenSplitter":
        header = stored.header
        encoder = ENCODERS[header["tokenizer"]](stored.vector("tokenizer", np.uint8).tobytes())
        rates = tuple(map(float, header["start_rates"]))
        require(len(rates) == len(_CLASSES) and all(0 <= r <= 1 for r in rates), "a rate is absurd")
        listed = stored.vector("vocabulary", np.uint8).tobytes().decode()
        words = Vocabulary([listed], alphabet=header["alphabet"], any_word=bool(header["any_word"]))
        return cls(encoder, words, rates)


def first_words(batch: Batch) -> Bools:
    marks = np.zeros(len(batch.words) + 1, bool)
    marks[batch.offsets[:-1]] = True
    return marks[:-1]


def _joined(spellings: Iterable[Pieces]) -> Pieces:
    ids, lengths = zip(*((each.ids, np.diff(each.offsets)) for each in spellings), strict=True)
    return Pieces(np.concatenate(ids), np.concatenate([[0], *lengths]).cumsum())


def _has_unk(spelling: Pieces) -> Bools:
    return np.logical_or.reduceat(spelling.ids == UNK, spelling.offsets[:-1])


def _check_splits_at_spaces(splitter: TokenSplitter) -> None:
    commonest = splitter.words.words[len(RESERVED) :][:_CHECKED_WORDS]
    pairs = [list(pair) for pair in product(commonest, repeat=2)]
    wholes = splitter.encoder.encode(list(map(" ".join, pairs)))
    for pair, whole, parts in zip(
        pairs, wholes, splitter.split(Batch.of_words(pairs)).word_lists(), strict=True
    ):
        if RESERVED[UNK] not in parts and parts != [splitter.names[token] for token in whole]:
            raise LMError(
                f"this tokenizer has tokens that span words, as in '{' '.join(pair)}', so its "
                "model could not score word by word"
            )


def _with_alphabet(splitter: TokenSplitter, text: str) -> Vocabulary:
    """A tokenizer that falls back on bytes knows any word."""
    if splitter.text_of(splitter.spell([_RARE_CHARACTER], True).ids).strip() == _RARE_CHARACTER:
        return Vocabulary(splitter.words, any_word=True)
    letters = [*filter(str.strip, {*text, *"".join(splitter.encoder.names)})]
    known = compress(letters, ~_has_unk(splitter.spell(letters, False)))
    return Vocabulary(splitter.words, alphabet="".join(known))


def _check_knows(words: Vocabulary, counts: Mapping[str, int]) -> None:
    """It goes by characters, since a line of Chinese may be one word."""
    if words.any_word:
        return
    known = dict.fromkeys(map(ord, words.alphabet))
    lacking = {word: len(word.translate(known)) * count for word, count in counts.items()}
    share = sum(lacking.values()) / sum(len(word) * count for word, count in counts.items())
    problem = (
        f"the tokenizer lacks {share:.0%} of the text's characters, as in "
        f"'{max(lacking, key=lacking.__getitem__)[:30]}'; give text in the recogniser's language, "
        f"letter case and punctuation, as {option('normalize')} can"
    )
    if share > _HOPELESS_OOV_RATE:
        raise LMError(problem)
    if share > _SUSPICIOUS_OOV_RATE:
        warn(problem)
