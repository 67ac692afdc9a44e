"""The options of normalization, as users write them and as models store them."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from lm.errors import LMError, option, suggest
from lm.text.commas import split_options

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
class NormalizeOptions:
    lang: str
    case: str
    numbers: str = "words"
    punctuation: str = "drop"
    segment: str = "words"
    split: bool = True
    rules: int = LATEST_RULES

    @classmethod
    def of(cls, setting: Normalize, rules: int = LATEST_RULES) -> Self | None:
        """`rules` is the version, unless the options name one."""
        if setting is None:
            return None
        options = _stated_options(setting)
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
    def stored(cls, text: str | None) -> Self | None:
        """Read the setting of a model file. Where that names no version of the rules, it is 1."""
        return cls.of(text, rules=1)

    def __str__(self) -> str:
        """The form that `of` reads, and that models store."""
        lang, *options = asdict(self).items()
        return ",".join([lang[1], *(f"{key}={str(value).lower()}" for key, value in options)])

    @property
    def segments_chinese(self) -> bool:
        """Whether it puts spaces between Chinese words or characters."""
        return self.lang == "zh" and self.segment != "none"

    def differs_only_in_rules(self, other: Self) -> bool:
        return replace(self, rules=other.rules) == other


def _stated_options(setting: Normalize) -> dict[str, Any]:
    """In a mapping, None leaves an option to the language's default, where it has one."""
    if isinstance(setting, Mapping):
        by_language = "case", "numbers", "rules"
        return {k: v for k, v in setting.items() if v is not None or k not in by_language}
    if not isinstance(setting, str):
        raise LMError(
            f"{option('normalize')} takes a language, such as 'en', or options; got {setting!r}"
        )
    languages, typed = split_options(setting)
    options: dict[str, Any] = {key: _BOOLEANS.get(value, value) for key, value in typed.items()}
    if re.fullmatch(r"[0-9]{1,8}", typed.get("rules", "")):
        options["rules"] = int(typed["rules"])
    return {"lang": languages[-1]} | options if languages else options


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
