"""Cross-entropy difference (Moore and Lewis 2010), for models whose vocabularies differ.

The method wants one vocabulary, the in-domain model's. That model gives any other word the
probability of all such words together, so the general one must too. Otherwise each rare word would
count as a sign of the domain.
"""

import logging
import math

import numpy as np

from lm.core.model import LanguageModel
from lm.core.scores import Scores
from lm.core.user_models import vocabulary_of
from lm.runtime.kernels import Float64s
from lm.text.vocabulary import RESERVED, UNK, Candidates
from lm.text.word_index import MISSING

log = logging.getLogger(__name__)


class SharedVocabulary:
    def __init__(self, domain: LanguageModel, general: LanguageModel) -> None:
        own, wide = vocabulary_of(domain), vocabulary_of(general)
        self._is_listed = not own.scores_unlisted and not wide.scores_unlisted
        self._log10_rest: float | None = None
        """What the general model gives to all the words that the other lacks, with no context."""
        if not self._is_listed:
            log.info("lm: the models have no list of words to share, so unknown words are left out")
            return
        lacked = wide.find(own.spans)[len(RESERVED) :] == MISSING
        self._log10_share = -math.log10(1 + np.count_nonzero(lacked))
        if len(others := np.flatnonzero(own.find(wide.spans) == MISSING)):
            ids = np.append(others, UNK)
            log10 = np.array(general.next_log10([RESERVED[UNK]], Candidates(wide, ids)), float)
            log10[-1] += self._log10_share
            self._log10_rest = math.log10(max((10**log10).sum(), np.finfo(float).tiny))

    def differences(self, domain: Scores, general: Scores) -> Float64s:
        """For each token, log10 P(general) − log10 P(domain)."""
        if not self._is_listed:
            return np.where(domain.oov | general.oov, 0, general.word_log10 - domain.word_log10)
        # The general model's <unk> is divided among the words that only the other knows.
        log10 = general.word_log10 + general.oov * self._log10_share
        if self._log10_rest is not None:
            log10[domain.oov] = self._log10_rest
        return log10 - domain.word_log10
