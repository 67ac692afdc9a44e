"""Choosing a vocabulary, and measuring how much of a text it covers."""

import math
from dataclasses import dataclass

import numpy as np

from lm.errors import LMError, check_whole, option
from lm.io.files import write_text
from lm.io.paths import FilePath, refuse_corpus
from lm.io.suffixes import check_suffix
from lm.text.file_names import with_files
from lm.text.reading import Text, read_sentences
from lm.text.spans import Spans
from lm.text.vocabulary import RESERVED, Vocabulary
from lm.text.word_index import MISSING, WordIndex
from lm.text.word_lists import Words, read_words


@dataclass(frozen=True)
class OovRate:
    """Sentence markers are not words. The rates are in percent."""

    sentences: int
    tokens: int
    oov_tokens: int
    oov_token_rate: float
    types: int
    oov_types: int
    oov_type_rate: float


class ChosenWords(list[str]):
    """A list of words, with figures of the text that they were chosen from."""

    types: int
    """The number of distinct words in the text."""
    coverage: float
    """The fraction of the text's tokens that the chosen words make up."""

    def save(self, path: FilePath) -> None:
        """Write one word a line."""
        refuse_corpus(path)
        check_suffix(path, "text", "TSV")
        write_text(path, "".join(f"{word}\n" for word in self))


def vocab(
    text: Text, size: int | None = None, *, min_count: int = 1, coverage: float | None = None
) -> ChosenWords:
    """The commonest words, by falling count and then in byte order, within every limit given.

    `coverage` asks for the fewest words that make up that fraction of the text's tokens.
    """
    check_whole("size", size)
    check_whole("min_count", math.ceil(min_count))
    if coverage is not None and not 0 < coverage <= 1:
        raise LMError(f"{option('coverage')} must be a fraction, such as 0.98; got {coverage}")
    counts, _ = count_words(with_files(text))
    words = ChosenWords(choose_words(counts, size, min_count, coverage))
    words.types = len(counts)
    words.coverage = sum(counts[word] for word in words) / sum(counts.values())
    return words


def choose_words(
    counts: dict[str, int], size: int | None, min_count: int, coverage: float | None
) -> list[str]:
    words = Vocabulary.ranked(counts, size, min_count).words[len(RESERVED) :]
    if coverage is None:
        return words
    covered = np.cumsum([counts[word] for word in words]) / sum(counts.values())
    return words[: np.searchsorted(covered, coverage - 1e-12) + 1]


def oov(vocab: Words, text: Text) -> OovRate:
    """How many of the text's words are not in `vocab`, a file or a collection of words."""
    known, (counts, sentences) = set(read_words(vocab)), count_words(with_files(text))
    unknown = [count for word, count in counts.items() if word not in known]
    tokens, types = sum(counts.values()), len(counts)
    return OovRate(
        sentences,
        *(tokens, sum(unknown), 100 * sum(unknown) / tokens),
        *(types, len(unknown), 100 * len(unknown) / types),
    )


def count_words(text: Text, max_bytes: float = math.inf) -> tuple[dict[str, int], int]:
    """Each word's count, and the number of sentences. Memory grows only with the vocabulary.

    Once the distinct words fill `max_bytes`, only the characters of new words are added.
    """
    index, counts, sentences = WordIndex(Spans.of([])), np.zeros(0, np.int64), 0
    for batch in read_sentences(text):
        if index.byte_count < max_bytes:
            ids = index.add(batch.words)
        else:
            ids = index.find(batch.words)
            characters = set("".join(batch.words.take(np.flatnonzero(ids == MISSING)).strings()))
            ids = np.append(ids[ids != MISSING], index.add(Spans.of(sorted(characters))))
        counts = np.pad(counts, (0, len(index) - len(counts)))
        counts += np.bincount(ids, minlength=len(index))
        sentences += len(batch)
    return dict(zip(index.words.strings(), counts.tolist(), strict=True)), sentences
