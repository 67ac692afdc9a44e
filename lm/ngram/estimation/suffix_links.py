"""Following suffix links into an order that may not fit in memory.

Links lead anywhere in the order below. If it is too large, it is taken a window at a time, with
one pass over the links for each window.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lm.ngram.trie.levels import gather
from lm.ngram.trie.windows import take
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float64s, Int32s, Integers, kernel
from lm.runtime.workspace import Workspace, slices


def values_at(values: Float64s, links: Int32s, space: Workspace) -> Callable[[slice], Float64s]:
    """A function that gives `values[links[rows]]`."""
    windows = space.windows(len(values), values.itemsize)
    if len(windows) <= 1 or not spill.is_spilled(values):
        loaded = spill.read(values)
        return lambda rows: gather(loaded, spill.read(links, rows))
    return partial(spill.read, take(values, links, space))


def count_links(
    links: Int32s, live: NDArray[Any] | None, size: int, dtype: DTypeLike, space: Workspace
) -> Integers:
    """How many links lead to each of `size` rows, leaving out those where `live` is zero."""
    counts = space.zeros(size, dtype)
    for window in space.windows(size, counts.itemsize):
        part = spill.read(counts, window)
        for rows in slices(len(links)):
            own = spill.read(links, rows)
            marks = np.ones(len(own), bool) if live is None else spill.read(live, rows) > 0
            _count_within(own, marks, window.start, part)
        spill.write(counts, window.start, part)
        del part
    return counts


@kernel
def _count_within(links: Int32s, live: Bools, first: int, counts: Integers) -> None:
    """Count the live links to each row of the window `counts`, which starts at the row `first`."""
    for i in range(len(links)):
        if 0 <= links[i] - first < len(counts):
            counts[np.uint64(links[i] - first)] += live[i]
