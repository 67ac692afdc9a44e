"""Merging backoff models into one.

Every n-gram that any model lists gets exactly the mixture's probability. The others back off,
which approximates the mixture.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from lm.core.loading import ModelOrPath, load_within
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel, require_model
from lm.core.scoring import with_normalizer
from lm.core.units.token_model import over_tokens
from lm.errors import LMError, option
from lm.ngram.editing.restrict import limit_vocabulary, scoring_within, table_within
from lm.ngram.estimation.backoff_weights import DEFAULTS, Conventions, TableBuilder
from lm.ngram.model import NgramModel, backoff_models
from lm.ngram.trie.levels import Part
from lm.ngram.trie.links import link, scores_under
from lm.ngram.trie.overlay import overlay
from lm.runtime import spill
from lm.runtime.kernels import Float64s
from lm.runtime.memory import Memory
from lm.runtime.workspace import Workspace
from lm.text.file_names import with_files
from lm.text.normalizing.given_text import read_normalized
from lm.text.reading import Batches, Text
from lm.text.vocabulary import EOS, RESERVED, UNK, Vocabulary
from lm.text.word_lists import Words


def merge(
    models: Iterable[ModelOrPath],
    weights: Iterable[float] | None = None,
    *,
    dev: Text | None = None,
    vocab: Words | None = None,
    memory: Memory = None,
) -> LanguageModel:
    """One backoff model from n-gram models, or their files, of any orders and vocabularies.

    The weights are given, learnt by EM on `dev`, or equal. `vocab` limits the result's words.
    `memory` is as for `build`, and also covers opening the files.
    """
    if isinstance(models, str | os.PathLike | LanguageModel):
        raise LMError("merging takes a list of models; for one, write merge([model])")
    if not isinstance(models, Iterable):
        require_model(models)
    if weights is not None and dev is not None:
        raise LMError(f"give either {option('weights')}, or {option('dev')} to learn them from")
    listed = models.values() if isinstance(models, Mapping) else models
    opened, tokenizer, as_given = over_tokens([load_within(model, memory) for model in listed])
    parts = backoff_models(opened, "merging")
    if tokenizer and vocab is not None:
        raise LMError(f"a model of tokens keeps them all; leave out {option('vocab')}")
    space = Workspace.within(memory)
    mixture = Mixture.unchecked(parts, weights) if tokenizer else Mixture(parts, weights)
    for part in parts:
        table_within(part, space)
    space.reserve_vocabulary(mixture.vocabulary.memory)
    if vocab is not None:
        words = Vocabulary.of(vocab)
        _check_letter_case(words, mixture.vocabulary)
        if mixture.vocabulary.closed:  # Then a word that no model has could get no probability.
            known = set(mixture.vocabulary)
            words = Vocabulary(word for word in words if word in known)
        parts = [limit_vocabulary(part, words, space) for part in parts]
        mixture = Mixture(parts, mixture.weights)
    if dev is not None and tokenizer:
        batches = read_normalized(with_files(dev), as_given(parts[0]).normalizer)
        dev = Batches("dev", map(tokenizer.split, batches))
    if dev is not None:
        mixture = Mixture.fit([scoring_within(part, space) for part in parts], dev)
    return as_given(merge_mixture(mixture, DEFAULTS, space))


def _check_letter_case(words: Vocabulary, of_models: Vocabulary) -> None:
    known = int((of_models.find(words.spans) > EOS).sum())
    if 2 * known < words.id_count - len(RESERVED):
        folded = {word.casefold() for word in of_models.words[len(RESERVED) :]}
        if sum(word.casefold() in folded for word in words) > 2 * known:
            raise LMError(
                "the vocabulary and the models differ in letter case, so most n-grams would be "
                "dropped; write the vocabulary in the models' case"
            )


def merge_mixture(
    mixture: Mixture, conventions: Conventions, space: Workspace | None = None
) -> NgramModel:
    models, vocabulary = backoff_models(mixture.models, "merging"), mixture.vocabulary
    tables, space = [model.table for model in models], space or Workspace()
    new_ids = [vocabulary.find(model.vocabulary.spans) for model in models]
    linked = link(overlay(tables, new_ids, vocabulary.id_count, space), space)
    for values in linked.table.log10_probs, linked.table.log10_backoffs:
        values.clear()  # Only the union's n-grams matter.
    model_ids = [model.vocabulary.find_or_unk(vocabulary.spans) for model in models]
    # As in `Mixture`, a model shares its `<unk>` among the words that it lacks.
    sharing = [
        np.where(ids == UNK, len(ids) - model.vocabulary.id_count + 1, 1).astype(np.int32)
        for model, ids in zip(models, model_ids, strict=True)
    ]
    predictable = vocabulary.predictable

    def mixed(scores: Sequence[Float64s], part: Part) -> Float64s:
        probs = np.zeros(len(part))
        for weight, log10, shares in zip(mixture.weights, scores, sharing, strict=True):
            probs += weight * 10 ** spill.read(log10, part.rows) / shares.take(part.words)
        return probs * predictable.take(part.words)

    builder = TableBuilder(vocabulary, linked.table.order, conventions, space)
    scorers = [
        scores_under(table, ids, linked, space)
        for table, ids in zip(tables, model_ids, strict=True)
    ]
    for n, level in enumerate(linked.table.levels):
        probs = partial(mixed, [next(scorer) for scorer in scorers])
        builder.add_existing(level, linked.suffixes[n], probs, linked.listed[n])
    del scorers, probs
    spelling = next((m.arpa_unk for m in models if not m.vocabulary.closed), "<unk>")
    notes = {"weights": list(mixture.weights)}
    merged = NgramModel(vocabulary, builder.finish(), notes, spelling, space)
    return with_normalizer(merged, mixture.normalizer)
