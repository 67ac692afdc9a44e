"""Backoff weights, for estimation, pruning and merging alike.

    weight(h) = (1 − Σ P(w | h)) / (1 − Σ P(w | h'))      over the words w listed after h

That is, what h has left, divided by what the shorter context h' gives the same unlisted words.
Once all orders have their weights, the rows that are neither listed nor needed are removed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.ngram.estimation.logarithms import as_log10
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK, BackoffTable
from lm.ngram.trie.levels import Level, Part
from lm.ngram.trie.rows import Rows, row_type
from lm.ngram.trie.windows import count_links, values_at
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float32s, Float64s
from lm.runtime.workspace import Workspace, pieces, slices
from lm.text.vocabulary import UNK, Vocabulary


def _rescaled(probs: Float64s, listed: Bools) -> tuple[Float64s, Bools]:
    return probs / probs.sum(), listed


@dataclass(frozen=True)
class Conventions:
    """What the formula leaves open. `compat` fills in another toolkit's choices."""

    negligible: float = 1e-10
    """A probability mass below this counts as none."""
    least_left: float = 1e-10
    """What a context that has nothing left gives to its unlisted words all the same."""
    rounded: Callable[[Float64s], Float64s] = np.asarray
    """Applied to probabilities before they are summed."""
    keeps_suffixes: bool = True
    """Whether the suffix of a listed n-gram is listed too."""
    proper_unigrams: Callable[[Float64s, Bools], tuple[Float64s, Bools]] = _rescaled
    """Takes unigrams that may not sum to one, and which are listed. Any unlisted share the rest."""


DEFAULTS = Conventions()


class Weighted(NamedTuple):
    """The final probabilities and backoff weights of some contexts."""

    probs: Float64s
    """Of every row, listed or not."""
    listed: Bools
    weights: Float64s
    """Of every context."""


def back_off(
    level: Level,
    probs: Float64s,
    listed: Bools,
    lower: Float64s,
    conventions: Conventions,
    *,
    unigrams: bool,
    zeros: bool = False,
) -> Weighted:
    """Let the unlisted rows back off. `zeros` lets a context leave nothing."""
    negligible, probs = conventions.negligible, np.where(listed, conventions.rounded(probs), 0)
    mass = level.sum_by_context(probs)
    left, room = 1 - mass, 1 - level.sum_by_context(lower * listed)

    # No word remains to take what is left. Among unigrams, one word's room is just 1 / V.
    full = room < (lower.max() / 2 if unigrams else negligible)
    if unigrams and full[0] and left[0] > 0:
        probs += left * lower
    elif (uneven := (full | (left < 0)) & (abs(left) >= negligible) & (mass > 0)).any():
        probs /= level.spread(np.where(uneven, mass, 1))
    least = 0 if zeros else conventions.least_left
    weights = np.where(left < negligible, least, left) / np.where(full, 1, room)
    weights = conventions.rounded(np.where(full, 1, weights))
    probs = conventions.rounded(np.where(listed, probs, level.spread(weights) * lower))
    return Weighted(probs, listed, weights)


class EstimatedOrder(NamedTuple):
    """The final probabilities of one order, and the backoff weights of its contexts."""

    probs: Float64s
    """For the order above. The top order has none."""
    log10_probs: Float32s
    log10_weights: Float32s
    unlisted: Bools | None
    """None if every row is listed."""


def weigh_level(
    level: Level,
    lower: Callable[[slice], Float64s],
    weigh: Callable[[Part, Float64s], Weighted],
    is_top: bool,
    space: Workspace,
) -> EstimatedOrder:
    """`lower` gives P(w | h') for some rows."""
    probs = space.zeros(0 if is_top else len(level), np.float64)
    log10_probs = space.zeros(len(level), np.float32)
    log10_weights = space.zeros(level.context_count, np.float32)
    unlisted = space.zeros(len(level), np.bool_)

    def finish(part: Part) -> bool:
        weighted = weigh(part, lower(part.rows))
        if not is_top:
            spill.write(probs, part.rows.start, weighted.probs)
        spill.write(log10_probs, part.rows.start, np.minimum(as_log10(weighted.probs), 0))
        spill.write(log10_weights, part.parents.start, as_log10(weighted.weights))
        if weighted.listed.all():
            return False
        spill.write(unlisted, part.rows.start, ~weighted.listed)
        return True

    any_unlisted = sum(space.map(finish, level.parts()))
    return EstimatedOrder(probs, log10_probs, log10_weights, unlisted if any_unlisted else None)


