"""Entropy pruning, after Stolcke's "Entropy-based Pruning of Backoff Language Models" (1998)."""

import math

import numpy as np

from lm.core.model import LanguageModel
from lm.errors import LMError
from lm.ngram.editing.restrict import renormalise
from lm.ngram.estimation.backoff_weights import DEFAULTS, Conventions
from lm.ngram.model import NgramModel, backoff_models
from lm.ngram.trie.entries import LinkedTable, link
from lm.ngram.trie.levels import branches, spell_branch
from lm.runtime.kernels import Bools, Float64s
from lm.text.vocabulary import BOS, EOS


def prune(
    model: LanguageModel,
    threshold: float | None = None,
    *,
    size: int | None = None,
    history: LanguageModel | None = None,
) -> LanguageModel:
    """Drop the n-grams that matter least, and recompute the backoff weights.

    Args:
        threshold: Drop an n-gram if that raises perplexity by less than this fraction.
        size: Instead, keep at most this many n-grams, unigrams included.
        history: An n-gram model to say how often each context occurs. Kneser-Ney's own lower
            orders are poor at that; a `good-turing` model of the same text is better.
    """
    if (threshold is None) == (size is None):
        raise LMError("give either a threshold or a size to prune to")
    pruner = Pruner(model, history)
    return pruner.to_size(size) if size is not None else pruner.at_threshold(threshold or 0)


def check_threshold(threshold: float) -> None:
    if not 0 <= threshold < math.inf:
        raise LMError(f"the threshold must be 0 or more, such as 1e-7; got {threshold}")


class Pruner:
    """Works out each n-gram's worth once, for any number of thresholds."""

    def __init__(
        self,
        model: LanguageModel,
        history: LanguageModel | None = None,
        conventions: Conventions = DEFAULTS,
    ) -> None:
        self._model, *source = backoff_models(filter(None, [model, history]), "pruning")
        self._linked, self._conventions = link(self._model.table), conventions
        contexts = context_probabilities(self._linked, self._model, source[0] if source else None)
        self._worth = [relative_entropies(self._linked, n, p) for n, p in enumerate(contexts, 1)]
        # A context, or a suffix, is worth as much as its best extension, so it goes only after.
        for n in reversed(range(1, len(self._worth))):
            level = self._linked.table.levels[n + 1]
            contexts_of = level.contexts()
            np.maximum.at(self._worth[n - 1], contexts_of, self._worth[n])
            if conventions.keeps_suffixes:
                np.maximum.at(self._worth[n - 1], self._linked.suffixes[n + 1], self._worth[n])

    def at_threshold(self, threshold: float) -> NgramModel:
        check_threshold(threshold)
        return self._keeping([worth >= math.log1p(threshold) for worth in self._worth])

    def to_size(self, size: int) -> NgramModel:
        unigrams = len(self._model.vocabulary)
        if size < unigrams:
            raise LMError(
                f"the size must be at least {unigrams:,}, since unigrams are never pruned"
            )
        worth = np.concatenate([np.empty(0), *self._worth])
        kept = np.zeros(len(worth), bool)
        kept[np.argsort(-worth, kind="stable")[: size - unigrams]] = True  # Ties: shorter first.
        return self._keeping(
            np.split(kept, np.cumsum([len(w) for w in self._worth], dtype=int))[:-1]
        )

    def _keeping(self, higher: list[Bools]) -> NgramModel:
        unigrams, *listed = self._linked.listed
        kept = [unigrams, *(a & b for a, b in zip(listed, higher, strict=True))]
        return renormalise(self._model, self._conventions, self._linked, kept)


def relative_entropies(linked: LinkedTable, n: int, context_probs: Float64s) -> Float64s:
    """D(model ‖ model without `h w`) for each row of level `n`; −1 for rows that are not listed.

    Removing `h w` changes only what follows h: w falls from p to weight' · q, and the words that
    already backed off, whose mass is `left`, go from weight to weight'.
    """
    table, listed = linked.table, linked.listed[n]
    level = table.levels[n]
    p = 10 ** table.log10_probs[n].astype(float) * listed
    q = 10 ** table.log10_probs[n - 1].astype(float).take(linked.suffixes[n]) * listed
    left = level.spread(np.maximum(1 - level.sum_by_context(p), 0))
    room = level.spread(np.maximum(1 - level.sum_by_context(q), DEFAULTS.negligible))
    with np.errstate(divide="ignore", invalid="ignore"):
        new_weight = (left + p) / (room + q)
        own = np.where(p > 0, p * np.log(p / (new_weight * q)), 0)
        others = np.where(left > 0, left * (np.log1p(q / room) - np.log1p(p / left)), 0)
        entropies = level.spread(context_probs) * (own + others)
    return np.where(listed, np.fmax(entropies, 0), -1)  # NaN is from a context that never occurs.


def context_probabilities(
    linked: LinkedTable, model: NgramModel, source: NgramModel | None
) -> list[Float64s]:
    """P(h) by the chain rule, for every row below the top order.

    `<s>` is never predicted, but occurs as often as `</s>`.
    """
    table = linked.table
    if source:
        ids = source.vocabulary.find_or_unk(model.vocabulary.spans)
    log10 = [np.zeros(1)]
    for n, level in enumerate(table.levels[:-1], 1):
        own = table.log10_probs[n - 1].astype(float)
        if source:
            chunks = map(spell_branch, branches(table.levels[:n]))
            own = np.concatenate([[], *(source.table.score_last(ids[ngrams]) for ngrams in chunks)])
        if n == 1:
            own[BOS] = own[EOS]
        log10.append(level.spread(log10[-1]) + own)
    return [10**values for values in log10[1:]]
