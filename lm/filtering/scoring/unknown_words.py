"""What a word costs that a model does not know.

A model with an open vocabulary gives `<unk>` the probability of one word that it never saw. One
that was trained with `<unk>` in its text gives it that of all such words together, and expects it
most after another. By that model's own scores, junk would be the best text.
"""

import math
from functools import cached_property

import numpy as np

from lm.core.model import LanguageModel
from lm.core.user_models import vocabulary_of
from lm.runtime.kernels import Bools, Float64s, Int64s
from lm.text.batch import Batch
from lm.text.vocabulary import RESERVED, UNK, Vocabulary

LOG10_UNKNOWN = -7
"""The most that an unknown word gets, unless `<unk>` is already one of the model's rarest words."""

_JUNK = "zqxj0 jxqz1 qzjx2 xjzq3 zjqx4 qxzj5"


class UnknownWordCosts:
    def __init__(self, model: LanguageModel) -> None:
        self._model, self.vocabulary = model, vocabulary_of(model)
        self._log10_size = math.log10(self.vocabulary.id_count - 1)

    @cached_property
    def _is_unk_frequent(self) -> bool:
        """Whether `<unk>`, in any place in junk, is likelier than a word drawn at random."""
        if self.vocabulary.scores_unlisted:
            return True
        scores = self._model.document_scorer()(Batch.from_sentences([_JUNK]))
        return bool((scores.word_log10[scores.oov] > -self._log10_size).any())

    def capped(self, log10: Float64s, unknown: Bools) -> Float64s:
        if not unknown.any() or not self._is_unk_frequent:
            return log10
        return np.where(unknown, np.minimum(log10, LOG10_UNKNOWN), log10)

    def divided(self, log10: Float64s, unknown: Bools) -> Float64s:
        """With a frequent `<unk>` divided by the vocabulary's size, as an open model's is."""
        if self.vocabulary.scores_unlisted or not unknown.any() or not self._is_unk_frequent:
            return log10
        return log10 - unknown * self._log10_size


def written_as_unk(batch: Batch) -> Bools:
    """For each token, whether the text itself has `<unk>` there."""
    is_unk = np.zeros(len(batch.words), bool)
    if RESERVED[UNK].encode() in batch.words.data.tobytes():
        is_unk = Vocabulary([]).find(batch.words) == UNK
    return np.insert(is_unk, batch.offsets[1:], False)


def token_sizes(batch: Batch) -> Int64s:
    """Each token counts as one, but in a script without spaces each character does.

    Otherwise a line of Chinese would be one word to a character model, and the shortest would win.
    """
    data = batch.words.data
    first, second = data[:-1], data[1:]
    is_unspaced = (first >= 0xE3) & (first <= 0xE9)  # Kana and Han.
    is_unspaced |= (first == 0xE0) & (second >= 0xB8)  # Thai, Lao and Tibetan.
    is_unspaced |= (first == 0xE1) & np.isin(second, [0x80, 0x81, 0x9E, 0x9F])  # Burmese, Khmer.
    places, (starts, ends) = np.flatnonzero(is_unspaced), batch.words.bounds.T
    characters = places.searchsorted(ends) - places.searchsorted(starts)
    return np.insert(np.maximum(characters, 1), batch.offsets[1:], 1)
