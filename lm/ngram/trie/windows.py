"""Looking things up in arrays that may be on disk.

An array on disk is read into memory a window at a time, with one pass over all the queries for
each window. Every array that these functions take or give may be spilled.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level, Part, gather
from lm.ngram.trie.rows import ABSENT, Rows, row_type
from lm.runtime import spill
from lm.runtime.intrinsics import prefetch
from lm.runtime.kernels import Bools, Float64s, Int32s, Int64s, Integers, kernel
from lm.runtime.workspace import Workspace, pieces, slices

_AHEAD = 32
_WINDOW_BYTES_PER_ROW = 32  # A word and two copies of a start, for this window and the next.


@dataclass(frozen=True)
class WindowedTable(BackoffTable):
    """Each call of `score` reads the whole table once, and keeps none of it in memory."""

    space: Workspace = field(default_factory=Workspace)

    @classmethod
    def of(cls, table: BackoffTable, space: Workspace) -> "WindowedTable":
        columns = table.levels, table.log10_probs, table.log10_backoffs
        return cls(*columns, table.log10_unlisted_backoff, space)

    def score(self, ids: Int32s, starts: Int64s) -> Float64s:
        rows: Rows = ids
        log10 = spill.read(self.log10_probs[0])[ids].astype(float)
        for n, level in enumerate(self.levels[1:], 1):
            contexts = np.roll(rows, 1)
            contexts[:1] = contexts[starts] = ABSENT
            rows = spill.read(find(level, contexts, ids, self.space))
            log10 += spill.read(take(self.log10_backoffs[n - 1], contexts, self.space))
            listed = spill.read(take(self.log10_probs[n], rows, self.space))
            log10 = np.where(rows == ABSENT, log10, listed)
        return log10


def find(level: Level, contexts: Rows, words: Int32s, space: Workspace) -> Rows:
    """As `level.find`."""

    def directly(rows: slice) -> Rows:
        return level.find(spill.read(contexts, rows), spill.read(words, rows))

    dtype = row_type(len(level))
    if not spill.is_spilled(level.words) and not spill.is_spilled(level.starts):
        return space.filled(len(words), dtype, directly)
    result = space.filled(len(words), dtype, lambda rows: np.full(rows.stop - rows.start, ABSENT))

    def look_in(window: Part, rows: slice) -> None:
        part = spill.read(contexts, rows)
        inside = np.flatnonzero((part >= window.parents.start) & (part < window.parents.stop))
        if len(inside):
            local_contexts = (part[inside] - window.parents.start).astype(np.int32, copy=False)
            at = window.find(local_contexts, spill.read(words, rows)[inside]).astype(dtype)
            found = spill.read(result, rows)
            found[inside] = np.where(at == ABSENT, ABSENT, at + window.rows.start)
            spill.write(result, rows.start, found)

    affordable = min(space.working / _WINDOW_BYTES_PER_ROW, len(level) + level.context_count)
    for window in level.parts(size=int(affordable) + 1):
        space.each(partial(look_in, window), slices(len(words)))
    return result


def take(values: NDArray[Any], rows: Rows, space: Workspace) -> NDArray[Any]:
    """`values[rows]`, with 0 where a row is `ABSENT`."""
    taken = space.zeros(len(rows), values.dtype)

    def fill(loaded: NDArray[Any], first: int, queries: slice) -> None:
        part = spill.read(taken, queries)
        _fill_within(loaded, first, spill.read(rows, queries), part)
        spill.write(taken, queries.start, part)

    for window in space.windows(len(values), values.itemsize * spill.is_spilled(values)):
        space.each(partial(fill, spill.read(values, window), window.start), slices(len(rows)))
    return taken


def values_at(
    values: NDArray[Any], links: Rows, space: Workspace
) -> Callable[[slice], NDArray[Any]]:
    """A function that gives `values[links[rows]]`."""
    windows = space.windows(len(values), values.itemsize)
    if len(windows) <= 1 or not spill.is_spilled(values):
        loaded = spill.read(values)
        return lambda rows: gather(loaded, spill.read(links, rows))
    return partial(spill.read, take(values, links, space))


def count_links(
    links: Rows, live: NDArray[Any] | None, size: int, dtype: DTypeLike, space: Workspace
) -> Integers:
    """How many links lead to each of `size` rows, leaving out those where `live` is zero."""
    counts = space.zeros(size, dtype)
    for window in space.windows(size, counts.itemsize):
        part = spill.read(counts, window)
        for rows in slices(len(links)):
            targets = spill.read(links, rows)
            marks = np.ones(len(targets), bool) if live is None else spill.read(live, rows) > 0
            _count_within(targets, marks, window.start, part)
        spill.write(counts, window.start, part)
        del part
    return counts


def add_links(links: Rows, values: Float64s, size: int, space: Workspace) -> Float64s:
    """For each of `size` rows, the sum of the values whose links lead to it."""
    return _added(lambda: zip(pieces(links), pieces(values), strict=True), size, space)


def add_spread(level: Level, links: Rows, per_context: Float64s, space: Workspace) -> Float64s:
    """`add_links` to the level below, where each row has the value of its context."""

    def pairs() -> Iterator[tuple[Rows, Float64s]]:
        for part in level.parts():
            yield spill.read(links, part.rows), part.spread(spill.read(per_context, part.parents))

    return _added(pairs, level.context_count, space)


def _added(
    pairs: Callable[[], Iterator[tuple[Rows, Float64s]]], size: int, space: Workspace
) -> Float64s:
    sums = space.zeros(size, float)
    for window in space.windows(size, sums.itemsize * spill.is_spilled(sums)):
        part = spill.read(sums, window)
        for links, values in pairs():
            _add_within(links, values, window.start, part)
        spill.write(sums, window.start, part)
        del part
    return sums


def sum_by_context(level: Level, values: NDArray[Any], space: Workspace) -> Float64s:
    """As `level.sum_by_context`."""
    sums = space.zeros(level.context_count, float)

    def add(part: Part) -> None:
        spill.write(sums, part.parents.start, part.sum_by_context(spill.read(values, part.rows)))

    space.each(add, level.parts())
    return sums


def combine(
    space: Workspace, dtype: DTypeLike, function: Callable[..., Any], *arrays: NDArray[Any]
) -> NDArray[Any]:
    """`function(*arrays)`, for one that works row by row."""

    def values(rows: slice) -> NDArray[Any]:
        return function(*(spill.read(array, rows) for array in arrays))

    return space.filled(len(arrays[0]), dtype, values)


def add(first: NDArray[Any], second: NDArray[Any], space: Workspace) -> Float64s:
    return combine(space, float, np.add, first, second)


def inverse(permutation: Rows, space: Workspace) -> Rows:
    """Where each row is in the permutation."""
    places = space.zeros(len(permutation), permutation.dtype)

    def place(part: Rows, first: int, rows: slice) -> None:
        _place_within(spill.read(permutation, rows), rows.start, first, part)

    for window in space.windows(len(places), places.itemsize * spill.is_spilled(places)):
        part = spill.read(places, window)
        space.each(partial(place, part, window.start), slices(len(places)))
        spill.write(places, window.start, part)
        del part
    return places


def by_parts(
    level: Level, dtype: DTypeLike, values: Callable[[Part], NDArray[Any]], space: Workspace
) -> NDArray[Any]:
    """A value for each row of the level."""
    array = space.zeros(len(level), dtype)
    space.each(lambda part: spill.write(array, part.rows.start, values(part)), level.parts())
    return array


def spread(level: Level, per_context: NDArray[Any], space: Workspace) -> NDArray[Any]:
    """As `level.spread`."""

    def values(part: Part) -> NDArray[Any]:
        return part.spread(spill.read(per_context, part.parents))

    return by_parts(level, per_context.dtype, values, space)


def extend(rows: Rows, level: Level, new_ids: Int32s, other: Level, space: Workspace) -> Rows:
    """Where each n-gram of `level` is in `other`, given where each of its contexts is."""
    words = space.filled(len(level), np.int32, lambda part: new_ids[spill.read(level.words, part)])
    return find(other, spread(level, rows, space), words, space)


@kernel
def _fill_within(values: NDArray[Any], first: int, links: Rows, taken: NDArray[Any]) -> None:
    """Set `taken[i]` to what `links[i]` points to, if that is in the window `values`, which starts
    at the row `first`.
    """
    for i in range(len(links)):
        if 0 <= links[i] - first < len(values):
            taken[i] = values[links[i] - first]


@kernel
def _count_within(links: Rows, live: Bools, first: int, counts: Integers) -> None:
    """Count the live links to each row of the window `counts`, which starts at the row `first`."""
    for i in range(len(links)):
        if 0 <= links[i] - first < len(counts):
            counts[np.uint64(links[i] - first)] += live[i]


@kernel
def _add_within(links: Rows, values: Float64s, first: int, sums: Float64s) -> None:
    """Add each value to its link's row of the window `sums`, which starts at the row `first`."""
    for i in range(len(links)):
        prefetch(sums, links[np.uint64(min(i + _AHEAD, len(links) - 1))] - first)
        if 0 <= links[i] - first < len(sums):
            sums[np.uint64(links[i] - first)] += values[i]


@kernel
def _place_within(rows: Rows, first_place: int, first: int, places: Rows) -> None:
    """Note the place of each row that is in the window `places`, which starts at row `first`."""
    for i in range(len(rows)):
        if 0 <= rows[i] - first < len(places):
            places[np.uint64(rows[i] - first)] = first_place + i
