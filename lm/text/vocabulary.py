"""The words that a model knows, and sentences as their ids."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lm.io.native_file import Stored, require
from lm.runtime.kernels import Bools, Int32s, Int64s, Integers, kernel
from lm.text.batch import Batch
from lm.text.spans import Spans, split
from lm.text.word_index import MISSING, WordIndex
from lm.text.word_lists import Words, read_words

RESERVED = ("<unk>", "<s>", "</s>")
UNK, BOS, EOS = range(len(RESERVED))


@dataclass(frozen=True)
class Tokens:
    """Sentence `i` is `ids[offsets[i]:offsets[i + 1]]`, from its `<s>` to its `</s>`."""

    ids: Int32s
    offsets: Int64s

    @classmethod
    def from_words(cls, ids: Int32s, offsets: Int64s) -> "Tokens":
        """Put the sentence markers around each run of words."""
        marked = np.empty(len(ids) + 2 * (len(offsets) - 1), np.int32)
        _mark_sentences(ids, offsets, marked)
        return cls(marked, offsets + 2 * np.arange(len(offsets)))

    @classmethod
    def join(cls, parts: Iterable[Int32s]) -> "Tokens":
        """Concatenate ids that have their markers."""
        ids = np.concatenate(list(parts))
        return cls(ids, np.append(np.flatnonzero(ids == BOS), len(ids)))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def predicted(self) -> Bools:
        """Marks the tokens that get a score: all but `<s>`."""
        return np.not_equal(self.ids, BOS)


class Vocabulary(Collection[str]):
    """Words in id order, starting with `<unk>`, `<s>` and `</s>`.

    A closed vocabulary does not list `<unk>`, but keeps its id to stand for unknown words.
    One with an alphabet belongs to a model that also knows any other word of those characters,
    and one with `any_word` to a model that knows them all.
    """

    why_unlisted = ""
    """An error message, where a model's file is the reason that it has no list."""

    def __init__(
        self,
        words: Iterable[str] | Spans,
        *,
        closed: bool = False,
        alphabet: str = "",
        any_word: bool = False,
    ) -> None:
        self.closed, self.any_word = closed, any_word
        self.alphabet = "".join(sorted(set(alphabet)))
        if isinstance(words, Vocabulary):
            self.index: WordIndex = words.index
        else:
            self.index = WordIndex(Spans.of(RESERVED))
            self.index.add(words if isinstance(words, Spans) else Spans.of(words))

    @classmethod
    def of(cls, words: Words) -> "Vocabulary":
        return cls(read_words(words))

    @classmethod
    def ranked(
        cls, counts: Mapping[str, int], size: int | None = None, min_count: int = 1
    ) -> "Vocabulary":
        return cls.commonest(Spans.of(counts), np.array([*counts.values()], int), size, min_count)

    @classmethod
    def commonest(
        cls, words: Spans, counts: Int64s, size: int | None = None, min_count: int = 1
    ) -> "Vocabulary":
        """The words within the limits, by falling count and then in byte order."""
        order = words.byte_order()
        order = order[((counts >= min_count) & (cls([]).find(words) == MISSING))[order]]
        return cls(words.take(order[np.argsort(-counts[order], kind="stable")][:size]))

    def __len__(self) -> int:
        return self.id_count - self.closed

    def __iter__(self) -> Iterator[str]:
        return iter(self.words[self.closed :])

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and self.ids.get(word, MISSING) >= self.closed

    @property
    def id_count(self) -> int:
        return len(self.index)

    @property
    def scores_unlisted(self) -> bool:
        """Whether a word that is not listed gets a probability of its own, not that of `<unk>`."""
        return self.any_word or bool(self.alphabet)

    @property
    def has_list(self) -> bool:
        return not self.any_word or self.id_count > len(RESERVED)

    @property
    def memory(self) -> int:
        return self.index.memory

    @property
    def predictable(self) -> Bools:
        """Marks the ids that a model gives a probability."""
        mask = np.ones(self.id_count, bool)
        mask[BOS], mask[UNK] = False, not self.closed
        return mask

    @cached_property
    def spans(self) -> Spans:
        return self.index.words

    @cached_property
    def words(self) -> list[str]:
        return self.spans.data.tobytes().decode().split("\n")[:-1]

    @cached_property
    def ids(self) -> Mapping[str, int]:
        """Each word's id, for looking up one at a time."""
        return {word: i for i, word in enumerate(self.words)}

    @cached_property
    def digest(self) -> str:
        """The same for the same set of words, in whatever order."""
        if self.any_word:
            return "any"
        words, end = self.spans.take(np.arange(self.closed, self.id_count)), ""
        if self.alphabet:
            spellable = frozenset(self.alphabet).issuperset
            words, end = Spans.of(w for w in self if not spellable(w)), f"\n{self.alphabet}"
        text = words.take(words.byte_order()).joined().tobytes() + end.encode()
        return hashlib.sha256(text.removesuffix(b"\n")).hexdigest()[:12]

    def sample(self, most: int) -> list[str]:
        """Up to `most` of the listed words, evenly spaced. Empty if there is no list."""
        if not self.has_list:
            return []
        ids = np.arange(len(RESERVED), self.id_count, self.id_count // most + 1)
        return self.spans.take(ids).strings()

    def find(self, words: Spans) -> Int32s:
        """Each word's id, or `MISSING`."""
        return self.index.find(words)

    def find_or_unk(self, words: Spans) -> Int32s:
        """Each word's id, or that of `<unk>`."""
        ids = self.find(words)
        ids[ids == MISSING] = UNK
        return ids

    def starting_with(self, prefix: str) -> Int64s:
        """The ids of such words, other than the reserved ones."""
        ids, (starts, ends) = np.arange(len(RESERVED), self.id_count), self.spans.bounds.T
        for offset, byte in enumerate(prefix.encode(errors="replace")):
            ids = ids[starts[ids] + offset < ends[ids]]
            ids = ids[self.spans.data[starts[ids] + offset] == byte]
        return ids

    def spelt_with(self, unk: str) -> list[str]:
        """The words by id, with another name for `<unk>`."""
        return [unk, *self.words[UNK + 1 :]]

    def encode(self, batch: Batch) -> tuple[Tokens, Bools]:
        """The ids, with `<unk>` for unknown words, and an OOV flag for each predicted token."""
        ids, oov = self.find(batch.words), np.zeros(len(batch.words) + len(batch), bool)
        # A marker inside a sentence cannot be a word: nothing is ever predicted after `</s>`.
        others = np.flatnonzero(ids < len(RESERVED))
        others = others[(ids[others] != UNK) | self.closed]
        ids[others], oov[others + batch.offsets[1:].searchsorted(others, "right")] = UNK, True
        return Tokens.from_words(ids, batch.offsets), oov

    def encode_each(self, words: Spans) -> tuple[Int32s, Bools]:
        """Like `encode`, for words that stand alone, among which `</s>` is a sentence's end."""
        ids = self.find(words)
        oov = (ids < EOS) & ((ids != UNK) | self.closed)
        ids[oov] = UNK
        return ids, oov

    def store(self) -> Stored:
        return Stored({"closed_vocabulary": self.closed}, {"vocabulary": self.spans.data})

    @classmethod
    def restore(cls, stored: Stored) -> "Vocabulary":
        data = stored.vector("vocabulary", np.uint8)
        closed = bool(stored.header["closed_vocabulary"])
        (text := data.tobytes()).decode()  # Which raises a ValueError if it is not UTF-8.
        vocabulary = cls(split(text)[0], closed=closed)
        require(np.array_equal(vocabulary.spans.data, data), "the vocabulary is malformed")
        return vocabulary


@dataclass(frozen=True)
class Candidates:
    """Some words of a vocabulary. It iterates over them as strings."""

    vocabulary: Vocabulary
    ids: Integers

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[str]:
        return iter(self.vocabulary.spans.take(self.ids))


@kernel
def _mark_sentences(ids: Int32s, offsets: Int64s, marked: Int32s) -> None:
    """Copy the ids to `marked`, so that the sentences `a b` and `c` become `<s> a b </s> <s> c
    </s>`.
    """
    for sentence in range(len(offsets) - 1):
        marked[offsets[sentence] + 2 * sentence] = BOS
        for word in range(offsets[sentence], offsets[sentence + 1]):
            marked[word + 2 * sentence + 1] = ids[word]
        marked[offsets[sentence + 1] + 2 * sentence + 1] = EOS
