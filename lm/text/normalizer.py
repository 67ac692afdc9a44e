"""From raw text to words as they are spoken, the same way in training and in scoring."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any

import numpy as np

from lm.errors import LMError, suggest, warn
from lm.kernels import Int64s
from lm.text import english, mandarin
from lm.text.batch import Batch, Batches, Text, describe, read_batches
from lm.text.chinese import is_unsegmented

Normalize = str | Mapping[str, Any] | None
"""A language and any options, as in `en`, `zh,numbers=digits` or `{"lang": "zh"}`."""

_CHOICES = {
    "lang": ("en", "zh"),
    "case": ("lower", "upper", "keep"),
    "numbers": ("words", "digits", "keep"),
    "punctuation": ("drop", "keep"),
    "segment": ("words", "chars", "none"),
    "split": (True, False),
}
_UNK = "<unk>"
_PLAIN = str.maketrans("‘’ʼ“”„«»−‐‑", '\'\'\'"""""---', "\xad\u200b\u200c\u200d\u2060\ufeff™®©")
_APART = re.compile("[¼-¾⅐-⅞²³¹⁰-⁹①-⒛，]")  # Their plain forms must not join a number.


@dataclass(frozen=True)
class Normalizer:
    lang: str
    case: str
    numbers: str = "words"
    punctuation: str = "drop"
    segment: str = "words"
    split: bool = True

    @classmethod
    def of(cls, given: Normalize) -> "Normalizer | None":
        if given is None:
            return None
        if not isinstance(given, str | Mapping):
            raise LMError(f"normalize takes a language, such as 'en', or options; got {given!r}")
        options = {"lang": "en"} | dict(_parse(given) if isinstance(given, str) else given)
        if options.get("case") is None:
            options["case"] = "keep" if options["lang"] == "zh" else "lower"
        for key, value in options.items():
            if key not in _CHOICES:
                raise LMError(f"normalize has no option '{key}'; {suggest(str(key), _CHOICES)}")
            if value not in _CHOICES[key] or type(value) is not type(_CHOICES[key][0]):
                choices = (str(choice).lower() for choice in _CHOICES[key])
                raise LMError(f"normalize has no {key} '{value}'; {suggest(str(value), choices)}")
        return cls(**options)  # type: ignore[arg-type]

    def __str__(self) -> str:
        """As `of` reads it, and as models store it."""
        lang, *options = asdict(self).items()
        return ",".join([lang[1], *(f"{key}={str(value).lower()}" for key, value in options)])

    def __call__(self, line: str) -> list[str]:
        """The line's sentences, of which there may be none."""
        if not line.isascii():
            line = unicodedata.normalize("NFKC", _APART.sub(r" \g<0> ", line.translate(_PLAIN)))
        sentences = (english if self.lang == "en" else mandarin).sentences(line)
        found = [text for sentence in sentences if (text := " ".join(self._words(sentence)))]
        found = list(map(self.cased, found))
        return found if self.split or not found else [" ".join(found)]

    def cased(self, text: str) -> str:
        if self.case == "upper":
            return text.upper().replace(_UNK.upper(), _UNK)
        return text.lower() if self.case == "lower" else text

    def by_line(self, batch: Batch) -> tuple[Batch, Int64s]:
        """Line `i` becomes the sentences `lines[i]:lines[i + 1]`: at least one, if only empty."""
        found = [self(line) or [""] for line in batch]
        return Batch.from_sentences(chain.from_iterable(found)), np.cumsum([0, *map(len, found)])

    def _words(self, sentence: str) -> list[str]:
        keep = self.punctuation == "keep"
        if self.lang == "en":
            return english.words(sentence, self.numbers, keep)
        return mandarin.words(sentence, self.numbers, keep, self.segment)


def normalize(
    text: Text,
    lang: str = "en",
    *,
    case: str | None = None,
    numbers: str = "words",
    punctuation: str = "drop",
    segment: str = "words",
    split: bool = True,
) -> Iterator[str]:
    """The sentences of a raw text, as words with single spaces. Each line is read on its own.

    Args:
        lang: `en` or `zh`.
        case: `lower`, `upper` or `keep`. By default `lower` for English, and `keep` for Chinese.
        numbers: `words` reads them as quantities, `digits` one by one; or `keep`.
        punctuation: `drop`, or `keep` each mark as a word.
        segment: For Chinese: into `words`, into `chars`, or `none`.
        split: False keeps a line's sentences together.
    """
    options = {"lang": lang, "case": case, "numbers": numbers, "punctuation": punctuation}
    normalizer = Normalizer.of(options | {"segment": segment, "split": split})
    return (line for batch in read_batches(normalized(text, normalizer)) for line in batch if line)


def normalized(text: Text, normalizer: Normalizer | None) -> Text:
    """It can be read as often as `text` can."""
    return text if normalizer is None else Batches(describe(text), _Normalized(text, normalizer))


@dataclass(frozen=True)
class _Normalized:
    text: Text
    normalizer: Normalizer

    def __iter__(self) -> Iterator[Batch]:
        for number, batch in enumerate(read_batches(self.text)):
            if not number and self.normalizer.lang != "zh" and is_unsegmented(batch):
                warn(
                    "this looks like Chinese, but is normalized as English; set the language to zh"
                )
            yield self.normalizer.by_line(batch)[0]


def _parse(text: str) -> Iterator[tuple[str, Any]]:
    for part in text.split(","):
        key, _, value = part.strip().rpartition("=")
        yield key or "lang", {"true": True, "false": False}.get(value, value)
