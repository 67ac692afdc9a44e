"""Ranking documents and finding score thresholds, without holding the scores in memory."""

import math
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lm.filtering.score_files import ScoredFile
from lm.runtime.kernels import Bools, Float64s, Int64s
from lm.runtime.order_statistics import nth_smallest


class Cut(NamedTuple):
    """A threshold, just after one document. Of equal scores, the earlier document ranks first."""

    score: float
    file: int = sys.maxsize
    record: int = 0

    @classmethod
    def below(cls, score: float) -> "Cut":
        return cls(score, file=-1)

    def admits(self, scores: Float64s, file: int, first: int) -> Bools:
        """Which of a file's records from `first` on come before the cut."""
        before = scores <= self.score if file < self.file else scores < self.score
        if file == self.file:
            tied = max(0, self.record + 1 - first)
            before[:tied] = scores[:tied] <= self.score
        return before


START, LAST_SCORED, END = Cut.below(0), Cut.below(math.inf), Cut(math.inf)
"""Empty documents lie between the last two. No cut admits a bad record."""


class Band(NamedTuple):
    """The documents between two cuts, which go to one output."""

    name: str
    start: Cut
    end: Cut

    def holds(self, scores: Float64s, file: int, first: int) -> Bools:
        return self.end.admits(scores, file, first) & ~self.start.admits(scores, file, first)


class Ranking:
    def __init__(self, files: Sequence[ScoredFile]) -> None:
        self.files = files
        self.size = sum(int(np.isfinite(rows["score"]).sum()) for *_, rows in self.parts())
        """How many documents have a score."""

    def parts(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """Blocks of scores, as the file's number, the first record's number, and the rows."""
        for number, file in enumerate(self.files):
            for first, rows in file.rows():
                yield number, first, rows

    def share(self, share: float) -> Cut:
        """The cut after the best `share` of the documents, to the nearest whole one."""
        if not (count := math.floor(share * self.size + 0.5)):
            return START
        score, tie = self.nth(count - 1)
        for file, first, rows in self.parts():
            if tie < len(tied := np.flatnonzero(rows["score"] == score)):
                return Cut(score, file, first + int(tied[tie]))
            tie -= len(tied)
        raise AssertionError("the scores changed on disk")

    def nth(self, rank: int) -> tuple[float, int]:
        """The score at this rank, and how many equal ones rank before it."""

        def keys() -> Iterator[Int64s]:
            for *_, rows in self.parts():
                yield rows["score"][np.isfinite(rows["score"])].view(np.int64)

        bits, ties = nth_smallest(keys, rank)
        return float(np.int64(bits).view(np.float64)), ties
