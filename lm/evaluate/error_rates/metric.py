"""What an error rate counts, and which differences are no errors."""

import logging
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import islice

import regex

from lm.errors import LMError, option, suggest
from lm.io.line_reader import TO_ASCII_SPACES
from lm.text.chinese import HAN, PUNCTUATION
from lm.text.han_scripts import SIMPLIFIED, in_script
from lm.text.normalizing.normalizer import Normalizer
from lm.text.normalizing.options import Normalize

UNITS = ("word", "char", "mixed")
ALTERNATIVES = regex.compile(r"\{([^{}]* / [^{}]*)\}")

_BY_CHARACTER = regex.compile(
    rf"[{HAN}{PUNCTUATION}\p{{Han}}\p{{Hiragana}}\p{{Katakana}}\u3099-\u30a0\u30fb\u30fc\uff61-\uff9f"
    r"\p{Hangul}\p{Bopomofo}\p{Yi}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]"
)
_LETTER = regex.compile(r"\p{L}")
_SURE_TAGS = r"\[[^\[\]]*\]|\+\+\w+\+\+|(?<!\S)!SIL(?!\S)"
_PHRASE = r"(?:\p{Ll}+(?: \p{Ll}+)+|\p{Lu}{2,}(?: \p{Lu}+)+|\p{Lu}\p{Ll}+(?: \p{Lu}?\p{Ll}+)+)"
_TAG = regex.compile(
    rf"{_SURE_TAGS}|<[^\s<>]+(?: [\w-]+=[^<>]*| ?/)?>|\{{[^\s{{}}/]*\}}"
    rf"|(?<!\S)(?:<{_PHRASE}>|\{{ ?(?:{_PHRASE}|\w+) ?\}})(?!\w)"
)
_TAG_AMONG_LETTERS = regex.compile(
    rf"{_SURE_TAGS}|(?<!\S)<(?:unk|sil|eps|noise|spoken_noise|laugh(?:ter)?|[A-Z_]{{3,}})>(?!\S)"
)
_BRACKET_AS_LETTER = regex.compile(r"(?<![<>])[<>{}]\p{L}|\p{L}[<>{}](?![<>])")
_SAMPLED_TEXTS = 1000
_FEW = 0.05
_STRAY_BRACKETS = 0.01  # For each word. Fewer are slips of the transcriber.

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Metric:
    unit: str = "word"
    """`char` counts every character and space. `mixed` counts the characters of Chinese and of the
    other scripts that are scored so, and keeps other words whole. `cer` is whichever of those two
    suits the references.
    """
    ignore_case: bool = False
    normalizer: Normalizer | None = None
    ignore_tags: bool = False
    brackets_are_letters: bool = False
    """As `<`, `>`, `{` and `}` are in Buckwalter's transliteration of Arabic."""
    ignore_script: bool = False
    """Whether traditional and simplified Chinese characters are alike."""

    @classmethod
    def of(
        cls,
        cer: bool = False,
        unit: str | None = None,
        ignore_case: bool = False,
        normalize: Normalize = None,
        ignore_tags: bool = False,
    ) -> "Metric":
        if unit is not None and unit not in UNITS:
            raise LMError(f"unknown unit '{unit}' for errors; {suggest(unit, UNITS)}")
        if cer and unit == "word":
            raise LMError(
                f"{option('cer', True)} counts characters, and the unit is word; give only one "
                "of them"
            )
        unit = unit or ("cer" if cer else "word")
        return cls(unit, ignore_case, Normalizer.of(normalize), ignore_tags)

    @property
    def name(self) -> str:
        return "WER" if self.unit == "word" else "CER"

    def suited_to(self, references: Collection[str]) -> "Metric":
        sample = " ".join(islice(references, _SAMPLED_TEXTS))
        strays = len(_BRACKET_AS_LETTER.findall(_TAG.sub(" ", ALTERNATIVES.sub(" ", sample))))
        are_letters = strays > _STRAY_BRACKETS * sample.count(" ")
        return replace(self._with_unit_for(references), brackets_are_letters=are_letters)

    def _with_unit_for(self, references: Collection[str]) -> "Metric":
        if self.unit != "cer":
            return self
        texts = [text for text in references if not text.isascii()]
        if not any(map(_LETTER.search, map("".join, map(_BY_CHARACTER.findall, texts)))):
            log.info("lm: the references have no Chinese or the like, so every character counts")
            return replace(self, unit="char")
        mixed = replace(self, unit="mixed")
        tokens = [t for text in islice(references, _SAMPLED_TEXTS) for t in mixed.split(text)]
        if sum(map(bool, map(_BY_CHARACTER.match, tokens))) < _FEW * len(tokens):
            log.info(
                f"lm: {option('cer', True)} keeps most of these words whole; "
                f"{option('unit', 'char')} would split them all"
            )
        return mixed

    def split(self, text: str) -> list[str]:
        """Composed and decomposed accents are always alike."""
        if self.ignore_tags:
            text = (_TAG_AMONG_LETTERS if self.brackets_are_letters else _TAG).sub(" ", text)
        if self.ignore_script:
            text = in_script(text, SIMPLIFIED)
        if self.normalizer:
            text = " ".join(self.normalizer(text))
        if self.ignore_case:
            text = text.casefold().replace("i\u0307", "i")  # İ
        if not text.isascii():
            text = unicodedata.normalize("NFC", text).translate(TO_ASCII_SPACES)
            text = _BY_CHARACTER.sub(r" \g<0> ", text) if self.unit == "mixed" else text
        words = [word.decode() for word in text.encode().split()]
        return list(" ".join(words)) if self.unit == "char" else words
