"""Linking each n-gram to its suffix, and the passes over a table that follow those links."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from lm.ngram.trie import windows
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.entries import trie_of
from lm.ngram.trie.levels import Level, Part, branches, spell, spell_branch
from lm.ngram.trie.overlay import overlay
from lm.ngram.trie.rows import ABSENT, Rows
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float32s, Float64s, Int32s
from lm.runtime.workspace import Workspace, pieces
from lm.text.vocabulary import EOS, Vocabulary

_BYTES_PER_LACKING_WORD = 40


@dataclass(frozen=True)
class LinkedTable:
    """A table in which every n-gram's suffix has a row, so that P(w | h') is one lookup."""

    table: BackoffTable
    suffixes: list[Rows]
    listed: list[Bools]
    """False for the rows that were added."""


def link(table: BackoffTable, space: Workspace | None = None) -> LinkedTable:
    """A row that is added has the probability that backing off gives it, so no score changes."""
    space = space or Workspace()
    suffixes = find_suffixes(table.levels, space)
    if any(ABSENT in part for links in suffixes for part in pieces(links)):
        ids = table.levels[0].words
        table = overlay([_lacking(table, suffixes, space), table], [ids, ids], len(ids), space)
        suffixes = find_suffixes(table.levels, space)
    listed = [
        space.filled(len(probs), bool, partial(_is_number, probs)) for probs in table.log10_probs
    ]
    if not all(part.all() for marks in listed for part in pieces(marks)):
        _back_off_unlisted(LinkedTable(table, suffixes, listed), space)
    return LinkedTable(table, suffixes, listed)


def scores_under(
    other: BackoffTable, other_ids: Int32s, linked: LinkedTable, space: Workspace
) -> Iterator[Float64s]:
    """For each order of `linked`: what the other table gives the last word of each n-gram.

    `other_ids` has the other table's id for each word of `linked`.
    """
    rows: Rows = other_ids
    log10 = spill.read(other.log10_probs[0])[other_ids].astype(float)
    yield log10
    for n, level in enumerate(linked.table.levels[1:], 1):
        log10 = windows.take(log10, linked.suffixes[n], space)
        if n < other.order:
            weights = windows.take(other.log10_backoffs[n - 1], rows, space)
            rows = windows.extend(rows, level, other_ids, other.levels[n], space)
            listed = windows.take(other.log10_probs[n], rows, space)
            space.each(partial(_listed_or_backed_off, rows, listed, weights, log10), level.parts())
            del weights, listed
        yield log10


def weighted_sums(linked: LinkedTable, weights: Float64s | Bools) -> Iterator[Float64s]:
    """Σ weights[w] · P(w | h), for the empty context, and then for the rows of each lower level.

    sum(h) = Σ P(w | h) + backoff(h) · (sum(h') − Σ P(w | h')), over the listed words w, weighted
    """
    table = linked.table
    lower = 10 ** table.log10_probs[0].astype(float) * weights
    yield (sums := np.array([lower.sum()]))
    for n, level in enumerate(table.levels[1:], 1):
        probs = 10 ** table.log10_probs[n].astype(float) * weights.take(level.words)
        rest = sums[linked.suffixes[n - 1]] - level.sum_by_context(lower[linked.suffixes[n]])
        backoffs = 10 ** np.minimum(table.log10_backoffs[n - 1].astype(float), 99)
        sums, lower = level.sum_by_context(probs) + backoffs * np.maximum(rest, 0), probs
        yield sums


def worst_sum(vocabulary: Vocabulary, linked: LinkedTable) -> tuple[float, Int32s]:
    """Over every listed context: the total of P(w | h) that is furthest from one, and that h."""
    levels, sums = linked.table.levels, weighted_sums(linked, vocabulary.predictable)
    worst, context = float(next(sums)[0]), np.empty(0, np.int32)
    for n, totals in enumerate(sums, 1):
        errors = abs(totals - 1) * (levels[n - 1].words != EOS)  # Nothing follows </s>.
        if errors.max(initial=0) > abs(worst - 1):
            row = np.array([errors.argmax()])
            worst, context = float(totals[row[0]]), spell(levels[:n], row)[0]
    return worst, context


def _listed_or_backed_off(
    rows: Rows, listed: Float32s, weights: Float32s, log10: Float64s, part: Part
) -> None:
    """`log10` comes with the values of the suffixes, and is changed in place."""
    lower = part.spread(spill.read(weights, part.parents)) + spill.read(log10, part.rows)
    scores = np.where(spill.read(rows, part.rows) == ABSENT, lower, spill.read(listed, part.rows))
    spill.write(log10, part.rows.start, scores)


def find_suffixes(levels: Sequence[Level], space: Workspace) -> list[Rows]:
    """For each n-gram, its row in the level below without its first word, or `ABSENT`."""
    suffixes: list[Rows] = [np.zeros(len(levels[0]), np.int32)]
    for below, level in pairwise(levels):
        contexts = windows.spread(level, suffixes[-1], space)
        suffixes.append(windows.find(below, contexts, level.words, space))
    return suffixes


def _lacking(table: BackoffTable, suffixes: list[Rows], space: Workspace) -> BackoffTable:
    """A trie with every suffix that the table lacks, and NaN for each probability."""
    count = sum(int((part == ABSENT).sum()) for links in suffixes for part in pieces(links))
    step = f"adding the {count:,} suffixes that the model does not list"
    space.warn_if_over(count * table.order * _BYTES_PER_LACKING_WORD, step)
    listings = [np.empty((0, table.order), np.int32)]
    for n in reversed(range(1, table.order)):
        lost = [
            spell_branch(branch)[spill.read(suffixes[n], branch[-1].rows) == ABSENT]
            for branch in branches(table.levels[: n + 1])
        ]
        # A suffix's own suffixes may be lacking too.
        listings.insert(0, np.unique(np.concatenate([*lost, listings[0]])[:, 1:], axis=0))
    levels = trie_of(len(table.levels[0]), listings)[0]
    probs = [np.full(len(level), np.nan, np.float32) for level in levels]
    return BackoffTable(levels, probs, [np.zeros_like(column) for column in probs[:-1]])


def _is_number(values: Float32s, rows: slice) -> Bools:
    return ~np.isnan(spill.read(values, rows))


def _back_off_unlisted(linked: LinkedTable, space: Workspace) -> None:
    table = linked.table
    log10 = spill.read(table.log10_probs[0]).astype(float)
    for n, level in enumerate(table.levels[1:], 1):
        log10, probs = windows.take(log10, linked.suffixes[n], space), table.log10_probs[n]
        for part in level.parts():
            weights = part.spread(spill.read(table.log10_backoffs[n - 1], part.parents))
            lower = np.minimum(weights + spill.read(log10, part.rows), 0)
            scores = np.where(_is_number(probs, part.rows), spill.read(probs, part.rows), lower)
            spill.write(log10, part.rows.start, scores)
            spill.write(probs, part.rows.start, scores)
