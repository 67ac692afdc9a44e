"""A backoff model with other words, fewer n-grams or fresh weights."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lm.core.scoring import with_normalizer
from lm.errors import LMError
from lm.ngram.estimation.backoff_weights import DEFAULTS, Conventions, TableBuilder
from lm.ngram.model import NgramModel
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK, BackoffTable
from lm.ngram.trie.levels import Part
from lm.ngram.trie.links import LinkedTable, link
from lm.ngram.trie.overlay import overlay
from lm.ngram.trie.windows import WindowedTable
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float64s
from lm.runtime.workspace import Workspace
from lm.text.spans import Spans
from lm.text.vocabulary import UNK, Vocabulary
from lm.text.word_index import MISSING


def table_within(model: NgramModel, space: Workspace) -> BackoffTable:
    space.reserve_vocabulary(model.vocabulary.memory)
    return model.table_within(space)


def scoring_within(model: NgramModel, space: Workspace) -> NgramModel:
    """The same model, for large batches, during which its spilled arrays stay on disk."""
    table = model.table
    ids = [array for level in table.levels for array in (level.words, level.starts)]
    if not any(map(spill.is_spilled, [*ids, *table.log10_probs, *table.log10_backoffs])):
        return model
    windowed = like(model, model.vocabulary, WindowedTable.of(table, space), space)
    windowed.thread_safe = False
    return windowed


def renormalise(
    model: NgramModel,
    conventions: Conventions,
    linked: LinkedTable | None = None,
    kept: list[Bools] | None = None,
    *,
    drops_low: bool = False,
    space: Workspace | None = None,
) -> NgramModel:
    """Recompute every backoff weight, keeping only the `kept` rows of the linked table.

    With `drops_low`, an n-gram goes if backing off would give it more.
    """
    linked = linked or link(model.table, space)
    table = linked.table

    def probs(n: int, part: Part) -> Float64s:
        values = 10 ** spill.read(table.log10_probs[n], part.rows).astype(float)
        if n == 0:
            values *= model.vocabulary.predictable
            if not values.any():
                raise LMError("no word of the vocabulary has a probability; use a wider one")
        return values

    builder = TableBuilder(model.vocabulary, table.order, conventions, space)
    for n, listed in enumerate(kept or linked.listed):
        level, suffixes = table.levels[n], linked.suffixes[n]
        builder.add_existing(level, suffixes, partial(probs, n), listed, drops_low)
    return like(model, model.vocabulary, builder.finish(), space)


def with_vocabulary(
    model: NgramModel,
    vocabulary: Vocabulary,
    respell: Callable[[str], str] = str,
    space: Workspace | None = None,
) -> NgramModel:
    """Drop the n-grams of other words, and give new words probability zero. No value changes."""
    new_ids = vocabulary.find(Spans.of(map(respell, model.vocabulary.words)))
    if model.vocabulary.closed:
        new_ids[UNK] = MISSING
    if vocabulary.closed:
        new_ids[new_ids == UNK] = MISSING
    table = overlay([model.table], [new_ids], vocabulary.id_count, space or Workspace())
    if vocabulary.closed:
        table.log10_probs[0][UNK] = LOG10_UNLISTED_UNK
    return like(model, vocabulary, table, space)


def limit_vocabulary(model: NgramModel, words: Vocabulary, space: Workspace) -> NgramModel:
    """A model over exactly `words` that sums to one.

    In an open model, `<unk>` takes the unigram mass of the words that go, and shares its own
    equally with the words that are new.
    """
    limited = with_vocabulary(model, Vocabulary(words, closed=model.vocabulary.closed), str, space)
    if not model.vocabulary.closed:
        probs = 10 ** model.table.log10_probs[0].astype(float)
        gone = probs[words.find(model.vocabulary.spans) == MISSING].sum()
        new = model.vocabulary.find(words.spans) == MISSING
        share = probs[UNK] / (new.sum() + 1)
        with np.errstate(divide="ignore"):
            limited.table.log10_probs[0][new] = np.log10(share)
            limited.table.log10_probs[0][UNK] = np.log10(share + gone)
    return renormalise(limited, DEFAULTS, space=space)


def without_unk(model: NgramModel) -> NgramModel:
    """A closed model, in which the word after an unknown one has no context."""
    if model.binary and not model.binary.is_listable:
        storage = model.binary.restricted(model.order, closed=True)
        return NgramModel(storage.vocabulary, storage)
    return with_vocabulary(model, Vocabulary(model.vocabulary, closed=True))


def truncate(model: NgramModel, order: int) -> NgramModel:
    if model.binary and not model.binary.is_listable:
        storage = model.binary.restricted(order, closed=False)
        return NgramModel(storage.vocabulary, storage)
    return like(model, model.vocabulary, model.table.up_to(order))


def like(
    model: NgramModel, vocabulary: Vocabulary, table: BackoffTable, space: Workspace | None = None
) -> NgramModel:
    like = NgramModel(vocabulary, table, arpa_unk=model.arpa_unk, space=space)
    return with_normalizer(like, model.normalizer)
