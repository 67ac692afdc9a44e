"""The one estimator: from counts to a backoff table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lm.errors import LMError, warn
from lm.ngram.counting.order import Order, counts_of_counts
from lm.ngram.estimation.backoff_weights import OURS, Rules, TableBuilder, Weighted, back_off
from lm.ngram.estimation.discounts import Parameters, katz_ratios
from lm.ngram.estimation.options import Step
from lm.ngram.estimation.smoothing import METHODS, Seen
from lm.ngram.estimation.suffix_links import count_links
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level, Part, gather, rows_starting_with
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float64s, Integers
from lm.runtime.workspace import Workspace, slices
from lm.text.vocabulary import BOS, UNK, Vocabulary

STUPID_BACKOFF_FACTOR = 0.4

_MAX_EXTRA_COUNT = 10_000  # Enough to free 3e-6 of the mass of 2^31 tokens.


@dataclass(frozen=True)
class _Events:
    """One order, with the counts that its method uses."""

    n: int
    order: Order
    predictable: Bools
    """By word."""
    allowed: Bools | None
    """By row, the n-grams that a closed model may have."""

    def counts(self, rows: slice) -> Integers:
        words = spill.read(self.order.level.words, rows)
        return spill.read(self.order.counts, rows) * gather(self.predictable, words)

    def seen(self, part: Part) -> Seen:
        counts = self.counts(part.rows)
        if self.allowed is not None:
            counts *= spill.read(self.allowed, part.rows)
        return Seen(part, counts, int(np.count_nonzero(self.predictable)))

    def counts_of_counts(self, highest: int, space: Workspace) -> list[int]:
        parts = slices(len(self.order.level))
        each = space.map(lambda rows: counts_of_counts(self.counts(rows), highest), parts)
        return sum(each, np.zeros(highest + 1, np.int64)).tolist()


def estimate(
    vocabulary: Vocabulary,
    orders: list[Order],
    steps: Sequence[Step],
    rules: Rules = OURS,
    space: Workspace | None = None,
) -> tuple[BackoffTable, list[Parameters]]:
    """Also gives each order's parameters. Empties `orders` as it goes, to free memory."""
    space = space or Workspace()
    builder, used, fell_back = TableBuilder(vocabulary, len(steps), rules, space), [], []
    for step, events in zip(steps, _events(vocabulary, orders, steps, space), strict=True):
        parameters = _parameters(step, events, rules, space)
        if parameters is None:
            parameters = METHODS[step.smoothing].fallback
            if rules.srilm or events.counts_of_counts(0, space)[0] < len(events.order.level):
                fell_back.append(events.n)
        used.append(parameters)
        weigh = partial(_smoothed, events, step, parameters, rules)
        if step.smoothing == "stupid-backoff":
            weigh = partial(_stupid, events, step)
        builder.add(events.order.level, events.order.suffixes, weigh)
    if fell_back:
        _report_fallback(fell_back, steps[fell_back[0] - 1].smoothing, rules)

    table = builder.finish()
    if steps[0].smoothing == "stupid-backoff":
        table = replace(table, log10_unlisted_backoff=float(np.log10(STUPID_BACKOFF_FACTOR)))
    return table, used


def _events(
    vocabulary: Vocabulary, orders: list[Order], steps: Sequence[Step], space: Workspace
) -> Iterator[_Events]:
    """Below the top order, Kneser-Ney counts the distinct words that precede an n-gram. Nothing
    precedes `<s>`, so an n-gram that starts with it keeps its plain count.
    """
    openings = rows_starting_with([order.level for order in orders], BOS)
    allowed = np.ones(1, bool) if vocabulary.closed else None
    for n, (step, opening) in enumerate(zip(steps, openings, strict=True), 1):
        this = orders.pop(0)
        if orders and METHODS[step.smoothing].continuation_counts:
            links, live = orders[0].suffixes, orders[0].counts
            counts = count_links(links, live, len(this.level), this.counts.dtype, space)
            for rows in slices(opening.stop - opening.start):
                spill.write(counts[opening], rows.start, spill.read(this.counts[opening], rows))
            this = replace(this, counts=counts)
            del links, live, counts
        if allowed is not None:
            allowed = _without_unk(this.level, allowed, space)
        yield _Events(n, this, vocabulary.predictable, allowed)


