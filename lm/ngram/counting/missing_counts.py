"""Finding the counts that a count file lacks.

Every part of an n-gram that occurs must occur too, and smoothing relies on that.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lm.errors import warn
from lm.ngram.counting.order import Order
from lm.runtime import spill
from lm.runtime.kernels import Bools, Int64s, Integers
from lm.runtime.workspace import slices
from lm.text.vocabulary import BOS


def warn_about_gaps(orders: Sequence[Order]) -> None:
    suffixes = contexts = 0
    for n, (below, order) in enumerate(pairwise(orders), 1):
        if not len(uncounted := _uncounted_rows(below)):
            continue
        is_suffix, is_context = np.zeros((2, len(uncounted)), bool)
        for part in order.level.parts():
            listed = spill.read(order.counts, part.rows) > 0
            _mark(is_suffix, uncounted, spill.read(order.suffixes, part.rows)[listed])
            _mark(is_context, uncounted, part.parents.start + part.contexts()[listed])
        is_context &= ~is_suffix & ((uncounted != BOS) | (n > 1))  # <s> is never predicted.
        suffixes, contexts = suffixes + int(is_suffix.sum()), contexts + int(is_context.sum())
    found = {"suffix(es)": suffixes, "context(s)": contexts}
    if missing := " and ".join(f"{number:,} {what}" for what, number in found.items() if number):
        warn(
            f"{missing} of listed n-grams have no count, which changes the probabilities; count "
            "every order, and leave cut-offs to the estimator"
        )


def _uncounted_rows(order: Order) -> Int64s:
    parts = slices(len(order.counts))
    gaps = (rows.start + np.flatnonzero(spill.read(order.counts, rows) == 0) for rows in parts)
    return np.concatenate([np.empty(0, np.int64), *gaps])


def _mark(marks: Bools, sorted_rows: Int64s, rows: Integers) -> None:
    """Mark those of `sorted_rows` that are among `rows`."""
    places = sorted_rows.searchsorted(rows).clip(max=len(sorted_rows) - 1)
    marks[places[sorted_rows[places] == rows]] = True
