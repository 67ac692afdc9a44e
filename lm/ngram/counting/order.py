"""The counted n-grams of one order: what counting hands to estimation."""

from dataclasses import dataclass

import numpy as np

from lm.ngram.trie.levels import Level, tally
from lm.ngram.trie.rows import Rows
from lm.runtime.kernels import Int32s, Int64s, Integers

Listing = tuple[Int32s, Int64s]
"""N-grams of one order, a row of word ids each, and their counts."""


@dataclass(frozen=True)
class Order:
    """The n-grams of one order."""

    level: Level
    counts: Integers
    suffixes: Rows
    """The row of each n-gram without its first word, in the order below."""


def counts_of_counts(counts: Integers, highest: int) -> Int64s:
    """n[0] to n[highest], and then how many counts are higher."""
    capped = np.minimum(counts, highest + 1).astype(np.int32, copy=False)
    return tally(capped, highest + 2).astype(np.int64)
