"""The labels as a model sees them: in its own letter case, and without punctuation that it lacks.

The transcript keeps the recogniser's spelling.
"""

import re
from functools import cached_property

import regex

from lm.asr.ctc.labels import TAG, Labels
from lm.asr.ctc.models.parts import words_of
from lm.core.forms.vocabulary_style import MARK, VocabularyStyle
from lm.text.chinese import IDEOGRAPHIC, maximum_matching
from lm.text.vocabulary import Vocabulary

PUNCTUATION = regex.compile(rf"(?!['’]){MARK}")
"""An apostrophe is a part of a word's spelling."""

_ENDS_CLAUSE = frozenset(".,;:!?…")
_SEVERAL_IDEOGRAPHS = re.compile(f"{IDEOGRAPHIC}{{2,}}")


class LabelForm:
    def __init__(self, labels: Labels, vocabulary: Vocabulary) -> None:
        self._written, self._vocabulary = labels, vocabulary
        self._style = VocabularyStyle(vocabulary)
        letters, sample = "".join(labels.alphabet), "".join(self._style.sample)
        self.is_caseless = letters.islower() or letters.isupper()
        self._case = self._style.case
        if self.is_caseless and not self._case:
            lower, upper = (sum(map(test, sample)) for test in (str.islower, str.isupper))
            self._case = None if not lower + upper else "lower" if lower >= upper else "upper"
        self._is_turkish = all(re.search("[ıİ]", text) for text in (letters, sample))

    @cached_property
    def aliases(self) -> dict[str, str]:
        """Where only the model has both cases: its word for each that the labels spell."""
        if not (self._case and self.is_caseless) or self._style.case:
            return {}
        pairs = ((self.cased(word), word) for word in words_of(self._vocabulary).strings()[::-1])
        return {spelt: word for spelt, word in pairs if spelt not in self._vocabulary}

    def read(self, text: str) -> str:
        """Of a label, a hotword or a word of a lexicon. A space stands where a mark ends a word."""
        return text if TAG.fullmatch(text) else PUNCTUATION.sub(self._mark, self.cased(text))

    def segmented(self, text: str) -> str:
        """With a space wherever one of the model's words ends inside a Chinese label."""
        return _SEVERAL_IDEOGRAPHS.sub(self._in_words, text)

    def cased(self, text: str) -> str:
        if self._style.apostrophe not in self._written.alphabet:
            text = re.sub("['’]", self._style.apostrophe, text)
        if not self._case or TAG.fullmatch(text):
            return text
        if self._case == "upper":
            return (text.replace("i", "İ") if self._is_turkish else text).upper()
        return (text.replace("I", "ı") if self._is_turkish else text).replace("İ", "i").lower()

    def _mark(self, match: "regex.Match[str]") -> str:
        mark, style = match[0], self._style
        if mark in self._vocabulary.alphabet or (style.has_attached_marks and style.has_mark(mark)):
            return mark
        if mark in self._vocabulary:
            return f" {mark} "
        return mark if mark not in _ENDS_CLAUSE and style.has_inner_mark(mark) else " "

    def _in_words(self, match: re.Match[str]) -> str:
        return " ".join(maximum_matching(match[0], self._vocabulary, len(match[0])))
