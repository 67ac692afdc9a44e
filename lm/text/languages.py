"""Telling the languages that have normalizing rules of their own from all the others."""

from collections.abc import Iterable

from lm.text.han_scripts import is_han_text

_ENGLISH = frozenset(
    {"the", "and", "of", "that", "with", "this", "you", "have", "are", "it", "our", "what", "from"}
)
_ENGLISH_SHARE = 0.04  # In running English these words make about a fifth.


def language_of(texts: Iterable[str]) -> str | None:
    """`zh`, `en`, or None for any other language."""
    text = " ".join(texts)
    if is_han_text(text):
        return "zh"
    words = text.lower().split()
    is_english = sum(map(_ENGLISH.__contains__, words)) > _ENGLISH_SHARE * len(words)
    return "en" if is_english else None


def language_of_words(words: Iterable[str]) -> str | None:
    """The same for a vocabulary, in which each word stands once."""
    words = list(words)
    if is_han_text(" ".join(words)):
        return "zh"
    shared = _ENGLISH.intersection(map(str.lower, words))
    return "en" if 2 * len(shared) > len(_ENGLISH) else None
