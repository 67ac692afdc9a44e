"""What an unfinished word can expect: the best unigram that it can still become."""

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np

from lm.asr.fusion.histories import LEAST_LN, LN10
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.user_models import vocabulary_of
from lm.runtime.kernels import Float64s
from lm.text.vocabulary import RESERVED, Candidates

_ANY_WORD_LN = -12.0  # For a model that knows every word.
_CACHED_STARTS = 100_000
_LAST_CHARACTER = "\U0010ffff"


def unigrams_of(model: LanguageModel) -> tuple[list[str], Float64s]:
    """The listed words, and the natural log of each with no history.

    A model that spells its words would have to score each in turn. Its list has the commonest
    first, so Zipf's law stands in for that.
    """
    vocabulary = vocabulary_of(model)
    words = vocabulary.words[len(RESERVED) :]
    if isinstance(model, Mixture):
        mixed = dict.fromkeys(words, -math.inf)
        for member, weight in zip(model.models, model.weights, strict=True):
            listed, ln = unigrams_of(member)
            for word, value in zip(listed, (ln + math.log(weight or 1e-9)).tolist(), strict=True):
                mixed[word] = max(mixed[word], value)
        return words, np.array([mixed[word] for word in words])
    if vocabulary.scores_unlisted:
        ranks = np.arange(1, len(words) + 1)
        return words, -np.log(ranks * (1 / ranks).sum())
    ids = np.arange(len(RESERVED), vocabulary.id_count)
    log10 = np.asarray(model.next_log10(["<unk>"], Candidates(vocabulary, ids)))
    return words, np.maximum(LN10 * log10, LEAST_LN)


class LookAhead:
    def __init__(self, model: LanguageModel) -> None:
        words, ln = unigrams_of(model)
        order = sorted(range(len(words)), key=words.__getitem__)
        self._words, self._ln = [words[i] for i in order], ln[order]
        self._least = _ANY_WORD_LN if vocabulary_of(model).scores_unlisted else -math.inf
        self.best_after = lru_cache(_CACHED_STARTS)(self._best_after)

    def _best_after(self, start: str) -> float:
        """Of the words that are longer than their start."""
        first = bisect_left(self._words, start + "\0")
        end = bisect_left(self._words, start + _LAST_CHARACTER, first)
        return float(self._ln[first:end].max(initial=self._least))
