"""Reading a text while adapting to it, and the word cache, which serves any model."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from lm.core.adaptation.options import Adaptation
from lm.core.model import LanguageModel
from lm.core.scores import Scores
from lm.core.user_models import vocabulary_of
from lm.runtime.kernels import Float64s, Int32s, kernel
from lm.text.batch import Batch
from lm.text.spans import Spans
from lm.text.vocabulary import EOS, RESERVED, UNK
from lm.text.word_index import MISSING, WordIndex


class CacheScores(NamedTuple):
    scores: Scores
    """Without the cache."""
    cached: Float64s
    """For each of several caches, a row of the tokens' probabilities. NaN while it is empty."""

    def log10(self, cache: int, weight: float) -> Float64s:
        plain, cached = self.scores.word_log10, self.cached[cache]
        with np.errstate(divide="ignore"):
            mixed = np.log10((1 - weight) * 10**plain + weight * cached)
        mixed = np.maximum(mixed, plain + math.log10(1 - weight))  # In case the power underflows.
        return np.where(np.isnan(cached), plain, mixed)


Reader = Callable[[Batch], CacheScores]
"""Takes the batches of one text, in order. Each token is scored before it is learnt from."""


@runtime_checkable
class AdaptiveNetwork(Protocol):
    """A network, which has a cache of its own and can take gradient steps."""

    def adapting_reader(self, options: Adaptation, caches: Sequence[Adaptation]) -> Reader: ...


def reader_of(model: LanguageModel, options: Adaptation, caches: Sequence[Adaptation]) -> Reader:
    """`caches` give the parameters of each cache, of which tuning tries several in one pass."""
    if isinstance(model, AdaptiveNetwork):
        return model.adapting_reader(options, caches)
    return _WordCache(model, [cache.span for cache in caches]).read


class _WordCache:
    """The share that each word has of the text so far, with older ones fading."""

    def __init__(self, model: LanguageModel, spans: Sequence[float]) -> None:
        self._score, self._vocabulary = model.document_scorer(), vocabulary_of(model)
        self._index, self._spans = WordIndex(Spans.of(RESERVED)), spans
        self._memory, self._time = np.zeros((len(spans), 0, 2)), 0

    def read(self, batch: Batch) -> CacheScores:
        scores, words = self._score(batch), self._index.add(batch.words)
        ids = np.insert(np.where(words <= EOS, UNK, words), batch.offsets[1:], EOS).astype(np.int32)
        if not self._vocabulary.scores_unlisted:
            ids[scores.oov] = MISSING if self._vocabulary.closed else UNK
        if len(self._index) > self._memory.shape[1]:
            self._memory = np.pad(self._memory, ((0, 0), (0, len(self._index)), (0, 0)))
        cached = np.empty((len(self._spans), len(ids)))
        for span, memory, shares in zip(self._spans, self._memory, cached, strict=True):
            _remember(ids, float(span), self._time, memory, shares)
        self._time += int(np.count_nonzero(ids != MISSING))
        return CacheScores(scores, cached)


@kernel
def _remember(ids: Int32s, span: float, time: int, memory: Float64s, shares: Float64s) -> None:
    """Fill in each token's share before it came, and then count it, unless it is `MISSING`.

    `memory` has each word's faded count, and the `time` at which that held.
    """
    for i, word in enumerate(ids):
        count = 0.0
        if word != MISSING:
            count = memory[word, 0] * math.exp((memory[word, 1] - time) / span)
        shares[i] = count * math.expm1(-1 / span) / math.expm1(-time / span) if time else np.nan
        if word != MISSING:
            time += 1
            memory[word, 0], memory[word, 1] = count * math.exp(-1 / span) + 1, time