def _without_unk(level: Level, contexts: Bools, space: Workspace) -> Bools:
    marks = space.zeros(len(level), np.bool_)
    for part in level.parts():
        inherited = part.spread(spill.read(contexts, part.parents))
        spill.write(marks, part.rows.start, inherited & (part.words != UNK))
    return marks


def _parameters(step: Step, events: _Events, rules: Rules, space: Workspace) -> Parameters | None:
    """None if the counts do not determine them."""
    method = METHODS[step.smoothing]
    if step.smoothing == "good-turing":
        k = int(step.value or 0)
        return katz_ratios(events.counts_of_counts(k + 1, space), k, allow_above_one=rules.srilm)
    if step.value is not None:
        return (step.value,)
    if method.estimate is None:
        return ()
    n = events.counts_of_counts(4, space)
    return (
        None if rules.srilm and step.smoothing == "modified-kn" and not n[4] else method.estimate(n)
    )


def _smoothed(
    events: _Events, step: Step, parameters: Parameters, rules: Rules, part: Part, lower: Float64s
) -> Weighted:
    """Backoff form: P(w | h) = kept. Interpolated: P(w | h) = kept + left_over(h) · P(w | h')."""
    seen, keep = events.seen(part), METHODS[step.smoothing].keep
    kept = probs = keep(seen, parameters)
    listed = seen.c >= step.cutoff
    if rules.srilm or not step.interpolate:
        listed &= kept > 0
    if step.interpolate:
        left_over = np.maximum(1 - part.sum_by_context(kept), 0)
        probs = kept + part.spread(left_over) * lower
        if step.cutoff == 1 and not rules.srilm:  # Then the weight's formula reduces to this.
            return Weighted(probs, listed, left_over)

    undiscounted = step.smoothing == "good-turing" and not parameters and step.cutoff == 1
    zeros = step.smoothing == "mle" or (rules.srilm and undiscounted)
    if not zeros and (rules.srilm or not step.interpolate):
        # A context with nothing left for unseen words is redone: without interpolation, and then
        # as if it had been seen once more.
        has_unseen = part.sum_by_context(seen.c > 0) < seen.V
        for extra in range(_MAX_EXTRA_COUNT):
            spent = has_unseen & (part.sum_by_context(probs * listed) > 1 - rules.negligible)
            if not spent.any():
                break
            redone = keep(replace(seen, extra=extra), parameters)
            probs = np.where(part.spread(spent), redone, probs)
    return back_off(part, probs, listed, lower, rules, unigrams=events.n == 1, zeros=zeros)


def _stupid(events: _Events, step: Step, part: Part, lower: Float64s) -> Weighted:
    """Relative frequencies and one fixed weight. An unseen word is a step below a singleton."""
    seen = events.seen(part)
    listed = seen.c >= step.cutoff
    lower = events.predictable / seen.T if events.n == 1 else lower
    scores = np.where(listed, METHODS[step.smoothing].keep(seen, ()), STUPID_BACKOFF_FACTOR * lower)
    return Weighted(scores, listed, np.full(part.context_count, STUPID_BACKOFF_FACTOR))


def _report_fallback(orders: list[int], smoothing: str, rules: Rules) -> None:
    name = "absolute" if smoothing == "absolute" else "Kneser-Ney"
    problem = (
        f"{name} discounts cannot be estimated for order {', '.join(map(str, orders))} "
        "(the text is small or repetitive, or its vocabulary is limited)"
    )
    if rules.srilm:
        raise LMError(f"{problem}; use -wbdiscount{orders[0]}, or `lm build`, which falls back")
    fallback = ", ".join(map(str, METHODS[smoothing].fallback))
    warn(f"{problem}; using the fallback discounts {fallback}")
