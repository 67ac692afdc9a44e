"""Removing the rows that cut-offs leave unlisted, from the top order down.

An n-gram stays if it is listed, or is the context or the suffix of one that stays.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lm.ngram.cluster.counting import Partition
from lm.ngram.cluster.estimating import Links
from lm.ngram.cluster.partitioning import Boundaries, Routes
from lm.ngram.cluster.shuffle import opened
from lm.ngram.estimation.backoff_weights import EstimatedOrder, without_unlisted
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.ngram.trie.rows import Rows
from lm.runtime.kernels import Bools, Float32s, Int32s
from lm.runtime.workspace import Workspace


class Needs(NamedTuple):
    """What one partition's remaining n-grams need of another's rows in the order below."""

    suffixes: Bools
    lent_context: bool
    """That is the other's last row."""


class Finished(NamedTuple):
    """A partition of the model, from order 2 up. The weights are those of each order's contexts."""

    words: list[Int32s]
    starts: list[Rows]
    log10_probs: list[Float32s]
    log10_weights: list[Float32s]
    borrowed: list[int]

    @property
    def table(self) -> BackoffTable:
        levels = [Level.unigrams(len(self.starts[0]) - 1), *map(Level, self.words, self.starts)]
        probs = [np.empty(0, np.float32), *self.log10_probs]
        return BackoffTable(levels, probs, list(self.log10_weights))


def listed(estimated: EstimatedOrder) -> Bools:
    unlisted = estimated.unlisted
    return np.ones(len(estimated.log10_probs), bool) if unlisted is None else ~unlisted


def needs(
    boundaries: Boundaries, n: int, partition: Partition, routes: list[Routes], kept: Bools
) -> list[Needs]:
    """For each partition, what these rows of order `n` need of it."""
    number, lender = partition.number, None
    if boundaries.borrowed(number, n - 1) and kept[: partition.starts[n - 2][1]].any():
        lender = boundaries.lender(number, n - 1)
    suffixes = routes[n - 2].scatter(kept[boundaries.borrowed(number, n) :])
    return [Needs(marks, other == lender) for other, marks in enumerate(suffixes)]


def keep(
    n: int,
    partition: Partition,
    links: Links,
    estimated: EstimatedOrder,
    above: Bools,
    inbox: Sequence[Any],
) -> Bools:
    kept = listed(estimated) | partition.levels[n].any_by_context(above)
    for rows, needed in zip(links.rows[n - 1], opened(inbox), strict=True):
        kept[rows[needed.suffixes]] = True
        kept[-1:] |= needed.lent_context
    return kept


def finish(
    boundaries: Boundaries,
    partition: Partition,
    orders: Sequence[EstimatedOrder],
    kept: Sequence[Bools],
) -> Finished:
    """`kept` is empty if all rows are. A borrowed row always stays."""
    probs, weights = [o.log10_probs for o in orders], [o.log10_weights for o in orders]
    borrowed = [boundaries.borrowed(partition.number, n) for n in range(2, len(orders) + 2)]
    table = Finished(partition.words, partition.starts, probs, weights, borrowed).table
    if kept:
        unlisted = [~marks for marks in kept]
        for marks, count in zip(unlisted, borrowed, strict=True):
            marks[:count] = False
        without_unlisted(table, [None, *unlisted], [None] * table.order, Workspace(threads=1))
    words, starts = [o.words for o in table.levels[1:]], [o.starts for o in table.levels[1:]]
    return Finished(words, starts, table.log10_probs[1:], table.log10_backoffs, borrowed)
