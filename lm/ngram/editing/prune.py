"""Entropy pruning, after Stolcke's "Entropy-based Pruning of Backoff Language Models" (1998)."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from lm.core.loading import ModelOrPath, load_within
from lm.core.model import LanguageModel
from lm.errors import LMError, option
from lm.ngram.editing.restrict import renormalise, table_within
from lm.ngram.estimation.backoff_weights import DEFAULTS, Conventions
from lm.ngram.model import NgramModel, backoff_models
from lm.ngram.trie import windows
from lm.ngram.trie.levels import Level, Part
from lm.ngram.trie.links import LinkedTable, link, scores_under
from lm.ngram.trie.rows import Rows
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float32s, Float64s, Int64s, kernel
from lm.runtime.memory import Memory
from lm.runtime.order_statistics import nth_smallest
from lm.runtime.workspace import Workspace, pieces, slices
from lm.text.vocabulary import BOS, EOS

Floats = Float32s | Float64s


def prune(
    model: ModelOrPath,
    threshold: float | None = None,
    *,
    size: int | None = None,
    history: ModelOrPath | None = None,
    memory: Memory = None,
) -> LanguageModel:
    """Drop the n-grams that matter least, and recompute the backoff weights.

    Args:
        model: An n-gram model, or its file.
        threshold: Drop an n-gram if that raises perplexity by less than this fraction.
        size: Instead, keep at most this many n-grams, unigrams included.
        history: An n-gram model, or its file, to say how often each context occurs. Kneser-Ney's
            lower orders are poor at that; a `good-turing` model of the same text is better.
        memory: As for `build`. It also covers opening the files.
    """
    check_targets([] if threshold is None else [threshold], [] if size is None else [size])
    pruner = Pruner.within(memory, model, history)
    return pruner.to_size(size) if size is not None else pruner.at_threshold(threshold or 0)


def check_targets(thresholds: Sequence[float], sizes: Sequence[int] = ()) -> None:
    if bool(thresholds) == bool(sizes):
        raise LMError(
            f"give either {option('threshold')}, such as 1e-7, or {option('size')}, a number of "
            "n-grams"
        )
    for threshold in thresholds:
        if not 0 <= threshold < math.inf:
            raise LMError(f"the threshold must be 0 or more, such as 1e-7; got {threshold}")


class Pruner:
    """Computes each n-gram's relative entropy, its `worth`, once for any number of thresholds."""

    def __init__(
        self,
        model: LanguageModel,
        history: LanguageModel | None = None,
        conventions: Conventions = DEFAULTS,
        space: Workspace | None = None,
    ) -> None:
        self._conventions, self.space = conventions, (space := space or Workspace())
        self.model, *source = backoff_models([model, history] if history else [model], "pruning")
        self._linked = linked = link(table_within(self.model, space), space)
        contexts = context_log10_probs(linked, self.model, source[0] if source else None, space)
        self._worth = [relative_entropies(linked, n, p, space) for n, p in enumerate(contexts, 1)]
        # A context, or a suffix, is worth as much as its best extension, so it is kept with it.
        for n in reversed(range(1, len(self._worth))):
            below, above = self._worth[n - 1 : n + 1]
            _raise_contexts(below, linked.table.levels[n + 1], above)
            if conventions.keeps_suffixes:
                _raise_suffixes(below, linked.suffixes[n + 1], above, space)

    @classmethod
    def within(cls, memory: Memory, model: ModelOrPath, history: ModelOrPath | None) -> "Pruner":
        """Open any files, and prune, in one memory budget."""
        source = None if history is None else load_within(history, memory)
        return cls(load_within(model, memory), source, space=Workspace.within(memory))

    def at_threshold(self, threshold: float) -> NgramModel:
        check_targets([threshold])
        return self._keeping(math.log1p(threshold), ties=math.inf)

    def to_size(self, size: int) -> NgramModel:
        unigrams = len(self.model.vocabulary)
        if size < unigrams:
            raise LMError(
                f"the size must be at least {unigrams:,}, since unigrams are never pruned"
            )

        def keys() -> Iterator[Int64s]:
            """The worth of each listed row, as sortable bits. Adding 0 turns any −0 into 0."""
            for part in (part for worth in self._worth for part in pieces(worth)):
                yield (part[part >= 0] + 0.0).view(np.int64)

        if (dropped := sum(map(len, keys())) - (size - unigrams)) <= 0:
            return self._keeping(0, ties=math.inf)
        bits, earlier = nth_smallest(keys, dropped - 1)
        ties = sum(int(np.count_nonzero(part_keys == bits)) for part_keys in keys()) - earlier - 1
        return self._keeping(float(np.int64(bits).view(np.float64)), ties)

    def _keeping(self, least: float, ties: float) -> NgramModel:
        """The rows that are worth more than `least`, and the first `ties` that are worth just that.

        Shorter n-grams come first, so none is kept without its context.
        """
        kept: list[Bools] = self._linked.listed[:1]
        for listed, worth in zip(self._linked.listed[1:], self._worth, strict=True):
            kept.append(self.space.zeros(len(worth), bool))
            for rows in slices(len(worth)):
                values = spill.read(worth, rows)
                marks, tied = values > least, np.flatnonzero(values == least)
                marks[tied[: int(min(ties, len(tied)))]] = True
                ties = max(0, ties - len(tied))
                spill.write(kept[-1], rows.start, marks & spill.read(listed, rows))
        return renormalise(self.model, self._conventions, self._linked, kept, space=self.space)


