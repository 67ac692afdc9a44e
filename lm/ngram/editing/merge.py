"""Merging backoff models into one.

Every n-gram that any model lists gets exactly the mixture's probability. The others back off,
which approximates the mixture.
"""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.scoring import with_normalizer
from lm.errors import LMError
from lm.ngram.editing.restrict import limit_vocabulary
from lm.ngram.estimation.backoff_weights import DEFAULTS, Conventions, TableBuilder
from lm.ngram.model import NgramModel, backoff_models
from lm.ngram.trie.from_ngrams import trie_with_suffixes
from lm.ngram.trie.levels import branches, spell, spell_branch
from lm.runtime.kernels import Float64s, Int32s
from lm.runtime.threads import threaded_map
from lm.text.reading import Text
from lm.text.vocabulary import UNK, Vocabulary
from lm.text.word_lists import Words


def merge(
    models: Iterable[LanguageModel],
    weights: Iterable[float] | None = None,
    *,
    dev: Text | None = None,
    vocab: Words | None = None,
) -> LanguageModel:
    """One backoff model from n-gram models of any orders and vocabularies.

    The weights are given, learnt by EM on `dev`, or equal. `vocab` limits the result's words.
    """
    parts = backoff_models(models, "merging")
    if weights is not None and dev is not None:
        raise LMError("give either the weights, or dev text to learn them from")
    mixture = Mixture(parts, weights)
    if vocab is not None:
        words = Vocabulary.of(vocab)
        if mixture.vocabulary.closed:  # Then a word that no model has could get no probability.
            known = set(mixture.vocabulary)
            words = Vocabulary(word for word in words if word in known)
        mixture = Mixture([limit_vocabulary(part, words) for part in parts], mixture.weights)
    return merge_mixture(mixture if dev is None else Mixture.fit(mixture.models, dev), DEFAULTS)


def merge_mixture(mixture: Mixture, conventions: Conventions) -> NgramModel:
    models, vocabulary = backoff_models(mixture.models, "merging"), mixture.vocabulary
    order = max(model.table.order for model in models)
    listings = [_union(models, vocabulary, n) for n in range(1, order + 1)]
    levels, suffixes, rows = trie_with_suffixes(vocabulary.id_count, listings)
    del listings

    builder = TableBuilder(vocabulary, order, conventions)
    own_ids = [model.vocabulary.find_or_unk(vocabulary.spans) for model in models]
    score = partial(_mixed, models, mixture.weights, own_ids)
    for n, level in enumerate(levels):
        probs = np.concatenate(
            [[], *threaded_map(score, map(spell_branch, branches(levels[: n + 1])))]
        )
        probs *= vocabulary.predictable.take(level.words)
        listed = np.zeros(len(level), bool)
        listed[rows[n]] = True
        builder.add_existing(level, suffixes[n], probs, listed)
    spelling = next((m.arpa_unk for m in models if not m.vocabulary.closed), "<unk>")
    notes = {"weights": list(mixture.weights)}
    merged = NgramModel(vocabulary, builder.finish(), notes, spelling)
    return with_normalizer(merged, mixture.normalizer)


def _union(models: Sequence[NgramModel], vocabulary: Vocabulary, n: int) -> Int32s:
    having = [model for model in models if model.table.order >= n]
    return np.concatenate(
        [vocabulary.find(m.vocabulary.spans)[spell(m.table.levels[:n])] for m in having]
    )


def _mixed(
    models: Sequence[NgramModel], weights: Sequence[float], own_ids: list[Int32s], ngrams: Int32s
) -> Float64s:
    """As in `Mixture`, a model shares its `<unk>` among the words that it lacks."""
    probs = np.zeros(len(ngrams))
    for model, weight, ids in zip(models, weights, own_ids, strict=True):
        own = ids[ngrams]
        sharing = np.where(own[:, -1] == UNK, len(ids) - model.vocabulary.id_count + 1, 1)
        probs += weight * 10 ** model.table.score_last(own) / sharing
    return probs
