"""Learning Jelinek-Mercer weights from held-out text, by EM."""

from collections.abc import Sequence

import numpy as np

from lm.ngram.counting.order import Order
from lm.ngram.trie.rows import ABSENT
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float64s
from lm.text.vocabulary import UNK, Tokens, Vocabulary

_TOLERANCE = 1e-6
_MAX_ITERATIONS = 500
_MAX_SHARE = 1 - 1e-3  # A small dev text must not make the lower orders impossible.


def learn_weights(vocabulary: Vocabulary, orders: Sequence[Order], dev: Tokens) -> list[float]:
    """The weights of the uniform distribution and then of each order, unigram first.

    A word is drawn from the top order with some share of the probability, else from the next with
    its share, and so on; an order that never saw the context is passed over. EM sets each share
    to the expected fraction of the words reaching that order that stop there.
    """
    frequencies, has_context = _frequencies(vocabulary, orders, dev)
    uniform = 1 / vocabulary.predictable.sum()
    shares = np.full(len(orders), 0.5)
    for _ in range(_MAX_ITERATIONS):
        stops = shares[:, None] * has_context
        passes = np.cumprod(1 - stops[::-1], axis=0)[::-1]  # This order and all above it.
        reaches = np.vstack([passes[1:], np.ones(passes.shape[1])])
        joint = np.vstack([passes[0] * uniform, reaches * stops * frequencies])
        posterior = joint / joint.sum(axis=0)
        reached = (posterior.cumsum(axis=0)[1:] * has_context).sum(axis=1)
        stopped = posterior[1:].sum(axis=1)
        previous, shares = shares, np.minimum(stopped / np.maximum(reached, 1e-300), _MAX_SHARE)
        if abs(shares - previous).max() < _TOLERANCE:
            break
    remaining = np.append(np.cumprod(1 - shares[::-1])[::-1], 1)
    return [float(weight) for weight in remaining * np.append(1, shares)]


def _frequencies(
    vocabulary: Vocabulary, orders: Sequence[Order], dev: Tokens
) -> tuple[Float64s, Bools]:
    """For each order and dev word: c(h w) / c(h), and whether h was seen.

    Unknown words take part only if the training text had `<unk>` too.
    """
    frequencies = np.zeros((len(orders), len(dev.ids)))
    has_context, predictable = np.zeros(frequencies.shape, bool), vocabulary.predictable
    contexts = np.zeros(len(dev.ids), np.int64)
    for n, order in enumerate(orders):
        rows, ranked = np.full_like(contexts, ABSENT), contexts.argsort()
        ascending = contexts[ranked]
        for part in order.level.parts():
            here = ranked[slice(*ascending.searchsorted([part.parents.start, part.parents.stop]))]
            local_contexts = (contexts[here] - part.parents.start).astype(np.int32)
            local_rows = part.find(local_contexts, dev.ids[here])
            counts = spill.read(order.counts, part.rows) * predictable.take(part.words)
            totals = part.sum_by_context(counts)[local_contexts]
            seen = np.append(counts, 0)[local_rows]  # ABSENT takes the 0.
            frequencies[n, here] = seen / np.maximum(totals, 1)
            has_context[n, here] = totals > 0
            rows[here] = np.where(
                local_rows == ABSENT, ABSENT, local_rows + np.int64(part.rows.start)
            )
        contexts = np.roll(rows, 1)
        contexts[dev.offsets[:-1]] = ABSENT
    has_unk = orders[0].counts[UNK] > 0 and not vocabulary.closed
    events = dev.predicted & ((dev.ids != UNK) | has_unk)
    return frequencies[:, events], has_context[:, events]
