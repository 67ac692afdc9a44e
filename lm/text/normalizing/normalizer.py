"""From raw text to words as they are spoken, the same way in training and in scoring."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from lm.errors import LMError, suggest
from lm.text.batch import Batch
from lm.text.chinese import is_chinese
from lm.text.commas import split_commas
from lm.text.reading import Batches, Text, describe, read_batches

Normalize = str | Mapping[str, Any] | None
"""A language and any options, as in `en`, `zh,numbers=digits` or `{"lang": "zh"}`."""

LATEST_RULES = 2

_CHOICES: dict[str, tuple[Any, ...]] = {
    "lang": ("en", "zh", "tr", "az", "any"),
    "case": ("lower", "upper", "keep"),
    "numbers": ("words", "digits", "keep"),
    "punctuation": ("drop", "keep"),
    "segment": ("words", "chars", "none"),
    "split": (True, False),
    "rules": tuple(range(1, LATEST_RULES + 1)),
}
_BOOLEANS = {"true": True, "false": False}
_SPOKEN = "en", "zh"
"""The languages whose numbers can be spelt out."""


@dataclass(frozen=True)
class Normalizer:
    lang: str
    case: str
    numbers: str = "words"
    punctuation: str = "drop"
    segment: str = "words"
    split: bool = True
    rules: int = LATEST_RULES

    @classmethod
    def of(cls, given: Normalize, rules: int = LATEST_RULES) -> "Normalizer | None":
        """`rules` is the version, unless the options name one."""
        if given is None:
            return None
        options = given_options(given)
        lang = options.setdefault("lang", "en")
        options.setdefault("case", "keep" if lang == "zh" else "lower")
        options.setdefault("numbers", "words" if lang in _SPOKEN else "keep")
        options.setdefault("rules", rules if lang in _SPOKEN else max(rules, 2))
        for key, value in options.items():
            _check_option(key, value)
        if lang not in _SPOKEN and options["numbers"] != "keep":
            raise LMError(f"normalize spells numbers out only for en and zh; for {lang}, keep them")
        if lang not in _SPOKEN and options["rules"] == 1:
            raise LMError("version 1 of the normalizing rules has only en and zh")
        return cls(**options)

    @classmethod
    def stored(cls, text: str | None) -> "Normalizer | None":
        """Read the setting of a model file. Where that names no version of the rules, it is 1."""
        return cls.of(text, rules=1)

    def __str__(self) -> str:
        """The form that `of` reads, and that models store."""
        lang, *options = asdict(self).items()
        return ",".join([lang[1], *(f"{key}={str(value).lower()}" for key, value in options)])

    def __call__(self, line: str) -> list[str]:
        """The line's sentences, of which there may be none."""
        from lm.text.normalizing import rules  # Its patterns are slow to compile.

        found = rules.sentences(line, self)
        return found if self.split or not found else [" ".join(found)]

    def cased(self, text: str) -> str:
        from lm.text.normalizing import rules

        return rules.cased(text, self)

    def differs_only_in_rules(self, other: "Normalizer") -> bool:
        return replace(self, rules=other.rules) == other

    def by_line(self, batch: Batch) -> Batch:
        """Each line becomes a record of at least one sentence, if only an empty one."""
        found = [self(line) or [""] for line in batch]
        records = np.cumsum([0, *map(len, found)])
        records = records if batch.records is None else records[batch.records]
        return replace(Batch.from_sentences(chain.from_iterable(found)), records=records)


def normalize(
    text: Text,
    lang: str = "en",
    *,
    case: str | None = None,
    numbers: str | None = None,
    punctuation: str = "drop",
    segment: str = "words",
    split: bool = True,
    rules: int | None = None,
) -> Iterator[str]:
    """The sentences of a raw text, as words with single spaces. Each line is read on its own.

    Args:
        lang: `en`, `zh`, `tr`, `az`, or `any` for rules that suit every language.
        case: `lower`, `upper` or `keep`. By default `lower`, but `keep` for Chinese.
        numbers: `words` reads them as quantities, `digits` one by one; or `keep`. By default
            `words` for English and Chinese. Other languages keep them.
        punctuation: `drop`, or `keep` each mark as a word.
        segment: For Chinese: into `words`, into `chars`, or `none`.
        split: False keeps a line's sentences together.
        rules: Their version. By default the latest.
    """
    options = {"lang": lang, "case": case, "numbers": numbers, "punctuation": punctuation}
    normalizer = Normalizer.of(options | {"segment": segment, "split": split, "rules": rules})
    batches = read_batches(normalized(text, normalizer, live=True))
    return (line for batch in batches for line in batch if line)


def normalized(text: Text, normalizer: Normalizer | None, *, live: bool = False) -> Text:
    """It can be read as often as `text` can. `live` is as for `read_batches`."""
    if normalizer is None:
        return text
    return Batches(describe(text), _Normalized(text, normalizer, live))


@dataclass(frozen=True)
class _Normalized:
    text: Text
    normalizer: Normalizer
    live: bool

    def __iter__(self) -> Iterator[Batch]:
        for number, batch in enumerate(read_batches(self.text, live=self.live)):
            if not number and self.normalizer.lang == "en" and is_chinese(batch):
                raise LMError(
                    f"{describe(self.text)}: this is Chinese, but would be normalized as English; "
                    "set the language to zh, or to any for rules that suit every language"
                )
            yield self.normalizer.by_line(batch)


def given_options(given: Normalize) -> dict[str, Any]:
    if not isinstance(given, str | Mapping):
        raise LMError(f"normalize takes a language, such as 'en', or options; got {given!r}")
    options = dict(_parse(given) if isinstance(given, str) else given)
    return {
        k: v for k, v in options.items() if v is not None or k not in ("case", "numbers", "rules")
    }


def _parse(text: str) -> Iterator[tuple[str, Any]]:
    for part in split_commas(text):
        key, _, value = part.rpartition("=")
        is_version = key == "rules" and value.isascii() and value.isdigit() and len(value) < 9
        yield key or "lang", int(value) if is_version else _BOOLEANS.get(value, value)


def _check_option(key: str, value: object) -> None:
    if key not in _CHOICES:
        raise LMError(f"normalize has no option '{key}'; {suggest(str(key), _CHOICES)}")
    if value in _CHOICES[key] and type(value) is type(_CHOICES[key][0]):
        return
    choices = [str(choice).lower() for choice in _CHOICES[key]]
    hint = suggest(str(value), choices)
    if key == "lang":
        hint = f"choose from {', '.join(choices[:-1])}, or any for rules that suit every language"
    elif key == "rules" and isinstance(value, int) and value > LATEST_RULES:
        hint = f"this release has versions up to {LATEST_RULES}, so upgrade wordodds"
    raise LMError(f"normalize has no {key} '{value}'; {hint}")
