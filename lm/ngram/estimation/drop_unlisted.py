"""Taking out of a backoff table the rows that are not listed and not needed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.ngram.trie.windows import count_links
from lm.runtime import spill
from lm.runtime.kernels import Bools, Int32s
from lm.runtime.workspace import Workspace, pieces, slices


def without_unlisted(
    table: BackoffTable,
    unlisted: Sequence[Bools | None],
    suffixes: Sequence[Int32s | None],
    space: Workspace,
) -> BackoffTable:
    """A row stays if it is listed, or is the context or the suffix of one that stays.

    Backing off gives a suffix the same probability, but where suffixes are missing, PocketSphinx
    returns wrong scores and KenLM can run out of room. None for `unlisted` keeps a whole order,
    and None for `suffixes` lets that order's go. The table is changed in place.
    """
    kept_above = None
    for n in reversed(range(1, table.order)):
        kept = None
        if (dropped := unlisted[n]) is not None:
            kept = space.zeros(len(dropped), np.bool_)
            for rows in slices(len(kept)):
                spill.write(kept, rows.start, ~spill.read(dropped, rows))
            if n + 1 < table.order:
                _mark_needed(kept, table.levels[n + 1], kept_above, suffixes[n + 1], space)
        _select_above(table, n, kept, kept_above, space)
        kept_above = kept
    _select_above(table, 0, None, kept_above, space)
    return table


def _marks(kept: Bools | None, rows: slice) -> Bools:
    return np.ones(rows.stop - rows.start, bool) if kept is None else spill.read(kept, rows)


def _mark_needed(
    kept: Bools, above: Level, kept_above: Bools | None, suffixes: Int32s | None, space: Workspace
) -> None:
    links = (
        None if suffixes is None else count_links(suffixes, kept_above, len(kept), np.int32, space)
    )
    for part in above.parts():
        needed = spill.read(kept, part.parents) | part.any_by_context(_marks(kept_above, part.rows))
        if links is not None:
            needed |= spill.read(links, part.parents) > 0
        spill.write(kept, part.parents.start, needed)


def _select_above(
    table: BackoffTable, n: int, kept: Bools | None, kept_above: Bools | None, space: Workspace
) -> None:
    """Cut down the arrays of level `n + 1`, whose contexts are the rows of level `n`."""
    if n + 1 == table.order or (kept is None and kept_above is None):
        return
    level = table.levels[n + 1]
    table.log10_backoffs[n] = _select(table.log10_backoffs[n], kept, space)
    table.log10_probs[n + 1] = _select(table.log10_probs[n + 1], kept_above, space)
    starts, at, size = space.zeros(len(table.log10_backoffs[n]) + 1, np.int32), 1, 0
    for part in level.parts():
        sizes = part.sum_by_context(_marks(kept_above, part.rows))[_marks(kept, part.parents)]
        spill.write(starts, at, size + sizes.cumsum())
        at, size = at + len(sizes), size + int(sizes.sum())
    table.levels[n + 1] = Level(_select(level.words, kept_above, space), starts)


def _select(values: NDArray[Any], kept: Bools | None, space: Workspace) -> NDArray[Any]:
    if kept is None:
        return values
    selected, size = space.zeros(sum(int(marks.sum()) for marks in pieces(kept)), values.dtype), 0
    for part, marks in zip(pieces(values), pieces(kept), strict=True):
        spill.write(selected, size, part[marks])
        size += int(marks.sum())
    return selected
