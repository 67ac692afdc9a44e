"""Matching strings by the n-grams that they share."""

import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lm.core.choosing.ranking import check_k, highest
from lm.errors import LMError, check_choice, check_whole
from lm.io.line_reader import read_lines
from lm.io.paths import FilePath, display_name

_UNITS = "char", "word"
_MEASURES = "dice", "distance"
_MOST_ORDER = 255


@dataclass(frozen=True)
class Similarity:
    """How alike two sets of n-grams, A and B, are."""

    distance: int
    """|A| + |B| − 2·|A ∩ B|"""
    dice: float
    """2·|A ∩ B| / (|A| + |B|)"""
    shared: int
    sizes: tuple[int, int]

    @classmethod
    def of(cls, shared: int, a: int, b: int) -> "Similarity":
        return cls(a + b - 2 * shared, 2 * shared / (a + b) if a + b else 1.0, shared, (a, b))


@dataclass(frozen=True)
class _Splitter:
    order: int
    unit: str
    pad: bool
    ignore_case: bool

    def __post_init__(self) -> None:
        check_choice("unit", self.unit, _UNITS)
        check_whole("order", self.order, 1, _MOST_ORDER)

    def __call__(self, text: str) -> set[tuple[str, ...]]:
        """A text that is too short for an n-gram counts as one itself."""
        if not isinstance(text, str):
            raise LMError(f"expected a string, not {type(text).__name__}")
        text = text.casefold() if self.ignore_case else text
        if not (units := text.split() if self.unit == "word" else text):
            return set()
        padding = [""] * (self.order - 1) * self.pad
        padded = (*padding, *units, *padding)
        return {padded[i : i + self.order] for i in range(max(1, len(padded) - self.order + 1))}


def similarity(
    a: str,
    b: str,
    order: int = 2,
    *,
    unit: str = "char",
    pad: bool = False,
    ignore_case: bool = False,
) -> Similarity:
    """Compare two strings' sets of n-grams, whose `unit` is `char` or `word`.

    `pad` adds `order` − 1 blanks at each end, so that the ends count as much as the middle.
    """
    first, second = map(_Splitter(order, unit, pad, ignore_case), (a, b))
    return Similarity.of(len(first & second), len(first), len(second))


class StringIndex:
    """Finds the entries of a list that are nearest to a string, exactly as `similarity` would.

    `entries` is a file with one a line, or the strings themselves. Repeats count once.
    """

    def __init__(
        self,
        entries: FilePath | Iterable[str],
        order: int = 2,
        *,
        unit: str = "char",
        pad: bool = False,
        ignore_case: bool = False,
    ) -> None:
        self._split = _Splitter(order, unit, pad, ignore_case)
        if isinstance(entries, str | os.PathLike):
            name = display_name(entries)
            entries = [entry for _, line in read_lines(entries) if (entry := line.strip())]
            if not entries:
                raise LMError(f"{name}: no entries found; list one a line")
        self._entries = list(dict.fromkeys(entries))
        self._sizes = np.zeros(len(self._entries), np.int64)
        holders = defaultdict(list)
        for number, ngrams in enumerate(map(self._split, self._entries)):
            self._sizes[number] = len(ngrams)
            for ngram in ngrams:
                holders[ngram].append(number)
        self._holders = {ngram: np.array(numbers, np.int32) for ngram, numbers in holders.items()}

    def __len__(self) -> int:
        return len(self._entries)

    def nearest(
        self, query: str, k: int | None = 10, *, by: str = "dice"
    ) -> list[tuple[str, Similarity]]:
        """The `k` best by `dice` or `distance`, of the entries that share an n-gram with `query`.

        Ties keep the order of the list.
        """
        check_choice("measure", by, _MEASURES)
        check_k(k)
        ngrams = self._split(query)
        if not (holders := [self._holders[ngram] for ngram in ngrams if ngram in self._holders]):
            return []
        counts = np.bincount(np.concatenate(holders))
        matches = np.flatnonzero(counts > 0)
        shared, total = counts[matches], self._sizes[matches] + len(ngrams)
        closeness = shared / total if by == "dice" else 2 * shared - total
        return [
            (self._entries[i], Similarity.of(int(counts[i]), len(ngrams), int(self._sizes[i])))
            for i in matches[highest(closeness, k)]
        ]
