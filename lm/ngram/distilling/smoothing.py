"""From a teacher's draws to a large backoff model.

    P(w | h) = max(c(h w) − D, 0) / (c(h) + strength) + left_over(h) · P(w | h')

The discount D is for the chance in drawing. The strength is for a context that stands for only a
few whole histories. As in Kneser-Ney smoothing, what an n-gram gives up is its suffix's count.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lm.ngram.counting.order import Listing
from lm.ngram.counting.sharding import count_corpus, count_listings
from lm.ngram.distilling.drawing import DRAWS, Draws
from lm.ngram.estimation.backoff_weights import DEFAULTS, TableBuilder, Weighted
from lm.ngram.estimation.estimator import interpolate
from lm.ngram.model import NgramModel
from lm.ngram.trie import windows
from lm.ngram.trie.levels import Part, walk
from lm.runtime import spill
from lm.runtime.kernels import Float64s
from lm.runtime.workspace import Workspace, slices
from lm.text.corpus import Corpus
from lm.text.vocabulary import BOS, Vocabulary

_DISCOUNT, _STRENGTH = 0.9, 2.0 * DRAWS
_LEAST_HISTORIES = 2  # A rarer context would be pruned anyway.


def smoothed(draws: Draws, vocabulary: Vocabulary, order: int, space: Workspace) -> NgramModel:
    orders = count_listings(
        _listings(draws, vocabulary, order, space), vocabulary.id_count, order, space
    )
    kept, passed = list[Float64s](), space.zeros(len(orders[-1].level), float)
    for counted in reversed(orders):
        level, counts = counted.level, windows.add(counted.counts, passed, space)
        kept.insert(0, windows.by_parts(level, float, partial(_kept, counts), space))
        given_up = windows.by_parts(level, float, partial(_given_up, counts, kept[0]), space)
        passed = windows.add_links(counted.suffixes, given_up, level.context_count, space)
    builder = TableBuilder(vocabulary, order, DEFAULTS, space)
    for counted, shares in zip(orders, kept, strict=True):
        builder.add(counted.level, counted.suffixes, partial(_weighted, shares))
    return NgramModel(vocabulary, builder.finish(), space=space)


def _listings(
    draws: Draws, vocabulary: Vocabulary, order: int, space: Workspace
) -> Iterator[Listing]:
    """Each history's draws, after the longest context of it that is common enough."""
    ids, lengths = draws.ids, np.zeros(len(draws.ids), np.int32)
    if order > 1:
        contexts = count_corpus(Corpus(vocabulary, [ids]), order - 1, space)
        found = walk([counted.level for counted in contexts], ids, np.flatnonzero(ids == BOS))
        for counted, (_, rows) in zip(contexts, found, strict=True):
            lengths[rows >= 0] += counted.counts[rows[rows >= 0]] >= _LEAST_HISTORIES
    for part in slices(len(ids), 1 << 14):
        for length in range(order):
            places = part.start + np.flatnonzero(lengths[part] == length)
            words = draws.following[places]
            firsts = np.flatnonzero(np.diff(words, axis=1, prepend=-1))
            histories = ids[places[firsts // DRAWS, None] + np.arange(1 - length, 1)]
            yield (
                np.column_stack([histories, words.ravel()[firsts]]),
                np.diff(firsts, append=words.size),
            )


def _kept(counts: Float64s, part: Part) -> Float64s:
    c = spill.read(counts, part.rows)
    return np.maximum(c - _DISCOUNT, 0) / part.spread(part.sum_by_context(c) + _STRENGTH)


def _given_up(counts: Float64s, kept: Float64s, part: Part) -> Float64s:
    """In units of the discount, so that a word that was drawn once passes on a count of one."""
    c = spill.read(counts, part.rows)
    given_up = c - spill.read(kept, part.rows) * part.spread(part.sum_by_context(c))
    return np.minimum(given_up / _DISCOUNT, c)


def _weighted(kept: Float64s, part: Part, lower: Float64s) -> Weighted:
    probs, left_over = interpolate(part, spill.read(kept, part.rows), lower)
    return Weighted(probs, np.ones(len(part), bool), left_over)
