"""Cross-entropy difference (Moore and Lewis 2010), for models whose vocabularies may differ.

The plain formula is right for the words that both models know. But the smaller model gives `<unk>`
more, so the formula takes rare words and junk for signs of that model's domain.
"""

from typing import NamedTuple

import numpy as np

from lm.filtering.scoring.unknown_words import LOG10_UNKNOWN, UnknownWordCosts
from lm.runtime.kernels import Bools, Float64s, Int64s

# These were chosen on the dev texts of benchmarks/filter_by_domain.py. Differences are in log10.
_ONLY_DOMAIN_KNOWS = -1.0
_ONLY_GENERAL_KNOWS = 0.5
_JUNK_SHARE = 2 / 3
"""A document is junk if more of its words than this are unknown to both models."""
_JUNK = 4.0
"""Enough to put it behind real text of any domain."""


class TokenScores(NamedTuple):
    log10: Float64s
    unknown: Bools


class DocumentTokens(NamedTuple):
    """How tokens are grouped into documents. Empty documents are left out."""

    sizes: Int64s
    """How many tokens each one counts as: see `token_sizes`."""
    starts: Int64s
    """The index of each document's first token."""
    words: Int64s
    """The sum of each document's sizes, without its sentence ends."""


class MooreLewis:
    def __init__(self, domain: UnknownWordCosts, general: UnknownWordCosts) -> None:
        self._costs = domain, general
        first, second = domain.vocabulary, general.vocabulary
        self._both_spell = first.scores_unlisted and second.scores_unlisted
        is_alike = first.id_count == second.id_count and first.digest == second.digest
        self._share_words = self._both_spell or is_alike

    def differences(
        self, domain: TokenScores, general: TokenScores, tokens: DocumentTokens
    ) -> Float64s:
        """For each token, log10 P(general) − log10 P(domain). Lower is more like the domain."""
        not_in_domain, not_in_general = (
            _is_unknown(costs, scores, tokens)
            for costs, scores in zip(self._costs, (domain, general), strict=True)
        )
        if self._share_words:
            differences = general.log10 - domain.log10
        else:
            differences = self._costs[1].divided(*general) - self._costs[0].divided(*domain)
            differences = np.select(
                [not_in_general & ~not_in_domain, not_in_domain & ~not_in_general],
                [
                    np.minimum(differences, 0) + _ONLY_DOMAIN_KNOWS,
                    np.maximum(differences, 0) + _ONLY_GENERAL_KNOWS,
                ],
                differences,
            )
        in_neither = not_in_domain & not_in_general
        shares = np.add.reduceat(in_neither * tokens.sizes, tokens.starts) / tokens.words
        is_junk = np.repeat(shares > _JUNK_SHARE, np.diff(tokens.starts, append=len(differences)))
        least = np.where(is_junk, _JUNK * tokens.sizes, -np.inf if self._both_spell else 0)
        return np.where(in_neither, np.maximum(differences, least), differences)


def _is_unknown(costs: UnknownWordCosts, scores: TokenScores, tokens: DocumentTokens) -> Bools:
    """A model that can spell any word has no unknown ones, but it has very unlikely ones."""
    if costs.vocabulary.scores_unlisted:
        return np.less(scores.log10, LOG10_UNKNOWN * tokens.sizes)
    return scores.unknown
