"""What a vocabulary shows of how the model's training text was written."""

from collections import Counter
from functools import cached_property

import regex

from lm.text.vocabulary import Vocabulary

MARK = r"[^\P{P}%&#@_‰§]"
"""Punctuation that is not spoken."""

_SAMPLED_WORDS = 20_000
_ONE_CASE_SHARE = 0.95
_ATTACHED_SHARE = 0.02
_INNER_SHARE = 0.0005
_PIECE_SHARE = 0.05

_MARK = regex.compile(MARK)
_INNER_MARK = regex.compile(rf"(?<=\w){MARK}(?=\w)")
_TAG = regex.compile(r"<.*>|\[.*\]|\{.*\}")
_ATTACHED = regex.compile(r"\p{L}[,;:!?，。！？、；：]|^[^.]*\p{L}[^.]\.$")
_ABBREVIATION = regex.compile(
    r"(?i)(?:mrs?|ms|drs?|st|jr|sr|vs|etc|inc|corp|co|ltd|prof|no|mt|gen|sen|rep|gov|rev|dept|ave)\."
)
_PIECE = regex.compile(r"^▁|▁$|@@$|^##|^<space>$")


class VocabularyStyle:
    """A few stray words, as any large vocabulary has, do not change it."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._alphabet = vocabulary.alphabet
        self._is_listed = vocabulary.has_list
        self.sample = vocabulary.sample(_SAMPLED_WORDS)
        self._words = [word for word in self.sample if not _TAG.fullmatch(word)]

    @cached_property
    def case(self) -> str | None:
        """`lower` or `upper`. None if it has both, or no letters with a case."""
        words = [word for word in self._words or self._alphabet if word.lower() != word.upper()]
        for case, has_case in ("lower", str.islower), ("upper", str.isupper):
            if words and sum(map(has_case, words)) >= _ONE_CASE_SHARE * len(words):
                return case
        return None

    @cached_property
    def has_attached_marks(self) -> bool:
        """Whether it has words such as `here,` because its text was only split at spaces."""
        words = self._words or [f"a{character}" for character in self._alphabet]
        marked = [word for word in filter(_ATTACHED.search, words) if not _ABBREVIATION.match(word)]
        return len(marked) > _ATTACHED_SHARE * len(self._words)

    @cached_property
    def has_pieces(self) -> bool:
        pieces = list(filter(_PIECE.search, self.sample))
        return len(pieces) > _PIECE_SHARE * len(self.sample) or bool({"▁", "<space>"} & {*pieces})

    @cached_property
    def apostrophe(self) -> str:
        return "’" if self._inner_marks["’"] > self._inner_marks["'"] else "'"

    def has_mark(self, mark: str) -> bool:
        """Whether any of its words has the mark. Any other character counts as had."""
        return not _MARK.match(mark) or mark.replace("'", self.apostrophe) in self._marks

    def has_inner_mark(self, mark: str) -> bool:
        """Whether it has words such as `well-known`, with the mark inside."""
        if not self._is_listed:
            return mark == "'"
        return self._inner_marks[mark] > _INNER_SHARE * len(self._words)

    @cached_property
    def _marks(self) -> set[str]:
        return {*"".join(self._words), *self._alphabet}

    @cached_property
    def _inner_marks(self) -> Counter[str]:
        return Counter(_INNER_MARK.findall(" ".join(self._words)))
