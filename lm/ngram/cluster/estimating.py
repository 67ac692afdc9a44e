"""The estimator's steps on one partition, and the messages between partitions.

A message has an entry for each n-gram whose suffix the other partition holds, in the order of the
rows of the one that has the n-grams. So only the first message has to contain words.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.ngram.cluster.counting import Partition
from lm.ngram.cluster.reading import CountedVocabulary
from lm.ngram.counting.order import Order, counts_of_counts
from lm.ngram.estimation import estimator
from lm.ngram.estimation.backoff_weights import EstimatedOrder, weigh_level, without_unlisted
from lm.ngram.estimation.discounts import Parameters
from lm.ngram.estimation.estimator import Events
from lm.ngram.estimation.options import Step
from lm.ngram.estimation.smoothing import METHODS
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK, BackoffTable
from lm.ngram.trie.levels import Level, find_ngrams, rows_starting_with, spell, tally
from lm.ngram.trie.rows import Rows
from lm.runtime.kernels import Bools, Float32s, Float64s, Int32s, Int64s, Integers
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import BOS, UNK

_NO_LINKS = np.empty(0, np.int32)


class Partitioning(NamedTuple):
    """How each order is estimated, and how the words are divided among the partitions."""

    steps: Sequence[Step]
    bounds: Int64s
    """Partition `p` has the first words `bounds[p]:bounds[p + 1]`."""


class Links(NamedTuple):
    """Where a partition holds the suffixes that the others asked for, and its final counts."""

    rows: list[list[Rows]]
    """By the order of those n-grams, from 2, and by their partition: the rows of the suffixes."""
    counts: list[Integers]
    """By order, from 1: plain or continuation counts. Unigrams have only the partition's words."""


class Summary(NamedTuple):
    unigrams: Integers
    counts_of_counts: list[Int64s]
    """From order 2 up."""


class Shared(NamedTuple):
    """What depends on all the partitions: each order's discounts, and the unigrams."""

    parameters: list[Parameters]
    fell_back: list[int]
    unigrams: EstimatedOrder


class Finished(NamedTuple):
    """A partition of the model, from order 2 up. The weights are those of each order's contexts."""

    words: list[Int32s]
    starts: list[Rows]
    log10_probs: list[Float32s]
    log10_weights: list[Float32s]

    @property
    def table(self) -> BackoffTable:
        levels = [Level.unigrams(len(self.starts[0]) - 1), *map(Level, self.words, self.starts)]
        probs = [np.empty(0, np.float32), *self.log10_probs]
        return BackoffTable(levels, probs, list(self.log10_weights))


def suffixes(plan: Partitioning, partition: Partition) -> list[list[Int32s]]:
    """For each partition and each order from 2, the words of the suffixes that it holds."""
    orders = range(2, len(plan.steps) + 1)
    by_order = [to_holders(plan, n, partition, spell(partition.levels[:n])[:, 1:]) for n in orders]
    return [list(messages) for messages in zip(*by_order, strict=True)]


def link(
    plan: Partitioning,
    number: int,
    partition: Partition,
    asked: list[list[Int32s]],
    words: CountedVocabulary,
) -> Links:
    """Below the top order, Kneser-Ney counts the distinct words that precede an n-gram. Nothing
    precedes `<s>`, so an n-gram that starts with it keeps its plain count.
    """
    levels, counts = partition.levels, [words.counts, *partition.counts]
    rows = [[find_ngrams(levels, ngrams) for ngrams in order] for order in zip(*asked, strict=True)]
    for n, opening in enumerate(rows_starting_with(levels[:-1], BOS)):
        if METHODS[plan.steps[n].smoothing].continuation_counts:
            plain, counts[n] = counts[n], tally(np.concatenate(rows[n]), len(levels[n]))
            counts[n] = counts[n].astype(plain.dtype, copy=False)
            counts[n][opening] = plain[opening]
    counts[0] = counts[0][slice(*plan.bounds[number : number + 2])].copy()
    return Links(rows, counts)


def summarise(
    plan: Partitioning, partition: Partition, links: Links, words: CountedVocabulary
) -> Summary:
    orders = zip(plan.steps[1:], partition.words, links.counts[1:], strict=True)
    predictable = words.vocabulary.predictable
    tallies = [_tally(step, counts * predictable.take(last)) for step, last, counts in orders]
    return Summary(links.counts[0], tallies)


def _tally(step: Step, counts: Integers) -> Int64s:
    return counts_of_counts(counts, estimator.highest_count(step))


