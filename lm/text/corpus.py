"""Training text as one array of word ids."""

from dataclasses import dataclass

import numpy as np

from lm.errors import LMError, warn
from lm.kernels import MAX_INDEX
from lm.text.batch import Text, read_sentences
from lm.text.index import WordIndex
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS, RESERVED, UNK, Tokens, Vocabulary


@dataclass(frozen=True)
class Corpus:
    vocabulary: Vocabulary
    tokens: Tokens


def read_corpus(
    text: Text,
    vocabulary: Vocabulary | None = None,
    *,
    max_words: int | None = None,
    min_count: int = 1,
) -> Corpus:
    """Read the text once. Words outside the vocabulary become `<unk>`.

    With no vocabulary given, it is the `max_words` commonest words that occur at least
    `min_count` times, by falling count and then in byte order.
    """
    seen, tokens = _read_ids(text)
    if vocabulary is None:
        counts = np.bincount(tokens.ids, minlength=len(seen)).tolist()
        by_word = dict(zip(seen.words.strings(), counts, strict=True))
        vocabulary = Vocabulary.ranked(by_word, max_words, min_count)
    new_ids = vocabulary.find_or_unk(seen.words)
    return Corpus(vocabulary, Tokens(new_ids[tokens.ids], tokens.offsets))


def read_held_out(text: Text, vocabulary: Vocabulary) -> Tokens:
    return Tokens.join(vocabulary.encode(batch)[0].ids for batch in read_sentences(text))


def _read_ids(text: Text) -> tuple[WordIndex, Tokens]:
    seen = WordIndex(Spans.of(RESERVED))
    parts, size, inner_markers = [], 0, 0
    for batch in read_sentences(text):
        ids = seen.add(batch.words)
        is_marker = (ids == BOS) | (ids == EOS)
        inner_markers += int(is_marker.sum())
        ids[is_marker] = UNK
        parts.append(Tokens.from_words(ids, batch.offsets).ids)
        size += len(parts[-1])
        if size > MAX_INDEX:
            raise LMError(f"the text has more than {MAX_INDEX:,} tokens; train on a part of it")
    if inner_markers:
        warn(
            f"<s> or </s> stands inside a sentence {inner_markers:,} time(s) and is read as "
            "<unk>; put each sentence on a line of its own"
        )
    return seen, Tokens.join(parts)
