"""Whether a backoff table's distributions sum to one."""

import numpy as np

from lm.ngram.trie.levels import spell
from lm.ngram.trie.links import LinkedTable
from lm.runtime.kernels import Int32s
from lm.text.vocabulary import EOS, Vocabulary


def worst_sum(vocabulary: Vocabulary, linked: LinkedTable) -> tuple[float, Int32s]:
    """Over every listed context: the total of P(w | h) that is furthest from one, and that h.

    total(h) = Σ P(w | h) + weight(h) · (total(h') − Σ P(w | h')), over the listed words w
    """
    table, predictable = linked.table, vocabulary.predictable
    lower = 10 ** table.log10_probs[0].astype(float) * predictable
    totals = np.array([lower.sum()])
    worst, context = float(totals[0]), np.empty(0, np.int32)
    for n, level in enumerate(table.levels[1:], 1):
        probs = 10 ** table.log10_probs[n].astype(float) * predictable.take(level.words)
        rest = totals[linked.suffixes[n - 1]] - level.sum_by_context(lower[linked.suffixes[n]])
        weights = 10 ** np.minimum(table.log10_backoffs[n - 1].astype(float), 99)
        totals, lower = level.sum_by_context(probs) + weights * np.maximum(rest, 0), probs
        errors = abs(totals - 1) * (table.levels[n - 1].words != EOS)  # Nothing follows </s>.
        if errors.max(initial=0) > abs(worst - 1):
            row = np.array([errors.argmax()], np.int32)
            worst, context = float(totals[row[0]]), spell(table.levels[:n], row)[0]
    return worst, context
