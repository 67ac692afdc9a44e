"""Entropy pruning, after Stolcke's "Entropy-based Pruning of Backoff Language Models" (1998)."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from lm.core.loading import ModelOrPath, load_within
from lm.core.model import LanguageModel
from lm.core.units.token_model import over_tokens
from lm.errors import LMError, option
from lm.ngram.editing.expected_counts import ExpectedCounts
from lm.ngram.editing.refit import refitted
from lm.ngram.editing.restrict import like, renormalise, table_within
from lm.ngram.editing.selection import Selection
from lm.ngram.estimation.backoff_weights import DEFAULTS, Conventions
from lm.ngram.model import NgramModel, backoff_models
from lm.ngram.trie import windows
from lm.ngram.trie.levels import Part
from lm.ngram.trie.links import LinkedTable, link, scores_under
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float32s, Float64s
from lm.runtime.memory import Memory
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import BOS, EOS, Vocabulary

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
        size: Instead, keep at most this many n-grams, unigrams included, and fit their
            probabilities anew.
        history: An n-gram model, or its file, to say how often each context occurs. Kneser-Ney's
            lower orders are poor at that; a `good-turing` model of the same text is better. With
            it, `size` keeps the old probabilities too.
        memory: As for `build`. It also covers opening the files.
    """
    check_targets([] if threshold is None else [threshold], [] if size is None else [size])
    pruner = Pruner.within(memory, model, history)
    pruned = pruner.to_size(size) if size is not None else pruner.at_threshold(threshold or 0)
    return pruner.as_given(pruned)


def check_targets(thresholds: Sequence[float], sizes: Sequence[int] = ()) -> None:
    if bool(thresholds) == bool(sizes):
        raise LMError(
            f"give either {option('threshold')}, such as 1e-7, or {option('size')}, a number of "
            "n-grams"
        )
    for threshold in thresholds:
        if not 0 <= threshold < math.inf:
            raise LMError(f"the threshold must be 0 or more, such as 1e-7; got {threshold}")


def check_size(size: int, vocabulary: Vocabulary) -> None:
    if size < (unigrams := len(vocabulary)):
        raise LMError(f"the size must be at least {unigrams:,}, since unigrams are never pruned")


class Pruner:
    """It studies the model once, for any number of thresholds and sizes."""

    def __init__(
        self,
        model: LanguageModel,
        history: LanguageModel | None = None,
        conventions: Conventions = DEFAULTS,
        space: Workspace | None = None,
    ) -> None:
        self._conventions, self.space = conventions, (space := space or Workspace())
        models, _, self.as_given = over_tokens([model, history] if history else [model])
        self.model, *self._history = backoff_models(models, "pruning")
        self._linked = link(table_within(self.model, space), space)

    @classmethod
    def within(cls, memory: Memory, model: ModelOrPath, history: ModelOrPath | None) -> "Pruner":
        """Open any files, and prune, in one memory budget."""
        source = None if history is None else load_within(history, memory)
        return cls(load_within(model, memory), source, space=Workspace.within(memory))

    @cached_property
    def _by_entropy(self) -> Selection:
        linked, space, history = self._linked, self.space, next(iter(self._history), None)
        contexts = context_log10_probs(linked, self.model, history, space)
        worth = [relative_entropies(linked, n, p, space) for n, p in enumerate(contexts, 1)]
        suffixes = linked.suffixes if self._conventions.keeps_suffixes else None
        return Selection(worth, linked.table.levels, suffixes, space)

    @cached_property
    def _counts(self) -> ExpectedCounts:
        return ExpectedCounts.of(self._linked, self.model.vocabulary.predictable, self.space)

    def at_threshold(self, threshold: float) -> NgramModel:
        check_targets([threshold])
        return self._keeping(self._by_entropy.at_least(math.log1p(threshold)))

    def to_size(self, size: int, order: int | None = None) -> NgramModel:
        """Unless a history was given, the n-grams that stay get new probabilities."""
        vocabulary, table = self.model.vocabulary, self._linked.table
        check_size(size, vocabulary)
        room = size - len(vocabulary)
        if self._history or (room >= sum(table.sizes[1:]) and table.order <= (order or math.inf)):
            return self._keeping(self._by_entropy.best(room))
        return like(
            self.model, vocabulary, refitted(vocabulary, self._counts, room, order), self.space
        )

    def _keeping(self, marks: list[Bools]) -> NgramModel:
        unigrams, *listed = self._linked.listed
        kept = map(partial(windows.combine, self.space, bool, np.logical_and), marks, listed)
        return renormalise(
            self.model, self._conventions, self._linked, [unigrams, *kept], space=self.space
        )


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
