"""Where `lmplz`'s estimates differ from the textbook's, as its models show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lm.compat.kenlm_tools.flags import AbortError
from lm.ngram.counting.order import Order
from lm.ngram.estimation.backoff_weights import DEFAULTS
from lm.ngram.estimation.discounts import Parameters, chen_goodman
from lm.ngram.estimation.estimator import Events, Smoothed, estimate_with, interpolated_form
from lm.ngram.estimation.options import Step
from lm.ngram.estimation.rare_words import KeptWords, frequent_words, with_only
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.links import link
from lm.runtime import spill
from lm.runtime.kernels import Bools
from lm.runtime.workspace import Workspace, slices
from lm.text.vocabulary import BOS, UNK, Vocabulary


@dataclass(frozen=True)
class LmplzSettings:
    steps: Sequence[Step]
    fallback: Parameters | None
    """The discounts of an order whose counts do not determine them."""
    interpolates_unigrams: bool
    """If not, `<unk>` gets all the mass that discounting takes from the unigrams."""
    least_vocabulary: int


class Estimated(NamedTuple):
    vocabulary: Vocabulary
    table: BackoffTable
    discounts: list[Parameters]
    fell_back: list[int]
    """The orders that used the fallback discounts."""


def estimate(
    vocabulary: Vocabulary,
    orders: list[Order],
    allowed: Bools,
    settings: LmplzSettings,
    space: Workspace,
) -> Estimated:
    """Words must be numbered as they first occur. N-grams of those not `allowed` are pruned."""
    lasts, fell_back = _last_ngrams(orders), []

    def smooth(step: Step, events: Events) -> Smoothed:
        if (discounts := _discounts(events, lasts.get(events.n), space)) is None:
            if (discounts := settings.fallback) is None:
                raise AbortError(
                    f"lmplz: Kneser-Ney discounts cannot be estimated for order {events.n} (the "
                    "text is small or repetitive); remove duplicates, or add --discount_fallback"
                )
            fell_back.append(events.n)
        return Smoothed(discounts, partial(interpolated_form, events, step, discounts))

    words = KeptWords.of(vocabulary, allowed & frequent_words(orders[0], settings.steps[0].prune))
    if not settings.interpolates_unigrams:
        words.base[:] = np.arange(len(words.base)) == UNK
    np.minimum(words.base, 1 / max(1, settings.least_vocabulary), out=words.base)
    table, used = estimate_with(smooth, DEFAULTS, vocabulary, orders, settings.steps, space, words)
    vocabulary, table = with_only(words.marks, vocabulary, table)
    spill.write(table.log10_probs[0], BOS, np.zeros(1, np.float32))
    return Estimated(vocabulary, table, used, fell_back)


def _last_ngrams(orders: Sequence[Order]) -> dict[int, tuple[int, int]]:
    """By order, below the top: the row and the plain count of the n-gram that comes last when they
    are sorted from their last word to their first.
    """
    lasts, row = {}, len(orders[0].level) - 1
    for n, order in enumerate(orders[:-1], 1):
        if n > 1:
            parts = reversed(list(slices(len(order.level))))
            hits = (r.start + np.flatnonzero(spill.read(order.suffixes, r) == row) for r in parts)
            if (row := next((int(rows[-1]) for rows in hits if len(rows)), -1)) < 0:
                break
        lasts[n] = row, spill.read(order.counts, slice(row, row + 1)).item()
    return lasts


def _discounts(events: Events, last: tuple[int, int] | None, space: Workspace) -> Parameters | None:
    """The last n-gram enters the counts of counts with its plain count. A discount may be 0."""
    n = [*events.counts_of_counts(4, space), 0]
    if last:
        row, plain = last
        n[min(events.counts(slice(row, row + 1)).item(), 5)] -= 1
        n[min(plain, 5)] += 1
    discounts = chen_goodman(list(np.array(n, np.float32)))  # Rounding decides the sign of a 0.
    return tuple(map(float, discounts)) if discounts and min(discounts) >= 0 else None


def collapsed(table: BackoffTable) -> BackoffTable:
    """One value for each n-gram, with which whole sentences score as before (Heafield et al. 2012).

    An n-gram pays the backoffs of all its suffixes at once, and gets those of its context back.
    """
    suffixes, below, probs = link(table).suffixes, np.zeros(1), []
    for n, level in enumerate(table.levels):
        backoffs = table.log10_backoffs[n] if n + 1 < table.order else 0
        paid = backoffs + (below[suffixes[n]] if n else np.zeros(len(level)))
        probs.append((table.log10_probs[n] + paid - level.spread(below)).astype(np.float32))
        below = paid
    return BackoffTable(table.levels, probs, list(map(np.zeros_like, table.log10_backoffs)))
