"""The one estimator: from counts to a backoff table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lm.errors import LMError, warn
from lm.kernels import Bools, Float64s, Integers
from lm.ngram.backoff import OURS, Rules, TableBuilder
from lm.ngram.counting import Order, counts_of_counts
from lm.ngram.recipe import Step
from lm.ngram.smoothing import METHODS, Parameters, Seen, katz_ratios
from lm.ngram.table import BackoffTable
from lm.ngram.trie import rows_starting_with, tally
from lm.text.vocabulary import BOS, UNK, Vocabulary

STUPID_BACKOFF_FACTOR = 0.4

_MAX_EXTRA_COUNT = 10_000  # Enough to free 3e-6 of the mass of 2^31 tokens.


def estimate(
    vocabulary: Vocabulary, orders: list[Order], steps: Sequence[Step], rules: Rules = OURS
) -> tuple[BackoffTable, list[Parameters]]:
    """Also gives each order's parameters. Empties `orders` as it goes, to free memory."""
    builder, predictable = TableBuilder(vocabulary, rules), vocabulary.predictable
    used, fell_back = [], []
    for n, (step, (this, allowed)) in enumerate(
        zip(steps, _events(vocabulary, orders, steps), strict=True), 1
    ):
        parameters = _parameters(step, this.counts, rules)
        if parameters is None:
            parameters = METHODS[step.smoothing].fallback
            fell_back += [n] if this.counts.any() or rules.srilm else []
        used.append(parameters)
        counts = this.counts if allowed is None else this.counts * allowed
        seen = Seen(this.level, counts, int(predictable.sum()))
        if step.smoothing == "stupid-backoff":
            _add_stupid(builder, this, seen, step, predictable if n == 1 else None)
        else:
            _add_smoothed(builder, this, seen, step, parameters, rules)
    if fell_back:
        _report_fallback(fell_back, steps[fell_back[0] - 1].smoothing, rules)

    table = builder.finish()
    if steps[0].smoothing == "stupid-backoff":
        table = replace(table, log10_unlisted_backoff=float(np.log10(STUPID_BACKOFF_FACTOR)))
    return table, used


def _events(
    vocabulary: Vocabulary, orders: list[Order], steps: Sequence[Step]
) -> Iterator[tuple[Order, Bools | None]]:
    """Each order with the counts that its method uses, and which n-grams the model may have.

    Below the top order, Kneser-Ney counts the distinct words that precede an n-gram. Nothing
    precedes `<s>`, so an n-gram that starts with it keeps its plain count.
    """
    openings = rows_starting_with([order.level for order in orders], BOS)
    allowed, predictable = np.ones(1, bool), vocabulary.predictable
    for step, opening in zip(steps, openings, strict=True):
        this = orders.pop(0)
        counts = this.counts
        if orders and METHODS[step.smoothing].continuation_counts:
            counts = tally(orders[0].suffixes[orders[0].counts > 0], len(counts))
            counts = counts.astype(this.counts.dtype, copy=False)
            counts[opening] = this.counts[opening]
        if vocabulary.closed:
            allowed = this.level.spread(allowed) & (this.level.words != UNK)
        this = replace(this, counts=counts * predictable[this.level.words])
        del counts
        yield this, allowed if vocabulary.closed else None


def _parameters(step: Step, counts: Integers, rules: Rules) -> Parameters | None:
    """None if the counts do not determine them."""
    method = METHODS[step.smoothing]
    if step.smoothing == "good-turing":
        k = int(step.value or 0)
        return katz_ratios(counts_of_counts(counts, k + 1), k, allow_above_one=rules.srilm)
    if step.value is not None:
        return (step.value,)
    if method.estimate is None:
        return ()
    n = counts_of_counts(counts, 4)
    return (
        None if rules.srilm and step.smoothing == "modified-kn" and not n[4] else method.estimate(n)
    )


def _add_smoothed(
    builder: TableBuilder, this: Order, seen: Seen, step: Step, parameters: Parameters, rules: Rules
) -> None:
    """Backoff form: P(w | h) = kept. Interpolated: P(w | h) = kept + left_over(h) · P(w | h')."""
    level, keep = this.level, METHODS[step.smoothing].keep
    kept = probs = keep(seen, parameters)
    listed = seen.c >= step.cutoff
    if rules.srilm or not step.interpolate:
        listed &= kept > 0
    if step.interpolate:
        left_over = np.maximum(1 - level.sum_by_context(kept), 0)
        probs = builder.lower(this.suffixes)
        probs *= level.spread(left_over)
        probs += kept
        if step.cutoff == 1 and not rules.srilm:  # Then the weight's formula reduces to this.
            del kept
            builder.add_with_weights(level, this.suffixes, probs, listed, left_over)
            return

    undiscounted = step.smoothing == "good-turing" and not parameters and step.cutoff == 1
    zeros = step.smoothing == "mle" or (rules.srilm and undiscounted)
    if not zeros and (rules.srilm or not step.interpolate):
        # A context with nothing left for unseen words is redone: without interpolation, and then
        # as if it had been seen once more.
        has_unseen = level.sum_by_context(seen.c > 0) < seen.V
        for extra in range(_MAX_EXTRA_COUNT):
            spent = has_unseen & (level.sum_by_context(probs * listed) > 1 - rules.negligible)
            if not spent.any():
                break
            redone = keep(replace(seen, extra=extra), parameters)
            probs = np.where(level.spread(spent), redone, probs)
    builder.add(level, this.suffixes, probs, listed, zeros=zeros)


def _add_stupid(
    builder: TableBuilder, this: Order, seen: Seen, step: Step, predictable: Bools | None
) -> None:
    """Relative frequencies and one fixed weight. An unseen word is a step below a singleton."""
    listed = seen.c >= step.cutoff
    lower = builder.lower(this.suffixes) if predictable is None else predictable / seen.T
    frequencies = METHODS[step.smoothing].keep(seen, ())
    scores: Float64s = np.where(listed, frequencies, STUPID_BACKOFF_FACTOR * lower)
    weights = np.full(len(this.level.starts) - 1, STUPID_BACKOFF_FACTOR)
    builder.add_with_weights(this.level, this.suffixes, scores, listed, weights)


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
