"""Pruning to a size, with new probabilities for the n-grams that stay.

Entropy pruning keeps the old ones. But a Kneser-Ney model's lower orders suit only the words that
its higher orders lack, and after pruning those are other words. So the n-grams go in several
rounds, and after each, the rest get the probabilities under which the old model's own text is
likeliest. That makes the relative entropy from the old model least.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lm.ngram.editing.expected_counts import ExpectedCounts, exposure
from lm.ngram.editing.selection import Selection
from lm.ngram.estimation.backoff_weights import DEFAULTS, TableBuilder
from lm.ngram.trie import windows
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Part
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float64s
from lm.text.vocabulary import Vocabulary

_EXCESSES = 16, 6, 3, 2, 1.5, 1.25, 1.1, 1.03, 1
"""How many times the wanted number of n-grams each round leaves."""
_ITERATIONS, _LAST_ITERATIONS = 2, 5
_PRIOR, _LEAST_PRIOR = 1e-6, 1e-15
"""So much of what reaches a context follows its old probabilities, in case nothing else does."""
_LEAST_MASS = 1e-7  # The old probabilities have no more digits.
_TINY = 1e-300


def refitted(
    vocabulary: Vocabulary, counts: ExpectedCounts, size: int, order: int | None = None
) -> BackoffTable:
    """With at most `size` n-grams above the unigrams, and none above `order`."""
    if order and order < len(counts.levels):
        counts = _fitted(_up_to(counts, order), _ITERATIONS)
    for excess in _EXCESSES:
        if counts.size > (wanted := math.floor(excess * size)):
            selection = Selection(_losses(counts), counts.levels, counts.suffixes, counts.space)
            counts = _fitted(counts.keeping(selection.best(wanted)), _ITERATIONS)
    counts = _fitted(counts, _LAST_ITERATIONS)
    builder = TableBuilder(vocabulary, len(counts.levels), DEFAULTS, counts.space)
    for level, suffixes, probs in zip(counts.levels, counts.suffixes, counts.probs, strict=True):
        listed = counts.space.filled(len(level), bool, _all)
        builder.add_existing(level, suffixes, partial(_of_rows, probs), listed)
    return builder.finish()


def _all(rows: slice) -> Bools:
    return np.ones(rows.stop - rows.start, bool)


def _of_rows(values: Any, part: Part) -> Float64s:
    return spill.read(values, part.rows).astype(float)


def _up_to(counts: ExpectedCounts, order: int) -> ExpectedCounts:
    space = counts.space
    kept = [
        space.filled(len(level), bool, _all) if n < order else space.zeros(len(level), bool)
        for n, level in enumerate(counts.levels[1:], 1)
    ]
    counts = counts.keeping(kept)
    histories = counts.histories[: order + 1]  # Those at the new top order are now at its suffixes.
    histories[-2] = counts.plus_suffixes(histories[-2], order - 1, histories[-1])
    lists = counts.levels, counts.suffixes, counts.uses, histories, counts.probs
    return ExpectedCounts(*(each[:order] for each in lists), space)  # type: ignore[arg-type, call-arg]


def _backoff_counts(counts: ExpectedCounts) -> Iterator[tuple[int, Float64s, Float64s]]:
    """From the top level down, for each context: how much reaches it, and how much backs off."""
    space, leaving = counts.space, None
    for n, level in reversed(list(enumerate(counts.levels))):
        reaching = counts.histories[n]
        if leaving is not None:
            reaching = counts.plus_suffixes(reaching, n, leaving)
        used = windows.sum_by_context(level, counts.uses[n], space)
        leaving = windows.combine(
            space, float, lambda a, b: np.maximum(a - b, _LEAST_MASS * a), reaching, used
        )
        yield n, reaching, leaving


def _fitted(counts: ExpectedCounts, iterations: int) -> ExpectedCounts:
    """Each context's probabilities depend only on the counts, so the levels are fitted apart.

    A history that backs off from g chooses among the words that g does not list. That is Luce's
    choice model, whose likelihood each step of minorize-maximize raises:

        P(w | h) ∝ uses(h w) / (histories(h) + Σ leaving(g) / room(g))

    The sum is over the longer contexts g that do not list w, and room(g) is what h gives all such.
    """
    space, probs, leaving_above = counts.space, counts.probs[:], None
    for n, reaching, leaving in _backoff_counts(counts):
        level, exposed, blocked = counts.levels[n], counts.histories[n], None
        for _ in range(1 if leaving_above is None else iterations):
            if leaving_above is not None:
                rates = windows.combine(
                    space, float, np.divide, leaving_above, _rooms(counts, probs, n + 1)
                )
                exposed = counts.plus_suffixes(counts.histories[n], n, rates)
                blocked = windows.add_spread(
                    counts.levels[n + 1], counts.suffixes[n + 1], rates, space
                )
            step = partial(_step, counts, n, reaching, leaving, exposed, blocked)
            probs[n] = windows.by_parts(level, float, step, space)
        leaving_above = leaving
    return replace(counts, probs=probs)


def _step(
    counts: ExpectedCounts,
    n: int,
    reaching: Float64s,
    leaving: Float64s,
    exposed: Float64s,
    blocked: Float64s | None,
    part: Part,
) -> Float64s:
    old = _of_rows(counts.probs[n], part)
    prior = _PRIOR * spill.read(reaching, part.parents) + _LEAST_PRIOR
    probs = spill.read(counts.uses[n], part.rows) + part.spread(prior) * old
    probs /= exposure(part, counts.histories[n], exposed, blocked) + part.spread(prior)
    left = spill.read(leaving, part.parents) + prior * np.maximum(1 - part.sum_by_context(old), 0)
    left *= bool(n) / (spill.read(exposed, part.parents) + prior)
    return probs / part.spread(part.sum_by_context(probs) + left + _TINY)


def _rooms(counts: ExpectedCounts, probs: list[Any], n: int) -> Float64s:
    """For each context of level `n`: what the shorter context gives the words that it lacks."""
    lower = windows.take(probs[n - 1], counts.suffixes[n], counts.space)
    taken = windows.sum_by_context(counts.levels[n], lower, counts.space)
    return windows.combine(
        counts.space, float, lambda mass: np.maximum(1 - mass, _LEAST_MASS), taken
    )


def _losses(counts: ExpectedCounts) -> list[Float64s]:
    """From the bigrams up: by how much the log likelihood falls without each row.

    A row can go only after all that end with it, so it is judged with their uses as well.
    """
    losses, space, uses = list[Float64s](), counts.space, counts.uses[-1]
    for n, _, leaving in _backoff_counts(counts):
        if n:
            lower = windows.take(counts.probs[n - 1], counts.suffixes[n], space)
            lower_uses = windows.take(counts.uses[n - 1], counts.suffixes[n], space)
            loss = partial(_loss, uses, leaving, lower, lower_uses)
            losses.insert(0, windows.by_parts(counts.levels[n], float, loss, space))
            uses = counts.plus_suffixes(counts.uses[n - 1], n, uses)
    return losses


def _loss(
    all_uses: Float64s, leaving: Float64s, lower: Any, lower_uses: Float64s, part: Part
) -> Float64s:
    """Without `h w`, the context h gets a new backoff weight, and the suffix a new probability."""
    uses, suffix_uses = spill.read(all_uses, part.rows), spill.read(lower_uses, part.rows)
    backing_off = part.spread(spill.read(leaving, part.parents)) + _TINY
    total = part.spread(part.sum_by_context(uses)) + backing_off
    p, left, q = uses / total, backing_off / total, _of_rows(lower, part) + _TINY
    room = part.spread(np.maximum(1 - part.sum_by_context(q), _LEAST_MASS))
    new_q = q
    for _ in range(2):
        new_q = (uses + suffix_uses) / (
            (uses + backing_off) / (room + new_q) + suffix_uses / q + _TINY
        ) + _TINY
    weight = (left + p) / (room + new_q)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore", under="ignore"):
        loss = uses * np.log(p / (weight * new_q)) + backing_off * np.log(left / (room * weight))
        loss += suffix_uses * (np.log(q / new_q) + new_q / q - 1)
    return np.fmax(loss, 0)
