"""Where SRILM's estimates differ from the textbook's, as its published models show."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from lm.errors import LMError
from lm.ngram.counting.counts import Counts
from lm.ngram.estimation.backoff_weights import Conventions, Weighted, back_off
from lm.ngram.estimation.discounts import Parameters, katz_ratios
from lm.ngram.estimation.estimator import (
    Events,
    Smoothed,
    estimate_with,
    events_of,
    find_parameters,
    interpolate,
    leaving_room,
    no_discounts,
)
from lm.ngram.estimation.logarithms import as_log10
from lm.ngram.estimation.options import Step
from lm.ngram.estimation.smoothing import METHODS
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Part
from lm.runtime.kernels import Float64s
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import Vocabulary

SRILMS = Conventions(
    negligible=3e-6,
    least_left=0,
    rounded=lambda probs: 10 ** as_log10(probs).astype(float),  # It stores float32 logs.
    keeps_suffixes=False,
    proper_unigrams=lambda probs, _: (probs, probs > 0),
)


def estimate(
    vocabulary: Vocabulary, counts: Counts, steps: Sequence[Step], fixed: Mapping[int, Parameters]
) -> tuple[BackoffTable, list[Parameters]]:
    """`fixed` has the discounts of any orders for which they are not to be estimated."""
    undetermined = []

    def smooth(step: Step, events: Events) -> Smoothed:
        parameters = fixed.get(events.n)
        if parameters is None and (parameters := _parameters(step, events, counts.space)) is None:
            undetermined.append(events.n)
            parameters = METHODS[step.smoothing].fallback
        return Smoothed(parameters, partial(_weigh, events, step, parameters))

    estimated = estimate_with(smooth, SRILMS, vocabulary, counts.orders, steps, counts.space)
    if undetermined:
        raise _undetermined(steps, undetermined)
    return estimated


def discounts(
    vocabulary: Vocabulary,
    counts: Counts,
    steps: Sequence[Step],
    wanted: Collection[int],
    *,
    from_plain_counts: bool,
) -> dict[int, Parameters]:
    """The discounts of the `wanted` orders, without estimating a model."""
    counting = [replace(step, smoothing="mle") for step in steps] if from_plain_counts else steps
    by_order = {
        events.n: _parameters(steps[events.n - 1], events, counts.space)
        for events in (
            events_of(vocabulary, [*counts.orders], counting, counts.space) if wanted else ()
        )
        if events.n in wanted
    }
    if undetermined := [n for n, parameters in by_order.items() if parameters is None]:
        raise _undetermined(steps, undetermined)
    return {n: parameters for n, parameters in by_order.items() if parameters is not None}


def _undetermined(steps: Sequence[Step], orders: list[int]) -> LMError:
    problem = no_discounts(steps[orders[0] - 1].smoothing, orders)
    return LMError(f"{problem}; use -wbdiscount{orders[0]}, or `lm build`, which falls back")


def _parameters(step: Step, events: Events, space: Workspace) -> Parameters | None:
    """A Good-Turing ratio may be above 1, and modified Kneser-Ney needs a count of 4."""
    if step.smoothing == "good-turing":
        k = int(step.value or 0)
        return katz_ratios(events.counts_of_counts(k + 1, space), k)
    if step.smoothing == "modified-kn" and not events.counts_of_counts(4, space)[4]:
        return None
    return find_parameters(step, events, space)


def _weigh(
    events: Events, step: Step, parameters: Parameters, part: Part, lower: Float64s
) -> Weighted:
    """An interpolated order is listed, and is given room for unseen words, like a backoff one."""
    seen = events.seen(part)
    kept = METHODS[step.smoothing].keep(seen, parameters)
    listed = (seen.c >= step.cutoff) & (kept > 0)
    probs = interpolate(part, kept, lower)[0] if step.interpolate else kept
    undiscounted = step.smoothing == "good-turing" and not parameters and step.cutoff == 1
    if step.smoothing != "mle" and not undiscounted:
        probs = leaving_room(seen, step, parameters, probs, listed, SRILMS.negligible)
    return back_off(part, probs, listed, lower, SRILMS, unigrams=events.n == 1)
