"""Rewriting text into a model's letter case and units."""

import re
from collections import ChainMap
from collections.abc import Callable, Container, Sequence
from typing import Any

from lm.core.model import LanguageModel
from lm.core.user_models import vocabulary_of
from lm.errors import check_choice
from lm.text.chinese import HAN, join_characters, maximum_matching, split_characters

JOIN_PIECES = "join-pieces"

_LONGEST_CHINESE_WORD = 8
_PIECE_MARK = re.compile(r"▁|<space>|\w@@(?: |$)|\w ##\w")


def has_pieces(text: str) -> bool:
    return bool(_PIECE_MARK.search(text))


def join_pieces(text: str) -> str:
    """sentencepiece's `▁a b`, ESPnet's `a <space> b`, and `a@@ b` or `a ##b` of other tools."""
    if "▁" in text or "<space>" in text:
        return " ".join(re.sub("▁|<space>", " ", text.replace(" ", "")).split())
    return re.sub(r"@@( |$)| ##(?=\w)", "", text)


def _segment(text: str, words: Container[str]) -> str:
    """From the left, always take the longest word that the models know."""

    def split(match: re.Match[str]) -> str:
        return f" {' '.join(maximum_matching(match[0], words, _LONGEST_CHINESE_WORD))} "

    return re.sub(f"[{HAN}]+", split, join_characters(text))


CONVERSIONS: dict[str, Callable[[str, Container[str]], str]] = {
    "lower": lambda text, _: text.lower(),
    "upper": lambda text, _: text.upper().replace("<UNK>", "<unk>"),
    JOIN_PIECES: lambda text, _: join_pieces(text),
    "segment": _segment,
    "split-chars": lambda text, _: split_characters(text),
    "join-chars": lambda text, _: join_characters(text),
}


def check_conversions(names: Sequence[str]) -> None:
    for name in names:
        check_choice("conversion", name, CONVERSIONS)


def converted(texts: list[str], names: Sequence[str], models: Sequence[LanguageModel]) -> list[str]:
    vocabularies: list[Any] = [vocabulary_of(model) for model in models]
    words = ChainMap(*vocabularies)  # Only for `in`: their union, without copying them.
    for name in sorted(names, key=lambda name: name != JOIN_PIECES):
        texts = [CONVERSIONS[name](text, words) for text in texts]
    return texts
