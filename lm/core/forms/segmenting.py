"""Putting the spaces of Chinese, and of the scripts like it, where a model has them."""

from functools import cached_property
from itertools import groupby

import numpy as np
import regex

from lm.core.forms.vocabulary_style import VocabularyStyle
from lm.core.model import LanguageModel
from lm.core.user_models import vocabulary_of
from lm.text.batch import Batch
from lm.text.chinese import HAN, PUNCTUATION, is_unsegmented, maximum_matching

_UNSPACED = (
    rf"{HAN}\p{{Hiragana}}\p{{Katakana}}ー\p{{Thai}}\p{{Lao}}\p{{Khmer}}\p{{Myanmar}}\p{{Tibetan}}"
)
_RUN = regex.compile(f"([{_UNSPACED}]+)")
_GAP = regex.compile(f"(?<=[{_UNSPACED}{PUNCTUATION}]) +(?=[{_UNSPACED}{PUNCTUATION}])")
_HAN = regex.compile(f"[{HAN}]")
_HANGUL = regex.compile(r"\p{Hangul}")
_LONGEST_WORD = 24
_PROBED_WORDS = 20


class Segmenter:
    """A text that is already in the model's words stays as it is."""

    def __init__(self, model: LanguageModel, style: VocabularyStyle) -> None:
        self._model, self._known = model, vocabulary_of(model)
        self._words = [word for word in style.sample if _RUN.search(word)]
        hangul = [word for word in style.sample if _HANGUL.search(word)]
        self._has_hangul_syllables = bool(hangul) and max(map(len, hangul)) == 1

    def __call__(self, text: str) -> str:
        if self._has_hangul_syllables:
            text = " ".join(_HANGUL.sub(r" \g<0> ", text).split())
        if not _RUN.search(text):
            return text
        if self._has_whole_lines:
            return _GAP.sub("", text)
        if not self._words and self._known.has_list:
            return text
        runs = _RUN.findall(text)
        if max(map(len, runs)) == 1:
            text = _GAP.sub("", text)
        elif self._known.alphabet and len(runs) > 1 and not is_unsegmented(text):
            return text  # It can spell the words that it does not list.
        return " ".join(word for token in text.split(" ") for word in self._split(token))

    @cached_property
    def _has_whole_lines(self) -> bool:
        """Whether it spells its words, and was trained on text without spaces."""
        if not self._known.alphabet:
            return False
        if not self._words or is_unsegmented(" ".join(self._words)):
            return True
        # The lines may just be short. If so, the model expects each word to end its sentence.
        scores = self._model.score_batch(Batch.from_sentences(self._words[:_PROBED_WORDS]))
        return bool(np.mean(10 ** scores.word_log10[scores.offsets[1:] - 1]) > 0.5)

    def _split(self, token: str) -> list[str]:
        if token in self._known:
            return [token]
        parts = enumerate(_RUN.split(token))
        return [
            word
            for row, part in parts
            if part
            for word in (self._longest_matches(part) if row % 2 else [part])
        ]

    def _longest_matches(self, run: str) -> list[str]:
        matches = maximum_matching(run, self._known, _LONGEST_WORD)
        # Letters of an alphabet that are left over belong to one unknown word.
        groups = groupby(matches, lambda word: word in self._known or bool(_HAN.match(word)))
        return [
            word for is_word, words in groups for word in (words if is_word else ["".join(words)])
        ]
