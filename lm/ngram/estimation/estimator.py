"""The one estimator: from counts to a backoff table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lm.errors import warn
from lm.ngram.counting.order import Order, counts_of_counts
from lm.ngram.estimation.backoff_weights import (
    DEFAULTS,
    Conventions,
    TableBuilder,
    Weighted,
    back_off,
)
from lm.ngram.estimation.discounts import Parameters, katz_ratios
from lm.ngram.estimation.options import Step
from lm.ngram.estimation.rare_words import KeptWords, frequent_words, with_only
from lm.ngram.estimation.smoothing import METHODS, Seen
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level, Part, gather, rows_starting_with
from lm.ngram.trie.windows import count_links
from lm.runtime import spill
from lm.runtime.allocator import release
from lm.runtime.kernels import Bools, Float64s, Integers
from lm.runtime.workspace import Workspace, slices
from lm.text.vocabulary import BOS, UNK, Vocabulary

STUPID_BACKOFF_FACTOR = 0.4

_MAX_EXTRA_COUNT = 10_000  # Enough to free 3e-6 of the mass of 2^31 tokens.


@dataclass(frozen=True)
class Events:
    """One order, with the counts that its method uses."""

    n: int
    order: Order
    predictable: Bools
    """By word."""
    allowed: Bools | None
    """By row, the n-grams that a closed model may have."""
    unpruned: Bools | None = None
    """By row. A pruned n-gram is counted like any other, but keeps no probability."""

    def counts(self, rows: slice) -> Integers:
        words = spill.read(self.order.level.words, rows)
        return spill.read(self.order.counts, rows) * gather(self.predictable, words)

    def seen(self, part: Part) -> Seen:
        counts = self.counts(part.rows)
        if self.allowed is not None:
            counts *= spill.read(self.allowed, part.rows)
        return Seen(part, counts, int(np.count_nonzero(self.predictable)))

    def listed(self, part: Part, seen: Seen, cutoff: int) -> Bools:
        listed = np.greater_equal(seen.c, cutoff)
        return listed if self.unpruned is None else listed & spill.read(self.unpruned, part.rows)

    def counts_of_counts(self, highest: int, space: Workspace) -> list[int]:
        parts = slices(len(self.order.level))
        each = space.map(lambda rows: counts_of_counts(self.counts(rows), highest), parts)
        return sum(each, np.zeros(highest + 2, np.int64)).tolist()


class Smoothed(NamedTuple):
    """How one order is to be estimated."""

    parameters: Parameters
    weigh: Callable[[Part, Float64s], Weighted]
    """Takes some contexts, and P(w | h') for their n-grams."""


def estimate(
    vocabulary: Vocabulary, orders: list[Order], steps: Sequence[Step], space: Workspace
) -> tuple[Vocabulary, BackoffTable, list[Parameters]]:
    """The words that pruning leaves, the table, and each order's parameters.

    It empties `orders` as it goes, to free memory.
    """
    fell_back, words = [], KeptWords.of(vocabulary, frequent_words(orders[0], steps[0].prune))

    def smooth(step: Step, events: Events) -> Smoothed:
        parameters, is_fallback = parameters_or_fallback(step, _tally(step, events, space))
        if is_fallback:
            fell_back.append(events.n)
        return Smoothed(parameters, weigher(step, events, parameters))

    table, used = estimate_with(smooth, DEFAULTS, vocabulary, orders, steps, space, words)
    warn_of_fallback(steps, fell_back)
    table = replace(table, log10_unlisted_backoff=log10_unlisted_backoff(steps))
    return *with_only(words.marks, vocabulary, table), used


def weigher(
    step: Step, events: Events, parameters: Parameters
) -> Callable[[Part, Float64s], Weighted]:
    if step.smoothing == "stupid-backoff":
        return partial(_stupid, events, step)
    form = interpolated_form if step.interpolate else _backoff_form
    return partial(form, events, step, parameters)


def warn_of_fallback(steps: Sequence[Step], orders: list[int]) -> None:
    if orders:
        smoothing = steps[orders[0] - 1].smoothing
        fallback = ", ".join(map(str, METHODS[smoothing].fallback))
        warn(f"{no_discounts(smoothing, orders)}; using the fallback discounts {fallback}")


def log10_unlisted_backoff(steps: Sequence[Step]) -> float:
    return float(np.log10(STUPID_BACKOFF_FACTOR)) if steps[0].smoothing == "stupid-backoff" else 0.0


def notes_of(
    steps: Sequence[Step], parameters: Sequence[Parameters], weights: list[float] | None = None
) -> dict[str, Any]:
    """How a model was made, for `lm info`. `weights` are any learnt Jelinek-Mercer weights."""
    notes: dict[str, Any] = {"smoothing": steps[0].smoothing, "interpolated": steps[0].interpolate}
    if weights:
        notes["order_weights"] = weights
    if METHODS[steps[0].smoothing].estimate or steps[0].smoothing == "good-turing":
        notes["discounts"] = [list(values) for values in parameters]
    if any(step.cutoff > 1 for step in steps):
        notes["cutoffs"] = [int(step.cutoff) for step in steps]
    if steps[-1].prune:
        notes["prune"] = [int(step.prune) for step in steps]
    return notes


def estimate_with(
    smooth: Callable[[Step, Events], Smoothed],
    conventions: Conventions,
    vocabulary: Vocabulary,
    orders: list[Order],
    steps: Sequence[Step],
    space: Workspace,
    words: KeptWords | None = None,
) -> tuple[BackoffTable, list[Parameters]]:
    """Estimate from the unigrams up, since each order backs off to the one below."""
    marks, base = words or (None, None)
    builder, used = TableBuilder(vocabulary, len(steps), conventions, space, base), []
    for step, events in zip(steps, events_of(vocabulary, orders, steps, space, marks), strict=True):
        parameters, weigh = smooth(step, events)
        used.append(parameters)
        release()
        builder.add(events.order.level, events.order.suffixes, weigh)
    return builder.finish(), used


def events_of(
    vocabulary: Vocabulary,
    orders: list[Order],
    steps: Sequence[Step],
    space: Workspace,
    kept_words: Bools | None = None,
) -> Iterator[Events]:
    """Below the top order, Kneser-Ney counts the distinct words that precede an n-gram. Nothing
    precedes `<s>`, so an n-gram that starts with it keeps its plain count.
    """
    levels = [order.level for order in orders]
    allowed, kept = allowed_ngrams(vocabulary, levels, space), _made_of(kept_words, levels, space)
    openings = rows_starting_with(levels, BOS)
    for n, (step, opening) in enumerate(zip(steps, openings, strict=True), 1):
        this, unpruned = orders.pop(0), next(kept)
        if n > 1 and step.prune:
            unpruned = _more_often_than(step.prune, this, unpruned, space)
        if orders and METHODS[step.smoothing].continuation_counts:
            links, live = orders[0].suffixes, orders[0].counts
            counts = count_links(links, live, len(this.level), this.counts.dtype, space)
            for rows in slices(opening.stop - opening.start):
                spill.write(counts[opening], rows.start, spill.read(this.counts[opening], rows))
            this = replace(this, counts=counts)
            del links, live, counts
        yield Events(n, this, vocabulary.predictable, next(allowed), unpruned)


def _more_often_than(threshold: int, order: Order, among: Bools | None, space: Workspace) -> Bools:
    def marks(rows: slice) -> Bools:
        is_frequent = spill.read(order.counts, rows) > threshold
        return is_frequent if among is None else is_frequent & spill.read(among, rows)

    return space.filled(len(order.level), bool, marks)


def allowed_ngrams(
    vocabulary: Vocabulary, levels: Sequence[Level], space: Workspace
) -> Iterator[Bools | None]:
    """For each order, marks the n-grams that a closed model may have. None for an open model."""
    not_unk = np.arange(vocabulary.id_count) != UNK
    return _made_of(not_unk if vocabulary.closed else None, levels, space)


def _made_of(
    words: Bools | None, levels: Sequence[Level], space: Workspace
) -> Iterator[Bools | None]:
    """For each order, marks the n-grams whose words are all marked. None stands for all."""
    if words is None or words.all():
        yield from [None] * len(levels)
        return
    marks = np.ones(1, bool)
    for level in levels:
        contexts, marks = marks, space.zeros(len(level), np.bool_)
        for part in level.parts():
            inherited = part.spread(spill.read(contexts, part.parents))
            spill.write(marks, part.rows.start, inherited & gather(words, part.words))
        del contexts
        yield marks


def highest_count(step: Step) -> int:
    """The highest count whose frequency the step's parameters depend on, or 0 if none does."""
    if step.smoothing == "good-turing":
        return int(step.value or 0) + 1
    return 4 if step.value is None and METHODS[step.smoothing].estimate else 0


def _tally(step: Step, events: Events, space: Workspace) -> list[int]:
    return events.counts_of_counts(highest, space) if (highest := highest_count(step)) else []


def find_parameters(step: Step, events: Events, space: Workspace) -> Parameters | None:
    """None if the counts do not determine them."""
    return _parameters(step, _tally(step, events, space))


def parameters_or_fallback(step: Step, tally: Sequence[int]) -> tuple[Parameters, bool]:
    """An order's parameters, and whether they are the fallback for one that has n-grams."""
    if (parameters := _parameters(step, tally)) is not None:
        return parameters, False
    return METHODS[step.smoothing].fallback, any(tally[1:])


def _parameters(step: Step, tally: Sequence[int]) -> Parameters | None:
    """`tally` has the counts of counts."""
    method = METHODS[step.smoothing]
    if step.smoothing == "good-turing":
        return tuple(min(d, 1.0) for d in katz_ratios(tally, int(step.value or 0)))
    if step.value is not None:
        return (step.value,)
    return () if method.estimate is None else method.estimate(tally)


def interpolated_form(
    events: Events, step: Step, parameters: Parameters, part: Part, lower: Float64s
) -> Weighted:
    seen = events.seen(part)
    kept = METHODS[step.smoothing].keep(seen, parameters)
    if events.unpruned is not None:
        kept = kept * spill.read(events.unpruned, part.rows)
    probs, left_over = interpolate(part, kept, lower)
    listed = events.listed(part, seen, step.cutoff)
    if step.cutoff == 1:  # Then the formula for the backoff weight reduces to this.
        return Weighted(probs, listed, left_over)
    return back_off(part, probs, listed, lower, DEFAULTS, unigrams=events.n == 1)


def interpolate(part: Part, kept: Float64s, lower: Float64s) -> tuple[Float64s, Float64s]:
    """P(w | h) = kept + left_over(h) · P(w | h'). Also gives each context's left_over."""
    left_over = np.maximum(1 - part.sum_by_context(kept), 0)
    return kept + part.spread(left_over) * lower, left_over


def _backoff_form(
    events: Events, step: Step, parameters: Parameters, part: Part, lower: Float64s
) -> Weighted:
    """P(w | h) = kept, and only the unlisted words share what is left."""
    seen, zeros = events.seen(part), step.smoothing == "mle"
    probs = METHODS[step.smoothing].keep(seen, parameters)
    listed = events.listed(part, seen, step.cutoff) & (probs > 0)
    if not zeros:
        probs = leaving_room(seen, step, parameters, probs, listed, DEFAULTS.negligible)
    return back_off(part, probs, listed, lower, DEFAULTS, unigrams=events.n == 1, zeros=zeros)


def leaving_room(
    seen: Seen, step: Step, parameters: Parameters, probs: Float64s, listed: Bools, least: float
) -> Float64s:
    """A context that leaves under `least` for its unseen words is estimated again, in the backoff
    form, as if it had been seen once more each time.
    """
    part = seen.level
    has_unseen = part.sum_by_context(seen.c > 0) < seen.V
    for extra in range(_MAX_EXTRA_COUNT):
        spent = has_unseen & (part.sum_by_context(probs * listed) > 1 - least)
        if not spent.any():
            break
        redone = METHODS[step.smoothing].keep(replace(seen, extra=extra), parameters)
        probs = np.where(part.spread(spent), redone, probs)
    return probs


def _stupid(events: Events, step: Step, part: Part, lower: Float64s) -> Weighted:
    """Relative frequencies and one fixed weight. An unseen word gets that weight times 1 / T."""
    seen = events.seen(part)
    listed = events.listed(part, seen, step.cutoff)
    lower = events.predictable / seen.T if events.n == 1 else lower
    scores = np.where(listed, METHODS[step.smoothing].keep(seen, ()), STUPID_BACKOFF_FACTOR * lower)
    return Weighted(scores, listed, np.full(part.context_count, STUPID_BACKOFF_FACTOR))


def no_discounts(smoothing: str, orders: list[int]) -> str:
    return (
        f"{'absolute' if smoothing == 'absolute' else 'Kneser-Ney'} discounts cannot be estimated "
        f"for order {', '.join(map(str, orders))} (the text is small or repetitive, or its "
        "vocabulary is limited)"
    )