def share(plan: Partitioning, words: CountedVocabulary, summaries: Sequence[Summary]) -> Shared:
    """Every order's parameters, and the unigrams, which need all the words."""
    vocabulary, space = words.vocabulary, Workspace(threads=1)
    level, predictable = Level.unigrams(vocabulary.id_count), vocabulary.predictable
    counts = np.concatenate([summary.unigrams for summary in summaries])
    tallies = [_tally(plan.steps[0], counts * predictable).tolist()]
    by_order = zip(*(summary.counts_of_counts for summary in summaries), strict=True)
    tallies += [np.sum(by_partition, axis=0).tolist() for by_partition in by_order]
    chosen = list(map(estimator.parameters_or_fallback, plan.steps, tallies))
    parameters = [values for values, _ in chosen]
    fell_back = [n for n, (_, is_fallback) in enumerate(chosen, 1) if is_fallback]
    (allowed,) = estimator.allowed_ngrams(vocabulary, [level], space)
    events = Events(1, Order(level, counts, _NO_LINKS), predictable, allowed)
    weigh = estimator.weigher(plan.steps[0], events, parameters[0])
    uniform = predictable / predictable.sum()
    unigrams = weigh_level(level, uniform.__getitem__, weigh, False, space)
    if vocabulary.closed:
        unigrams.log10_probs[UNK] = LOG10_UNLISTED_UNK
    return Shared(parameters, fell_back, unigrams)


def lower_probs(n: int, links: Links, below: EstimatedOrder) -> list[Float64s]:
    """For each partition, P(w | h') of those of its n-grams whose suffixes are here."""
    return [below.probs.take(rows) for rows in links.rows[n - 2]]


def estimate(
    plan: Partitioning,
    n: int,
    partition: Partition,
    links: Links,
    answers: Sequence[Float64s],
    words: CountedVocabulary,
    shared: Shared,
) -> EstimatedOrder:
    levels, step, space = partition.levels[:n], plan.steps[n - 1], Workspace(threads=1)
    lower = np.empty(len(levels[-1]))
    lower[_holders(plan, partition, n).argsort(kind="stable")] = np.concatenate(answers)
    order = Order(levels[-1], links.counts[n - 1], _NO_LINKS)
    unpruned = partition.counts[n - 2] > step.prune if step.prune else None
    allowed = list(estimator.allowed_ngrams(words.vocabulary, levels, space))[-1]
    events = Events(n, order, words.vocabulary.predictable, allowed, unpruned)
    weigh = estimator.weigher(step, events, shared.parameters[n - 1])
    return weigh_level(levels[-1], lower.__getitem__, weigh, n == len(plan.steps), space)


def listed(estimated: EstimatedOrder) -> Bools:
    unlisted = estimated.unlisted
    return np.ones(len(estimated.log10_probs), bool) if unlisted is None else ~unlisted


def keep(
    n: int,
    partition: Partition,
    links: Links,
    estimated: EstimatedOrder,
    above: Bools,
    needed: Sequence[Bools],
) -> Bools:
    """An n-gram stays if it is listed, or is the context or the suffix of one that stays."""
    kept = listed(estimated) | partition.levels[n].any_by_context(above)
    for rows, marks in zip(links.rows[n - 1], needed, strict=True):
        kept[rows[marks]] = True
    return kept


def finish(
    partition: Partition, orders: Sequence[EstimatedOrder], kept: Sequence[Bools]
) -> Finished:
    """`kept` is empty if all rows are."""
    probs, weights = [o.log10_probs for o in orders], [o.log10_weights for o in orders]
    table = Finished(partition.words, partition.starts, probs, weights).table
    if kept:
        unlisted = [None, *(~marks for marks in kept)]
        without_unlisted(table, unlisted, [None] * table.order, Workspace(threads=1))
    words, starts = [o.words for o in table.levels[1:]], [o.starts for o in table.levels[1:]]
    return Finished(words, starts, table.log10_probs[1:], table.log10_backoffs)


def _holders(plan: Partitioning, partition: Partition, n: int) -> NDArray[np.uint16]:
    """The partition of each n-gram's suffix, which is that of its second word."""
    of_word = np.repeat(np.arange(len(plan.bounds) - 1, dtype=np.uint16), np.diff(plan.bounds))
    holders = of_word.take(partition.words[0])
    for level in partition.levels[2:n]:
        holders = level.spread(holders)
    return holders


def to_holders(
    plan: Partitioning, n: int, partition: Partition, values: NDArray[Any]
) -> list[NDArray[Any]]:
    """A value for each n-gram, split up by the partition that holds its suffix."""
    holders = _holders(plan, partition, n)
    ends = np.bincount(holders, minlength=len(plan.bounds) - 1).cumsum()
    return [values[rows] for rows in np.split(holders.argsort(kind="stable"), ends[:-1])]
