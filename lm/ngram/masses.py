"""How much of the probability after a history goes to some kind of word."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lm.core.model import LanguageModel
from lm.core.scores import Scores, scores_for
from lm.ngram.stepping import TAG_BYTES
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import walk
from lm.ngram.trie.links import link, weighted_sums
from lm.ngram.trie.rows import Rows
from lm.ngram.trie.stepping import rows_in
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.vocabulary import Vocabulary


class NgramMasses(LanguageModel):
    """Its score for any word is log10 Σ weight(w) · P(w | history). That depends only on the
    longest context that the table lists, so it is worked out once for each.
    """

    def __init__(self, vocabulary: Vocabulary, table: BackoffTable, weights: Float64s) -> None:
        self.vocabulary, self._table = vocabulary, table
        sums = weighted_sums(link(table), weights * vocabulary.predictable)
        self._log10 = [np.log10(each.clip(weights.min())).astype(np.float32) for each in sums]

    def score_batch(self, batch: Batch) -> Scores:
        tokens, oov = self.vocabulary.encode(batch)
        rows = [rows for _, rows in walk(self._table.levels[:-1], tokens.ids, tokens.offsets[:-1])]
        after = self._of_longest(rows, len(tokens.ids))
        return scores_for(batch, after[:-1][tokens.predicted[1:]], oov)

    def after(self, states: Sequence[Any]) -> Float64s:
        rows = rows_in([state[TAG_BYTES:] for state in states], self._table)
        return self._of_longest(rows, len(states))

    def _of_longest(self, rows: Sequence[Rows], count: int) -> Float64s:
        log10 = np.full(count, self._log10[0].item())
        for of_level, found in zip(self._log10[1:], rows, strict=False):
            log10[found >= 0] = of_level[found[found >= 0]]
        return log10
