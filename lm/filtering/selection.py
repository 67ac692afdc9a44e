"""What is to be kept: shares and ranges of scores, converted to thresholds.

The documents are ranked without holding their scores in memory.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

import numpy as np

from lm.errors import LMError, option
from lm.filtering.score_files import ScoredFile
from lm.runtime.kernels import Bools, Float64s
from lm.runtime.order_statistics import nth_smallest
from lm.text.commas import split_commas

BUCKETS = "head", "middle", "tail"
KEPT = "kept"

_CCNET_CUTOFFS = "30%,60%"


class Cut(NamedTuple):
    """A threshold, just after one document. Of equal scores, the earlier document ranks first."""

    score: float
    record: int = sys.maxsize
    """Records are numbered through all the files."""

    @classmethod
    def below(cls, score: float) -> "Cut":
        return cls(score, record=-1)

    def admits(self, scores: Float64s, first: int) -> Bools:
        """Which of the records from `first` on come before the cut."""
        tied = max(0, self.record + 1 - first)
        return np.concatenate([scores[:tied] <= self.score, scores[tied:] < self.score])


START, LAST_SCORED, END = Cut.below(0), Cut.below(math.inf), Cut(math.inf)
"""Empty documents lie between the last two. No cut admits a bad record."""

Limits = Sequence[Cut | float]
"""Where the bands start and end. A number is a share of the documents, best first."""


class Band(NamedTuple):
    """The documents between two cuts, which go to one output."""

    name: str
    start: Cut
    end: Cut

    def holds(self, scores: Float64s, first: int) -> Bools:
        return self.end.admits(scores, first) & ~self.start.admits(scores, first)


class Ranking:
    def __init__(self, files: Sequence[ScoredFile]) -> None:
        firsts = accumulate((file.size for file in files), initial=0)
        self.files = [replace(file, first=i) for file, i in zip(files, firsts, strict=False)]
        self.size = sum(map(len, self.scores()))
        """How many documents have a score."""

    def parts(self) -> Iterator[tuple[int, np.ndarray]]:
        return chain.from_iterable(file.rows() for file in self.files)

    def scores(self) -> Iterator[Float64s]:
        """Blocks of scores, without the empty documents and the bad records."""
        return (rows["score"][np.isfinite(rows["score"])] for _, rows in self.parts())

    def bands(self, names: Sequence[str], limits: Limits) -> list[Band]:
        cuts = (limit if isinstance(limit, Cut) else self.share(limit) for limit in limits)
        return [Band(name, *ends) for name, ends in zip(names, pairwise(cuts), strict=True)]

    def share(self, share: float) -> Cut:
        """The cut after the best `share` of the documents, to the nearest whole one."""
        if not (count := math.floor(share * self.size + 0.5)):
            return START
        score, tie = self.nth(count - 1)
        for first, rows in self.parts():
            if tie < len(tied := np.flatnonzero(rows["score"] == score)):
                return Cut(score, first + int(tied[tie]))
            tie -= len(tied)
        raise AssertionError("the scores changed on disk")

    def nth(self, rank: int) -> tuple[float, int]:
        """The score at this rank, and how many equal ones rank before it."""
        bits, ties = nth_smallest(lambda: (scores.view(np.int64) for scores in self.scores()), rank)
        return float(np.int64(bits).view(np.float64)), ties


def choose_limits(
    keep: str | float | None,
    min_ppl: float | None,
    max_ppl: float | None,
    buckets: bool,
    cutoffs: str | Sequence[str | float] | None,
    has_dev: bool,
    adds_score: bool,
    is_ratio: bool,
) -> Limits:
    """Empty documents are in no share or range, only in the tail or when all are kept."""
    low, high = option("min_ppl"), option("max_ppl")
    has_buckets = buckets or cutoffs is not None
    ways = {
        option("keep"): keep is not None,
        f"{low} or {high}": min_ppl is not None or max_ppl is not None,
        option("buckets"): has_buckets,
        option("dev"): has_dev,
    }
    if len(chosen := [name for name, is_given in ways.items() if is_given]) > 1:
        raise LMError(f"{chosen[0]} and {chosen[1]} each choose what to keep; give only one")
    if not chosen and not adds_score:
        raise LMError(
            f"say what to keep: {option('keep', '30%')}, {high}, {option('buckets', True)}, "
            f"{option('dev')} or {option('add_score', True)}"
        )
    if not 0 <= (min_ppl or 0) <= (LAST_SCORED.score if max_ppl is None else max_ppl):
        raise LMError(f"{low} and {high} must be positive numbers, in that order")
    if not is_ratio and (0 < (min_ppl or 0) < 1 or (max_ppl is not None and max_ppl < 1)):
        raise LMError(
            f"{low} and {high} are perplexities, which are never below 1; for a share, give "
            f"{option('keep', '30%')} or {option('cutoffs', _CCNET_CUTOFFS)}"
        )
    if has_buckets:
        return [START, *_cutoffs(cutoffs or _CCNET_CUTOFFS, is_ratio), END]
    if keep is not None:
        return [START, _share(keep)]
    if min_ppl is None and max_ppl is None:
        return [START, END]
    end = LAST_SCORED if max_ppl is None or max_ppl == math.inf else Cut(max_ppl or 0)
    return [Cut.below(min_ppl or 0), end]


def is_by_rank(limits: Limits) -> bool:
    """Whether the best documents are chosen however high their scores are."""
    return not isinstance(limits[1], Cut) and limits != [START, 1]


def _number(limit: str | float) -> tuple[float, bool]:
    """Its value, and whether it is a percentage."""
    text = str(limit).strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    return (value / 100, True) if text.endswith("%") else (value, False)


def _share(keep: str | float) -> float:
    value, _ = _number(keep)
    if not 0 < value <= 1 or str(keep).strip() == "1":
        raise LMError(
            f"{option('keep', keep)}: expected a share, such as 30% or 0.3, and at most 100%"
        )
    return value


def _cutoffs(cutoffs: str | Sequence[str | float], is_ratio: bool) -> Limits:
    numbers = list(map(_number, split_commas(cutoffs) if isinstance(cutoffs, str) else cutoffs))
    if not is_ratio:  # No perplexity is below 1, so 0.3 is a share, as it is for `keep`.
        numbers = [(value, is_percentage or value <= 1) for value, is_percentage in numbers]
    match numbers:
        case [(low, True), (high, True)] if 0 < low <= high <= 1:
            return [low, high]
        case [(low, False), (high, False)] if 0 < low <= high < math.inf:
            return [Cut.below(low), Cut.below(high)]
    raise LMError(
        f"{option('cutoffs', cutoffs)}: expected two rising shares or perplexities, such as "
        "30%,60% or 340,520"
    )
