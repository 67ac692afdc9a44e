"""Leaving words out of a model, after they have been counted."""

from typing import NamedTuple

import numpy as np

from lm.ngram.counting.order import Order
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level, gather
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float64s
from lm.runtime.workspace import slices
from lm.text.vocabulary import RESERVED, Vocabulary


class KeptWords(NamedTuple):
    """Each array has a value for every word that was counted."""

    marks: Bools
    base: Float64s
    """The distribution that the unigrams back off to."""

    @classmethod
    def of(cls, vocabulary: Vocabulary, marks: Bools) -> "KeptWords":
        """The reserved words are always kept, and the base is uniform."""
        marks = marks | (np.arange(len(marks)) < len(RESERVED))
        predictable = marks & vocabulary.predictable
        return cls(marks, predictable / predictable.sum())


def frequent_words(unigrams: Order, threshold: int) -> Bools:
    """Marks the words that occur more often than that. 0 marks all."""
    counts = spill.read(unigrams.counts)
    return counts > threshold if threshold else np.ones(len(counts), bool)


def with_only(
    marks: Bools, vocabulary: Vocabulary, table: BackoffTable
) -> tuple[Vocabulary, BackoffTable]:
    """Number the marked words afresh. No n-gram may have another. The table is changed in place."""
    if marks.all():
        return vocabulary, table
    ids, new_ids = np.flatnonzero(marks), (marks.cumsum() - 1).astype(np.int32)
    table.levels[0] = Level.unigrams(len(ids))
    table.log10_probs[0] = spill.read(table.log10_probs[0])[ids]
    if table.order > 1:
        starts = spill.read(table.levels[1].starts)[np.append(marks, True)]
        table.levels[1] = Level(table.levels[1].words, starts)
        table.log10_backoffs[0] = spill.read(table.log10_backoffs[0])[ids]
    for level in table.levels[1:]:
        for rows in slices(len(level)):
            spill.write(level.words, rows.start, gather(new_ids, spill.read(level.words, rows)))
    return Vocabulary(vocabulary.spans.take(ids), closed=vocabulary.closed), table
