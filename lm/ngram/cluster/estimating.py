"""The estimator's steps on one partition, and the messages between partitions.

A message has an entry for each n-gram whose suffix the other partition holds, in the order of the
rows of the one that has the n-grams. So only the first message has to contain words.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lm.ngram.cluster.counting import Partition
from lm.ngram.cluster.partitioning import Boundaries, Routes
from lm.ngram.cluster.reading import CountedVocabulary
from lm.ngram.cluster.shuffle import opened
from lm.ngram.counting.order import Order, counts_of_counts
from lm.ngram.estimation import estimator
from lm.ngram.estimation.backoff_weights import EstimatedOrder, weigh_level
from lm.ngram.estimation.discounts import Parameters
from lm.ngram.estimation.estimator import Events
from lm.ngram.estimation.options import Step
from lm.ngram.estimation.smoothing import METHODS
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK
from lm.ngram.trie.levels import Level, find_ngrams, gather, rows_starting_with, spell, tally
from lm.ngram.trie.rows import Rows
from lm.runtime.kernels import Bools, Float64s, Int32s, Int64s, Integers
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import BOS, UNK

_NO_LINKS = np.empty(0, np.int32)


class BuildPlan(NamedTuple):
    """How each order is estimated, and how the n-grams are divided among the partitions."""

    steps: Sequence[Step]
    boundaries: Boundaries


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


class Evidence(NamedTuple):
    """All that estimation needs to know of some rows of one order. None marks every row."""

    words: Int32s
    counts: Integers
    lower: Float64s
    """P(w | h')."""
    allowed: Bools | None
    unpruned: Bools | None

    def take(self, rows: slice) -> "Evidence":
        return Evidence._make(None if column is None else column[rows] for column in self)

    @classmethod
    def join(cls, parts: Sequence["Evidence"]) -> "Evidence":
        if len(parts) == 1:
            return parts[0]
        columns = zip(*parts, strict=True)
        return cls._make(None if each[0] is None else np.concatenate(each) for each in columns)


def suffixes(plan: BuildPlan, partition: Partition) -> list[Any]:
    """For each partition, the words of the suffixes that it holds, by order from 2. One more entry
    has each order's `Routes`. A borrowed row is not sent, since its lender sends it.
    """
    routes, by_order = [], []
    for n in range(2, len(plan.steps) + 1):
        first = plan.boundaries.borrowed(partition.number, n)
        ngrams = np.ascontiguousarray(spell(partition.levels[:n])[first:, 1:])
        routes.append(plan.boundaries.routes(ngrams))
        by_order.append(routes[-1].scatter(ngrams))
    return [*map(list, zip(*by_order, strict=True)), routes]


def link(
    plan: BuildPlan, partition: Partition, inbox: Sequence[Any], words: CountedVocabulary
) -> Links:
    """Below the top order, Kneser-Ney counts the distinct words that precede an n-gram. Nothing
    precedes `<s>`, so an n-gram that starts with it keeps its plain count.
    """
    levels, counts = partition.levels, [words.counts, *partition.counts]
    asked = zip(*opened(inbox), strict=True)
    rows = [[find_ngrams(levels, ngrams) for ngrams in order] for order in asked]
    for n, opening in enumerate(rows_starting_with(levels[:-1], BOS)):
        if METHODS[plan.steps[n].smoothing].continuation_counts:
            plain, counts[n] = counts[n], tally(np.concatenate(rows[n]), len(levels[n]))
            counts[n] = counts[n].astype(plain.dtype, copy=False)
            counts[n][opening] = plain[opening]
    counts[0] = counts[0][plan.boundaries.words(partition.number)].copy()
    return Links(rows, counts)


def summarise(
    plan: BuildPlan, partition: Partition, links: Links, words: CountedVocabulary
) -> Summary:
    tallies = []
    for n, step in enumerate(plan.steps[1:], 2):
        counts = links.counts[n - 1] * gather(words.vocabulary.predictable, partition.words[n - 2])
        tallies.append(_tally(step, counts[plan.boundaries.borrowed(partition.number, n) :]))
    return Summary(links.counts[0], tallies)


def _tally(step: Step, counts: Integers) -> Int64s:
    return counts_of_counts(counts, estimator.highest_count(step))


def share(plan: BuildPlan, words: CountedVocabulary, summaries: Sequence[Summary]) -> Shared:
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
    return [gather(below.probs, rows) for rows in links.rows[n - 2]]


def collect_evidence(
    plan: BuildPlan,
    n: int,
    partition: Partition,
    links: Links,
    routes: list[Routes],
    inbox: Sequence[Any],
    words: CountedVocabulary,
) -> Evidence:
    """Of the partition's rows of order `n`, without a borrowed one."""
    levels, least = partition.levels[:n], plan.steps[n - 1].prune
    rows = slice(plan.boundaries.borrowed(partition.number, n), None)
    *_, allowed = estimator.allowed_ngrams(words.vocabulary, levels, Workspace(threads=1))
    return Evidence(
        levels[-1].words[rows],
        links.counts[n - 1][rows],
        routes[n - 2].gather(list(opened(inbox))),
        None if allowed is None else allowed[rows],
        partition.counts[n - 2][rows] > least if least else None,
    )


def edges(plan: BuildPlan, n: int, partition: Partition, evidence: Evidence) -> list[Evidence]:
    """The evidence of the rows under its first context, and under its last."""
    starts = partition.starts[n - 2] - plan.boundaries.borrowed(partition.number, n)
    contexts = _outer_contexts(plan.boundaries, n, partition)
    return [evidence.take(slice(*starts[context : context + 2].clip(0))) for context in contexts]


def _outer_contexts(boundaries: Boundaries, n: int, partition: Partition) -> tuple[int, int]:
    """The rows of its first and last contexts of `n - 1` words."""
    if n > 2:
        return 0, max(0, len(partition.words[n - 3]) - 1)
    first, *last = boundaries.ngrams[partition.number : partition.number + 2, 0].tolist()
    return first, last[0] if last else boundaries.id_count - 1


def estimate(
    plan: BuildPlan,
    n: int,
    partition: Partition,
    evidence: Evidence,
    earlier: Sequence[list[Evidence]],
    later: Sequence[list[Evidence]],
    words: CountedVocabulary,
    shared: Shared,
) -> EstimatedOrder:
    """Each partition that shares a divided context estimates all of it, from the others' `edges`.
    That is at most a row for each word. A borrowed row is the last of the earlier ones.
    """
    before, after = [last for _, last in earlier], [first for first, _ in later]
    whole = Evidence.join([*before, evidence, *after])
    skipped = sum(len(edge.words) for edge in before)
    skipped -= plan.boundaries.borrowed(partition.number, n)
    kept = slice(skipped, skipped + len(partition.words[n - 2]))
    first, last = _outer_contexts(plan.boundaries, n, partition)
    starts = partition.starts[n - 2].copy()
    starts[first + 1 :] += skipped
    starts[last + 1 :] = len(whole.words)
    level = Level(whole.words, starts)

    order, predictable = Order(level, whole.counts, _NO_LINKS), words.vocabulary.predictable
    events = Events(n, order, predictable, whole.allowed, whole.unpruned)
    weigh = estimator.weigher(plan.steps[n - 1], events, shared.parameters[n - 1])
    is_top, space = n == len(plan.steps), Workspace(threads=1)
    probs, log10, weights, unlisted = weigh_level(
        level, whole.lower.__getitem__, weigh, is_top, space
    )
    unlisted = None if unlisted is None else unlisted[kept]
    return EstimatedOrder(probs[kept], log10[kept], weights, unlisted)
