"""Supplying the counts that a count file lacks.

Every part of an n-gram that occurs must occur too, and smoothing relies on that. `a b` occurs as
often as all the trigrams that start with it, or as all those that end with it if they are more.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lm.errors import warn
from lm.ngram.counting.order import Order
from lm.runtime import spill
from lm.runtime.kernels import Int64s, Integers
from lm.runtime.workspace import Workspace, slices
from lm.text.vocabulary import BOS


def with_gaps_filled(orders: Sequence[Order], space: Workspace) -> list[Order]:
    filled, gaps = list(orders), 0
    for n in reversed(range(1, len(filled))):
        rows = _uncounted_rows(filled[n - 1])
        rows = rows if n > 1 else rows[rows != BOS]  # It is never predicted.
        if len(rows) and (implied := _implied_counts(rows, filled[n])).any():
            filled[n - 1] = _with_counts(filled[n - 1], rows, implied, space)
            gaps += int(np.count_nonzero(implied))
    if gaps:
        warn(
            f"{gaps:,} suffix(es) or context(s) of listed n-grams have no count, so each gets the "
            "sum of the longer n-grams that contain it"
        )
    return filled


def _uncounted_rows(order: Order) -> Int64s:
    parts = slices(len(order.counts))
    gaps = (rows.start + np.flatnonzero(spill.read(order.counts, rows) == 0) for rows in parts)
    return np.concatenate([np.empty(0, np.int64), *gaps])


def _implied_counts(rows: Int64s, above: Order) -> Int64s:
    as_suffix, as_context = np.zeros((2, len(rows)), np.int64)
    for part in above.level.parts():
        counts = spill.read(above.counts, part.rows)
        _add(as_suffix, rows, spill.read(above.suffixes, part.rows), counts)
        _add(as_context, rows, part.parents.start + part.contexts(), counts)
    return np.where(as_suffix > as_context, as_suffix, as_context)


def _add(sums: Int64s, sorted_rows: Int64s, rows: Integers, counts: Integers) -> None:
    """Add each count to the sum of its row, if that is among `sorted_rows`."""
    places = sorted_rows.searchsorted(rows).clip(max=len(sorted_rows) - 1)
    is_among = sorted_rows[places] == rows
    np.add.at(sums, places[is_among], counts[is_among])


def _with_counts(order: Order, sorted_rows: Int64s, counts: Int64s, space: Workspace) -> Order:
    def values(part: slice) -> Int64s:
        inside = slice(*sorted_rows.searchsorted([part.start, part.stop]))
        filled_in = spill.read(order.counts, part).astype(np.int64)
        filled_in[sorted_rows[inside] - part.start] = counts[inside]
        return filled_in

    return replace(order, counts=space.filled(len(order.counts), np.int64, values))
