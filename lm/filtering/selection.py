"""What is to be kept: a share, a range of scores, buckets, or everything."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from lm.errors import LMError, option
from lm.filtering.ranking import END, LAST_SCORED, START, Band, Cut, Ranking
from lm.text.commas import split_commas

BUCKETS = "head", "middle", "tail"
KEPT = "kept"

_CCNET_CUTOFFS = "30%,60%"


class Limit(NamedTuple):
    value: float
    is_share: bool


@dataclass(frozen=True)
class Selection:
    share: float | None = None
    min_ppl: float | None = None
    max_ppl: float | None = None
    cutoffs: tuple[Limit, ...] = ()

    @classmethod
    def of(
        cls,
        keep: str | float | None,
        min_ppl: float | None,
        max_ppl: float | None,
        buckets: bool,
        cutoffs: str | Sequence[str | float] | None,
        *,
        has_dev: bool,
        adds_score: bool,
        is_ratio: bool,
    ) -> "Selection":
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
        limits = _cutoffs(cutoffs or _CCNET_CUTOFFS, is_ratio) if has_buckets else ()
        return cls(None if keep is None else _share(keep), min_ppl, max_ppl, limits)

    @property
    def names(self) -> Sequence[str]:
        return BUCKETS if self.cutoffs else [KEPT]

    @property
    def is_by_rank(self) -> bool:
        """Whether the best documents are chosen however high their scores are."""
        return any(limit.is_share for limit in self.cutoffs) or (self.share or 1) < 1

    def bands(self, ranking: Ranking) -> list[Band]:
        """Empty documents are in no share or range, only in the tail or when all are kept."""
        if self.cutoffs:
            cuts = [ranking.share(x) if is_share else Cut.below(x) for x, is_share in self.cutoffs]
            ends = pairwise([START, *cuts, END])
            return [Band(name, *cuts) for name, cuts in zip(BUCKETS, ends, strict=True)]
        if self.share is not None:
            return [Band(KEPT, START, ranking.share(self.share))]
        if self.min_ppl is None and self.max_ppl is None:
            return [Band(KEPT, START, END)]
        end = LAST_SCORED if self.max_ppl in (None, math.inf) else Cut(self.max_ppl or 0)
        return [Band(KEPT, Cut.below(self.min_ppl or 0), end)]


def _limit(limit: str | float) -> Limit:
    text = str(limit).strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    return Limit(value / 100, True) if text.endswith("%") else Limit(value, False)


def _share(keep: str | float) -> float:
    value, is_share = _limit(keep)
    if not 0 < value <= 1 or (str(keep).strip() == "1" and not is_share):
        raise LMError(
            f"{option('keep', keep)}: expected a share, such as 30% or 0.3, and at most 100%"
        )
    return value


def _cutoffs(cutoffs: str | Sequence[str | float], is_ratio: bool) -> tuple[Limit, ...]:
    limits = [
        _limit(part) for part in (split_commas(cutoffs) if isinstance(cutoffs, str) else cutoffs)
    ]
    if not is_ratio:  # No perplexity is below 1, so 0.3 is a share, as it is for `keep`.
        limits = [Limit(value, is_share or value <= 1) for value, is_share in limits]
    if len(limits) == 2:
        (low, is_share), (high, is_high_share) = limits
        if (
            is_share == is_high_share
            and 0 < low <= high
            and (high <= 1 if is_share else high < math.inf)
        ):
            return tuple(limits)
    raise LMError(
        f"{option('cutoffs', cutoffs)}: expected two rising shares or perplexities, such as "
        "30%,60% or 340,520"
    )
