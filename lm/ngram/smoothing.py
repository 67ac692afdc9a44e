"""Smoothing: how much probability the seen n-grams keep, and how much is left for the rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lm.kernels import Float64s, Int32s
from lm.ngram.trie import Level, tally

FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


@dataclass(frozen=True)
class Discounted:
    """One order after smoothing. For each context, `kept` and `left_over` add up to one."""

    kept: Float64s
    """Per n-gram."""
    left_over: Float64s
    """Per context."""
    discounts: tuple[float, ...]
    fell_back: bool
    """The counts did not determine the discounts."""


def modified_kneser_ney(level: Level, counts: Int32s) -> Discounted:
    """Chen and Goodman's: P(w | h) keeps (c(h w) − D) / c(h), with D chosen by c = 1, 2 or more."""
    estimated = _estimate_discounts(counts)
    discounts = estimated or FALLBACK_DISCOUNTS
    discounted = counts - np.array([0.0, *discounts]).take(counts, mode="clip")
    total = np.maximum(level.sum_by_context(counts), 1)
    kept = discounted / level.spread(total)
    return Discounted(kept, 1 - level.sum_by_context(kept), discounts, estimated is None)


def _estimate_discounts(counts: Int32s) -> tuple[float, ...] | None:
    """D_r = r − (r + 1) · Y · n_(r+1) / n_r, where n_r n-grams occur r times."""
    n = tally(np.minimum(counts, 5), 6).tolist()
    if 0 in n[1:4]:
        return None
    y = n[1] / (n[1] + 2 * n[2])
    discounts = tuple(r - (r + 1) * y * n[r + 1] / n[r] for r in (1, 2, 3))
    return discounts if min(discounts) > 1e-6 else None


Method = Callable[[Level, Int32s], Discounted]

METHODS: dict[str, Method] = {"modified-kn": modified_kneser_ney}
