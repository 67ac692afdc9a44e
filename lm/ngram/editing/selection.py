"""Choosing the n-grams that are worth most, each with its context and its suffix."""

from collections.abc import Iterator, Sequence

import numpy as np

from lm.ngram.trie.levels import Level
from lm.ngram.trie.rows import Rows
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float64s, Int64s, kernel
from lm.runtime.order_statistics import nth_smallest
from lm.runtime.workspace import Workspace, pieces, slices


class Selection:
    def __init__(
        self,
        worth: list[Float64s],
        levels: Sequence[Level],
        suffixes: Sequence[Rows] | None,
        space: Workspace,
    ) -> None:
        """`worth` is by row from the bigrams up, and negative for a row that is not wanted. A
        context, or a suffix, is raised to the worth of its best extension, so it is kept with it.
        """
        self._worth, self._space = worth, space
        for n in reversed(range(1, len(worth))):
            _raise_contexts(worth[n - 1], levels[n + 1], worth[n])
            if suffixes:
                _raise_suffixes(worth[n - 1], suffixes[n + 1], worth[n], space)

    def best(self, count: int) -> list[Bools]:
        def keys() -> Iterator[Int64s]:
            """The worth of each wanted row, as sortable bits. Adding 0 turns any −0 into 0."""
            for part in (part for worth in self._worth for part in pieces(worth)):
                yield (part[part >= 0] + 0.0).view(np.int64)

        if (dropped := sum(map(len, keys())) - count) <= 0:
            return self.at_least(0)
        bits, earlier = nth_smallest(keys, dropped - 1)
        ties = sum(int(np.count_nonzero(part_keys == bits)) for part_keys in keys()) - earlier - 1
        return self.at_least(float(np.int64(bits).view(np.float64)), ties)

    def at_least(self, least: float, ties: float = np.inf) -> list[Bools]:
        """The rows that are worth more than `least`, and the first `ties` that are worth just that.

        Shorter n-grams come first, so none is kept without its context.
        """
        kept = []
        for worth in self._worth:
            kept.append(self._space.zeros(len(worth), bool))
            for rows in slices(len(worth)):
                values = spill.read(worth, rows)
                marks, tied = values > least, np.flatnonzero(values == least)
                marks[tied[: int(min(ties, len(tied)))]] = True
                ties = max(0, ties - len(tied))
                spill.write(kept[-1], rows.start, marks)
        return kept


def _raise_contexts(worth: Float64s, above: Level, worth_above: Float64s) -> None:
    for part in above.parts():
        highest = spill.read(worth, part.parents)
        _raise_within(part.contexts(), spill.read(worth_above, part.rows), 0, highest)
        spill.write(worth, part.parents.start, highest)


def _raise_suffixes(worth: Float64s, links: Rows, worth_above: Float64s, space: Workspace) -> None:
    for window in space.windows(len(worth), worth.itemsize):
        highest = spill.read(worth, window)
        for targets, values in zip(pieces(links), pieces(worth_above), strict=True):
            _raise_within(targets, values, window.start, highest)
        spill.write(worth, window.start, highest)
        del highest


@kernel
def _raise_within(links: Rows, values: Float64s, first: int, worth: Float64s) -> None:
    """Raise each row of the window `worth`, which starts at the row `first`, to the highest of the
    values whose links lead to it.
    """
    for i in range(len(links)):
        row = links[i] - first
        if 0 <= row < len(worth):
            worth[row] = max(worth[row], values[i])
