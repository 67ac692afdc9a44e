"""The automatic bonus of a hotword that has no weight.

A list of N phrases is taken for a class that has the probability P(class) in every context, and
shares it out equally. That multiplies a phrase's probability by the gain

    1 + P(class) / (N × P(phrase))

where P(phrase) is the model's own. The bonus is in proportion to the log of the gain. So a phrase
gets less in a longer list, and one that the model already expects gets almost nothing. A short
phrase is often heard where it was not said, so the bonus also has a limit for each letter. A long
word that the model lacks is also given back the cost of its spelling, since the list knows it.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from lm.asr.hotwords.phrases import unfolded
from lm.asr.weights import CHARACTER_COST, SearchWeights
from lm.core.forms.text_form import TextForm
from lm.core.model import LanguageModel
from lm.core.scoring import normalizer_of
from lm.core.user_models import vocabulary_of
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.chinese import HAN

_SYLLABLE = re.compile(f"[{HAN}\uac00-\ud7a3]")
_LETTERS_IN_SYLLABLE = 3
_UNKNOWN_WORD_COST = 12.0  # With no model, −ln P(phrase) is this plus the cost of its letters.
_LEAST_LOG10 = -10.0

# These were chosen on the dev sets of LibriSpeech and Earnings-22, with lists of 5 to 20,000.
_CLASS_OF_ONE, _CLASS_GROWTH = 0.001, 0.7  # P(class) grows with this power of N, up to 1.
_GAIN_WEIGHT = 6.0
_PER_LETTER = 3.5  # The limit for a letter, in a list of up to _SHORT_LIST phrases.
_SHORT_LIST = 100
_SHRINKING = 0.25  # In a longer list, the limit falls with this power of the list's length.
_UNPAID_LETTERS = 2.15
_MOST_PER_LETTER = 2.0  # With more, long names replaced unclear speech.
_LONG_WORD = 5  # In letters.
_WITHOUT_MODEL = 0.3  # Nothing then resists a word that is split to make room for a hotword.


class AutomaticBonus:
    """With no model, every phrase is taken for an unknown word."""

    def __init__(self, model: LanguageModel | None) -> None:
        self._model, self._form = model, TextForm(model) if model else None

    def __reduce__(self) -> tuple[type["AutomaticBonus"], tuple[LanguageModel | None]]:
        return AutomaticBonus, (self._model,)

    def __call__(self, forms: Sequence[str], size: int) -> Float64s:
        """For some folded forms of a list of `size` hotwords, in natural logs."""
        if not forms:
            return np.empty(0)
        letters = np.array(list(map(_letters, forms)))
        if not (self._model and self._form):
            cost = _UNKNOWN_WORD_COST + CHARACTER_COST * letters
            return _WITHOUT_MODEL * _bonus(cost, 0.0, letters, size)
        cost, spelling = _costs(self._model, self._form.texts(list(map(unfolded, forms))))
        return _bonus(cost, SearchWeights.lm_weight * spelling, letters, size)


def _bonus(cost: Float64s, refund: Float64s | float, letters: Float64s, size: int) -> Float64s:
    """`cost` is −ln P(phrase)."""
    class_probability = min(1, _CLASS_OF_ONE * size**_CLASS_GROWTH)
    log_gain = np.logaddexp(0, cost + math.log(class_probability / size))
    per_letter = _PER_LETTER * min(1, (size / _SHORT_LIST) ** -_SHRINKING)
    limit = per_letter * np.maximum(letters - _UNPAID_LETTERS, 0.5)
    bonus = np.minimum(_GAIN_WEIGHT * log_gain, limit) + refund
    return np.minimum(bonus, _MOST_PER_LETTER * letters)


def _letters(form: str) -> int:
    letters = len(form) - form.count(" ")
    if form.isascii():
        return letters
    return letters + (_LETTERS_IN_SYLLABLE - 1) * len(_SYLLABLE.findall(form))


def _costs(model: LanguageModel, texts: list[str]) -> tuple[Float64s, Float64s]:
    """−ln P of each text inside a sentence, and the part that is for spelling long OOV words."""
    if normalizer := normalizer_of(model):
        texts = [" ".join(normalizer(text)) for text in texts]
    spells = vocabulary_of(model).scores_unlisted
    lead = "" if spells else "<unk> "  # After it, an n-gram model has no history.
    batch = Batch.from_lines("".join(f"{lead}{text}\n" for text in texts).encode())
    scores = model.score_batch(batch)
    starts, ends = scores.offsets[:-1], scores.offsets[1:] - 1
    costs = -math.log(10) * np.nan_to_num(scores.word_log10, neginf=_LEAST_LOG10)
    unknown = np.insert(batch.words.characters(), batch.offsets[1:], 0) * scores.oov * (not spells)
    costs[ends] = 0
    if lead:
        costs[starts] = unknown[starts] = 0
    parts = costs + CHARACTER_COST * unknown, CHARACTER_COST * unknown * (unknown >= _LONG_WORD)
    whole, spelling = np.add.reduceat(parts, starts, axis=1)
    return whole, spelling
