"""A backoff model with other words, fewer n-grams or fresh weights."""

from collections.abc import Callable

import numpy as np

from lm.core.scoring import with_normalizer
from lm.errors import LMError
from lm.ngram.estimation.backoff_weights import DEFAULTS, Conventions, TableBuilder
from lm.ngram.kenlm_model import KenlmModel
from lm.ngram.model import NgramModel
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK, BackoffTable
from lm.ngram.trie.entries import LinkedTable, link, list_entries, table_of
from lm.runtime.kernels import Bools
from lm.text.spans import Spans
from lm.text.vocabulary import UNK, Vocabulary
from lm.text.word_index import MISSING


def renormalise(
    model: NgramModel,
    conventions: Conventions,
    linked: LinkedTable | None = None,
    kept: list[Bools] | None = None,
    *,
    drops_low: bool = False,
) -> NgramModel:
    """Recompute every backoff weight, keeping only the `kept` rows of the linked table.

    With `drops_low`, an n-gram goes if backing off would give it more.
    """
    linked = linked or link(model.table)
    builder, table = TableBuilder(model.vocabulary, linked.table.order, conventions), linked.table
    for n, listed in enumerate(kept or linked.listed):
        probs = 10 ** table.log10_probs[n].astype(float)
        if n == 0:
            probs *= model.vocabulary.predictable
            if not probs.any():
                raise LMError("no word of the vocabulary has a probability; use a wider one")
        builder.add_existing(table.levels[n], linked.suffixes[n], probs, listed, drops_low)
    return _like(model, model.vocabulary, builder.finish())


def with_vocabulary(
    model: NgramModel, vocabulary: Vocabulary, respell: Callable[[str], str] = str
) -> NgramModel:
    """Drop the n-grams of other words, and give new words probability zero. No value changes."""
    new_ids = vocabulary.find(Spans.of(map(respell, model.vocabulary.words)))
    if model.vocabulary.closed:
        new_ids[UNK] = MISSING
    if vocabulary.closed:
        new_ids[new_ids == UNK] = MISSING
    table, _ = table_of(vocabulary.id_count, list_entries(model.table, new_ids))
    if vocabulary.closed:
        table.log10_probs[0][UNK] = LOG10_UNLISTED_UNK
    return _like(model, vocabulary, table)


def limit_vocabulary(model: NgramModel, words: Vocabulary) -> NgramModel:
    """A model over exactly `words` that sums to one.

    In an open model, `<unk>` takes the unigram mass of the words that go, and shares its own
    equally with the words that are new.
    """
    limited = with_vocabulary(model, Vocabulary(words, closed=model.vocabulary.closed))
    if not model.vocabulary.closed:
        probs = 10 ** model.table.log10_probs[0].astype(float)
        gone = probs[words.find(model.vocabulary.spans) == MISSING].sum()
        new = model.vocabulary.find(words.spans) == MISSING
        share = probs[UNK] / (new.sum() + 1)
        with np.errstate(divide="ignore"):
            limited.table.log10_probs[0][new] = np.log10(share)
            limited.table.log10_probs[0][UNK] = np.log10(share + gone)
    return renormalise(limited, DEFAULTS)


def without_unk(model: NgramModel) -> NgramModel:
    """A closed model, in which the word after an unknown one has no context."""
    if isinstance(model, KenlmModel) and not model.is_listable:
        return model.restricted(model.order, closed=True)
    return with_vocabulary(model, Vocabulary(model.vocabulary, closed=True))


def truncate(model: NgramModel, order: int) -> NgramModel:
    if isinstance(model, KenlmModel) and not model.is_listable:
        return model.restricted(order, closed=False)
    return _like(model, model.vocabulary, model.table.up_to(order))


def _like(model: NgramModel, vocabulary: Vocabulary, table: BackoffTable) -> NgramModel:
    return with_normalizer(NgramModel(vocabulary, table, arpa_unk=model.arpa_unk), model.normalizer)