class TableBuilder:
    """Takes the probabilities of one order after another, on a trie that has every suffix."""

    def __init__(
        self,
        vocabulary: Vocabulary,
        order: int,
        conventions: Conventions,
        space: Workspace | None = None,
        base: Float64s | None = None,
    ) -> None:
        """`base` is the distribution below the unigrams. By default it is uniform."""
        self._vocabulary, self._order, self._conventions = vocabulary, order, conventions
        self._space = space or Workspace()
        self._table = BackoffTable([], [], [])
        self._unlisted: list[Bools | None] = []  # None where all rows stay.
        self._suffixes: list[Rows | None] = []  # Only those that `finish` will need.
        uniform = vocabulary.predictable / vocabulary.predictable.sum()
        self._probs = uniform if base is None else base  # Of the last order.

    def add(
        self, level: Level, suffixes: Rows, weigh: Callable[[Part, Float64s], Weighted]
    ) -> None:
        """`weigh` gets each part of the level, with P(w | h')."""
        table, space, is_top = self._table, self._space, self._table.order + 1 == self._order
        lower = values_at(self._probs, suffixes if table.order else level.words, space)
        self._probs = np.empty(0)
        estimated = weigh_level(level, lower, weigh, is_top, space)
        drops_below = table.order and self._unlisted[-1] is not None
        needs_suffixes = drops_below and self._conventions.keeps_suffixes
        self._suffixes.append(suffixes if needs_suffixes else None)
        self._unlisted.append(estimated.unlisted if table.order else None)
        if table.order:
            table.log10_backoffs.append(estimated.log10_weights)
        table.levels.append(level)
        table.log10_probs.append(estimated.log10_probs)
        self._probs = estimated.probs

    def add_existing(
        self,
        level: Level,
        suffixes: Rows,
        probs: Callable[[Part], Float64s],
        listed: Bools,
        drops_low: bool = False,
    ) -> None:
        """Add an order taken from finished models, whose unigrams may not sum to one.

        With `drops_low`, an n-gram goes if backing off would give it more.
        """
        conventions, unigrams = self._conventions, not self._table.order

        def weigh(part: Part, lower: Float64s) -> Weighted:
            part_probs, marks = probs(part), spill.read(listed, part.rows)
            if unigrams:  # They have one context, and so are one part.
                part_probs, marks = conventions.proper_unigrams(part_probs, marks)
            weighted = back_off(part, part_probs, marks, lower, conventions, unigrams=unigrams)
            if unigrams or not drops_low:
                return weighted
            marks = marks & (weighted.probs >= part.spread(weighted.weights) * lower)
            return back_off(part, part_probs, marks, lower, conventions, unigrams=False)

        self.add(level, suffixes, weigh)

    def finish(self) -> BackoffTable:
        if self._vocabulary.closed:
            self._table.log10_probs[0][UNK] = LOG10_UNLISTED_UNK
        return without_unlisted(self._table, self._unlisted, self._suffixes, self._space)


def without_unlisted(
    table: BackoffTable,
    unlisted: Sequence[Bools | None],
    suffixes: Sequence[Rows | None],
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
    kept: Bools, above: Level, kept_above: Bools | None, suffixes: Rows | None, space: Workspace
) -> None:
    size = len(kept)
    links = None if suffixes is None else count_links(suffixes, kept_above, size, np.int32, space)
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
    table.log10_backoffs[n] = select(table.log10_backoffs[n], kept, space)
    table.log10_probs[n + 1] = select(table.log10_probs[n + 1], kept_above, space)
    dtype = row_type(len(table.log10_probs[n + 1]))
    starts, at, size = space.zeros(len(table.log10_backoffs[n]) + 1, dtype), 1, 0
    for part in level.parts():
        sizes = part.sum_by_context(_marks(kept_above, part.rows))[_marks(kept, part.parents)]
        spill.write(starts, at, size + sizes.cumsum())
        at, size = at + len(sizes), size + int(sizes.sum())
    table.levels[n + 1] = Level(select(level.words, kept_above, space), starts)


def select(values: NDArray[Any], kept: Bools | None, space: Workspace) -> NDArray[Any]:
    if kept is None:
        return values
    selected, size = space.zeros(sum(int(marks.sum()) for marks in pieces(kept)), values.dtype), 0
    for part, marks in zip(pieces(values), pieces(kept), strict=True):
        spill.write(selected, size, part[marks])
        size += int(marks.sum())
    return selected
