"""Scoring one text with many models, some of which may be parts of others."""

import time
from collections import defaultdict
from functools import lru_cache, partial

from lm.core.context import score_each
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.scores import Scorer, Scores
from lm.text.batch import Batch


class SharedScorers:
    """Scorers for models that will be given the same batches. A model that is also a part of a
    mixture scores each batch only once.
    """

    def __init__(self, *, independent: bool) -> None:
        self._independent = independent
        self._scorers: dict[int, Scorer] = {}  # By id, since a user's model may have no hash.
        self._seconds: dict[int, float] = defaultdict(float)

    def __getitem__(self, model: LanguageModel) -> Scorer:
        if id(model) not in self._scorers:
            self._scorers[id(model)] = lru_cache(maxsize=1)(self._timed(model))
        return self._scorers[id(model)]

    def seconds(self, model: LanguageModel) -> float:
        """How long the model has taken, with its parts."""
        parts = model.models if isinstance(model, Mixture) else ()
        return self._seconds[id(model)] + sum(map(self.seconds, parts))

    def _timed(self, model: LanguageModel) -> Scorer:
        parts: list[Scorer] = []
        if isinstance(model, Mixture):
            parts = [self[part] for part in model.models]
            read: Scorer = partial(model.score_with, parts)
        else:
            read = partial(score_each, model) if self._independent else model.document_scorer()

        def timed(batch: Batch) -> Scores:
            for part in parts:  # First, so that their time is not counted twice.
                part(batch)
            started = time.perf_counter()
            scores = read(batch)
            self._seconds[id(model)] += time.perf_counter() - started
            return scores

        return timed
