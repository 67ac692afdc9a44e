"""Writing hotwords in a transcript as their list spells them."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from lm.asr.hotwords.phrases import Phrases
from lm.asr.lists import Word


class Edit(NamedTuple):
    start: int
    end: int
    written: str


class Respeller:
    """It respells the hotwords that have a spoken form, or with `everything`, all of them."""

    def __init__(self, phrases: Phrases, everything: bool) -> None:
        self._phrases = phrases
        self._written = phrases.forms if everything else phrases.with_spoken_forms

    def __bool__(self) -> bool:
        return bool(self._written)

    def edits(self, text: str) -> list[Edit]:
        """From left to right. Of occurrences that overlap, the first and longest counts."""
        found = self._phrases.find(text) if self._written else ()
        edits, done = [], 0
        for start, end, form in sorted(found, key=lambda each: (each.start, -each.end)):
            if start >= done and form in self._written:
                edits.append(Edit(start, done := end, self._written[form].written))
        return [edit for edit in edits if text[edit.start : edit.end] != edit.written]

    def text(self, text: str) -> str:
        return _edited(text, 0, len(text), self.edits(text))

    def words(self, text: str, words: Sequence[Word]) -> list[Word]:
        """The `words` of a text, after respelling. Those of one hotword share out its frames."""
        edits, spans = self.edits(text)[::-1], list(spans_of(text, words))
        respelt, first, applied = [], 0, list[Edit]()
        for last, (_, end) in enumerate(spans):
            while edits and edits[-1].start < end:
                applied.append(edits.pop())
            if not applied or applied[-1].end <= end:
                written = _edited(text, spans[first][0], end, applied)
                respelt += _timed(written.split(" "), words[first : last + 1])
                first, applied = last + 1, []
        return respelt

    def settled(self, text: str, words: Sequence[Word]) -> int:
        """How many of the first `words` keep their spelling, whatever is said after them."""
        if not self._written:
            return len(words)
        spans, found = list(spans_of(text, words)), list(self._phrases.find(text))
        count = max(0, len(words) - self._phrases.longest + 1)
        while count and any(start < spans[count - 1][1] < end for start, end, _ in found):
            count -= 1
        return count


def spans_of(text: str, words: Sequence[Word]) -> Iterator[tuple[int, int]]:
    """Where each of a text's words starts and ends in it."""
    end = 0
    for word in words:
        start = text.index(word.text, end)
        yield start, (end := start + len(word.text))


def _edited(text: str, start: int, end: int, edits: Sequence[Edit]) -> str:
    parts = []
    for edit in edits:
        parts += [text[start : edit.start], edit.written]
        start = edit.end
    return "".join(parts) + text[start:end]


def _timed(texts: list[str], heard: Sequence[Word]) -> list[Word]:
    if len(texts) == len(heard):
        return [word._replace(text=text) for text, word in zip(texts, heard, strict=True)]
    start, frames = heard[0].start, heard[-1].end - heard[0].start
    cuts = pairwise(start + frames * i // len(texts) for i in range(len(texts) + 1))
    confidence = math.prod(word.confidence for word in heard)
    return [Word(text, *cut, confidence) for text, cut in zip(texts, cuts, strict=True)]
