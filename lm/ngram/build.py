"""From text to an n-gram model."""

import os
from collections.abc import Iterable

from lm.errors import LMError, suggest
from lm.files import FilePath
from lm.model import LanguageModel
from lm.ngram.counts import count_ngrams
from lm.ngram.estimate import estimate
from lm.ngram.model import NgramModel
from lm.ngram.smoothing import METHODS
from lm.text.batch import Text
from lm.text.corpus import Corpus, read_corpus
from lm.text.vocabulary import Vocabulary

MAX_ORDER = 255


def build(
    text: Text,
    order: int = 3,
    *,
    smoothing: str = "modified-kn",
    vocab: FilePath | Iterable[str] | None = None,
) -> LanguageModel:
    """Estimate an n-gram model from a file, from several `Path`s, or from sentences.

    `vocab` is a file or a collection of words; other words count as `<unk>`. By default the model
    knows every word of the text.
    """
    if not isinstance(order, int) or not 1 <= order <= MAX_ORDER:
        raise LMError(f"the order must be a whole number from 1 to {MAX_ORDER}; got {order!r}")
    if smoothing not in METHODS:
        raise LMError(f"unknown smoothing '{smoothing}'; {suggest(smoothing, METHODS)}")
    if isinstance(vocab, str | os.PathLike):
        vocab = Vocabulary.read(vocab)
    vocabulary = None if vocab is None else Vocabulary(vocab)
    return build_from_corpus(read_corpus(text, vocabulary), order, smoothing)


def build_from_corpus(corpus: Corpus, order: int, smoothing: str) -> NgramModel:
    table, estimation = estimate(count_ngrams(corpus, order), METHODS[smoothing])
    return NgramModel(corpus.vocabulary, table, {"smoothing": smoothing} | estimation)