def relative_entropies(
    linked: LinkedTable, n: int, log10_contexts: Float64s, space: Workspace
) -> Float64s:
    """D(model ‖ model without `h w`) for each row of level `n`; −1 for rows that are not listed.

    Removing `h w` changes only what follows h: w falls from p to weight' · q, and the words that
    already backed off, whose mass is `left`, go from weight to weight'.
    """
    table = linked.table
    log10_lower = windows.take(table.log10_probs[n - 1], linked.suffixes[n], space)

    def of_part(part: Part) -> Float64s:
        listed = spill.read(linked.listed[n], part.rows)
        p = 10 ** spill.read(table.log10_probs[n], part.rows).astype(float) * listed
        q = 10 ** spill.read(log10_lower, part.rows).astype(float) * listed
        left = part.spread(np.maximum(1 - part.sum_by_context(p), 0))
        room = part.spread(np.maximum(1 - part.sum_by_context(q), DEFAULTS.negligible))
        context_probs = part.spread(10 ** spill.read(log10_contexts, part.parents))
        with np.errstate(divide="ignore", invalid="ignore"):
            new_weight = (left + p) / (room + q)
            removed = np.where(p > 0, p * np.log(p / (new_weight * q)), 0)
            others = np.where(left > 0, left * (np.log1p(q / room) - np.log1p(p / left)), 0)
            entropies = context_probs * (removed + others)
        return np.where(listed, np.fmax(entropies, 0), -1)  # NaN: the context never occurs.

    return windows.by_parts(table.levels[n], float, of_part, space)


def context_log10_probs(
    linked: LinkedTable, model: NgramModel, source: NgramModel | None, space: Workspace
) -> Iterator[Float64s]:
    """Log10 P(h) by the chain rule, for every row below the top order, an order at a time.

    `<s>` is never predicted, but occurs as often as `</s>`.
    """
    scores: Iterator[Floats] = iter(linked.table.log10_probs)
    if source:
        ids = source.vocabulary.find_or_unk(model.vocabulary.spans)
        scores = scores_under(table_within(source, space), ids, linked, space)

    def chained(n: int, before: Float64s, last: Floats, part: Part) -> Float64s:
        log10_last = spill.read(last, part.rows).astype(float)
        if n == 0:
            log10_last[BOS] = log10_last[EOS]
        return part.spread(spill.read(before, part.parents)) + log10_last

    log10 = np.zeros(1)
    for n, level in enumerate(linked.table.levels[:-1]):
        log10 = windows.by_parts(level, float, partial(chained, n, log10, next(scores)), space)
        yield log10


def _raise_contexts(worth: Float64s, above: Level, worth_above: Float64s) -> None:
    for part in above.parts():
        highest = spill.read(worth, part.parents)
        _raise_within(part.contexts(), spill.read(worth_above, part.rows), 0, highest)
        spill.write(worth, part.parents.start, highest)


def _raise_suffixes(worth: Float64s, links: Rows, worth_above: Float64s, space: Workspace) -> None:
    for window in space.windows(len(worth), worth.itemsize):
        highest = spill.read(worth, window)
        for targets, values in zip(pieces(links), pieces(worth_above), strict=True):
            _raise_within(targets, values, window.start, highest)
        spill.write(worth, window.start, highest)
        del highest


@kernel
def _raise_within(links: Rows, values: Float64s, first: int, worth: Float64s) -> None:
    """Raise each row of the window `worth`, which starts at the row `first`, to the highest of the
    values whose links lead to it.
    """
    for i in range(len(links)):
        row = links[i] - first
        if 0 <= row < len(worth):
            worth[row] = max(worth[row], values[i])
