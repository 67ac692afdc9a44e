"""A recogniser's text as a model's words, while the text is still growing.

`3`, `3.5` and `$3.5 million` are read as different words. So the end of the text, its tail, is read
again with each token, and only what comes before a safe cut is settled.
"""

import codecs
import re
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from lm.core.forms.text_form import TextForm
from lm.core.model import LanguageModel
from lm.core.scoring import normalizer_of
from lm.core.user_models import vocabulary_of
from lm.text.chinese import HAN, UNSPACED
from lm.text.han_scripts import in_script, script_of
from lm.text.languages import language_of_words
from lm.text.normalizing.normalizer import Normalizer
from lm.text.vocabulary import RESERVED

Words = tuple[str, ...]

END = "</s>"

_CACHED_TEXTS = 100_000
_SAMPLED_WORDS = 20_000
_LETTER = r"[^\W\d_]"
_BETWEEN_WORDS = rf"(?<!\S)(?:{_LETTER}|['’-])++[,;:]?(?= {_LETTER})"
_AFTER_CLAUSE = rf"[{HAN}][,，、;；:：](?=[{HAN}])"
_BETWEEN_CHARACTERS = rf"(?<![\d%])[{HAN}](?=[{HAN}])"
_WITH_APOSTROPHE = re.compile(r"(?<!\S)('[\w']*|[\w']+')(?!\S)")
_UNSPACED = re.compile(UNSPACED)
_NUMBER = re.compile(rf"(?:(?!{UNSPACED})\S)*\d(?:(?!{UNSPACED})\S)*(?:年| [mb]illion\b)?")


class Reading(NamedTuple):
    """Of a tail."""

    settled: Words
    rest: bytes
    """The new tail, which `settled` does not cover."""
    pending: Words
    """The words of the rest, if it were to end here."""
    is_open: bool
    """Whether the last of them may still grow."""
    incomplete: bytes
    """The start of a character."""


def length_of(words: Words) -> int:
    """In words. In a script without spaces each character counts, whatever the model's unit."""
    return sum(w != END if w.isascii() else len(_UNSPACED.findall(w)) or 1 for w in words)


class TextReader:
    """`is_caseless` says that the recogniser writes every word in one case. Such a one writes no
    quotation marks either, so an apostrophe is always a part of its word.
    """

    def __init__(self, model: LanguageModel, is_caseless: bool = False) -> None:
        self._normalizer, self._form = normalizer_of(model), TextForm(model)
        self._known, self._is_caseless = vocabulary_of(model), is_caseless
        sample = [*self._known.sample(_SAMPLED_WORDS), *self._known.alphabet]
        self.script = None if self._known.any_word and not self._normalizer else script_of(sample)
        """That of a Chinese model."""
        self.language = self._language(sample)
        self._numbers = self._number_reader(sample)
        self.words = lru_cache(_CACHED_TEXTS)(self._words)
        self.read = lru_cache(_CACHED_TEXTS)(self._read)
        cuts = [_BETWEEN_WORDS]
        self._by_character = self.language == "zh" and len(self.words("我们中国")) == 4
        if self.language == "zh" and len(self.words("我们，中国")) > 1:
            cuts += [_AFTER_CLAUSE, *[_BETWEEN_CHARACTERS] * self._by_character]
        self._cut = re.compile("|".join(cuts))

    def _language(self, sample: list[str]) -> str | None:
        if self._normalizer and self._normalizer.lang != "any":
            return self._normalizer.lang
        if self._known.any_word:
            return None
        common = "the and of that with this you have are it our what from"
        listed = (w for w in [*common.split(), *common.upper().split()] if w in self._known)
        return language_of_words(chain(sample, listed))

    def _number_reader(self, sample: list[str]) -> Normalizer | None:
        """Whisper writes digits, and a model of spoken words has hardly any."""
        has_digits = 100 * sum(word.isascii() and word.isdigit() for word in sample) > len(sample)
        if self._form.is_identity or has_digits or "1" in self._known:
            return None
        settings = {"en": "en,case=keep,split=false", "zh": "zh,segment=none,split=false"}
        return Normalizer.of(settings.get(self.language or ""))

    def _words(self, text: str) -> Words:
        """Those that `model.score` would find, with `</s>` between two sentences."""
        text = in_script(text, self.script)
        if self._normalizer:
            return tuple(f" {END} ".join(self._normalizer(text)).split())
        text = " ".join(text.split())
        if self._numbers:
            text = _NUMBER.sub(self._spelt_out, text)
        parts = _WITH_APOSTROPHE.split(text) if self._is_caseless else [text]
        parts[::2] = (self._form.text(part, is_caseless=self._is_caseless) for part in parts[::2])
        parts[1::2] = map(self._form.recased, parts[1::2])
        words = " ".join(parts).split()
        return tuple("<unk>" if word in RESERVED else word for word in words)

    def _spelt_out(self, match: re.Match[str]) -> str:
        assert self._numbers
        is_known = all(word in self._known for word in self._form.words(match[0]))
        return match[0] if is_known else " ".join(self._numbers(match[0]))

    def _read(self, tail: bytes) -> Reading:
        """The tail may end inside a character."""
        text, size = codecs.utf_8_decode(tail, "replace", False)
        cut = max((match.end() for match in self._cut.finditer(text)), default=0)
        pending, last = self.words(text[cut:]), text[-1:]
        is_open = (last.isalnum() or last in "'’") and bool(pending)
        is_open = is_open and not (self._by_character and _UNSPACED.match(last))
        settled = self.words(text[:cut]) if cut else ()
        return Reading(settled, text[cut:].encode() + tail[size:], pending, is_open, tail[size:])
