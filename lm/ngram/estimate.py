"""From counts to a backoff table."""

from typing import Any

import numpy as np

from lm.errors import warn
from lm.kernels import Float32s, Float64s, Int32s
from lm.ngram.counts import Counts
from lm.ngram.smoothing import FALLBACK_DISCOUNTS, Method
from lm.ngram.table import BackoffTable
from lm.ngram.trie import Level, tally
from lm.text.vocabulary import BOS


def estimate(orders: list[Counts], smooth: Method) -> tuple[BackoffTable, dict[str, Any]]:
    """Interpolate each order with the one below: P(w | h) = kept + left_over(h) · P(w | h').

    Written that way, the backoff weight of a context is its left-over mass. Empties `orders` as
    it goes, to free memory. Also returns the discounts, for the model's record.
    """
    levels: list[Level] = []
    log10_probs, log10_backoffs, discounts, fell_back = [], [], [], []
    probs = np.array([1 / (len(orders[0].level) - 1)])  # Uniform over all words but <s>.
    while orders:
        this = orders.pop(0)
        counts = _adjusted_counts(this, orders[0]) if orders else this.counts
        if not levels:
            counts[BOS] = 0
        smoothed = smooth(this.level, counts)
        probs = probs.take(this.suffixes)
        probs *= this.level.spread(smoothed.left_over)
        probs += smoothed.kept

        levels.append(this.level)
        log10_probs.append(_log10(probs))
        log10_backoffs.append(_log10(smoothed.left_over))
        discounts.append(list(smoothed.discounts))
        if smoothed.fell_back and len(this.level):
            fell_back.append(len(levels))
        del smoothed

    if fell_back:
        warn(
            f"Kneser-Ney discounts cannot be estimated for order {', '.join(map(str, fell_back))} "
            "(the text is small or repetitive, or its vocabulary is limited); "
            f"using the fallback discounts {', '.join(map(str, FALLBACK_DISCOUNTS))}"
        )
    log10_probs[0][BOS] = -np.inf
    return BackoffTable(levels, log10_probs, log10_backoffs[1:]), {"discounts": discounts}


def _adjusted_counts(this: Counts, above: Counts) -> Int32s:
    """Below the top order, Kneser-Ney counts the distinct words that precede an n-gram.

    Only an n-gram that starts with `<s>` has none, and it keeps its plain count.
    """
    preceding = tally(above.suffixes, len(this.level))
    return np.where(preceding > 0, preceding, this.counts)


def _log10(probs: Float64s) -> Float32s:
    log10 = np.log10(probs, out=np.empty(len(probs), np.float32), casting="same_kind")
    return np.minimum(log10, 0, out=log10)
