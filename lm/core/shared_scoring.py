"""Scoring one text with many models, some of which may be parts of others."""

import time
from collections import defaultdict
from functools import lru_cache, partial

from lm.core.mixture import Mixture
from lm.core.model import LanguageModel, Reader, Scores
from lm.text.batch import Batch


class SharedScorers:
    """Readers for models that will be given the same batches. A model that is also a part of a
    mixture scores each batch only once.
    """

    def __init__(self, *, independent: bool) -> None:
        self._independent = independent
        self._readers: dict[LanguageModel, Reader] = {}
        self._seconds: dict[LanguageModel, float] = defaultdict(float)

    def __getitem__(self, model: LanguageModel) -> Reader:
        if model not in self._readers:
            self._readers[model] = lru_cache(maxsize=1)(self._timed(model))
        return self._readers[model]

    def seconds(self, model: LanguageModel) -> float:
        """How long the model has taken, with its parts."""
        parts = model.models if isinstance(model, Mixture) else ()
        return self._seconds[model] + sum(map(self.seconds, parts))

    def _timed(self, model: LanguageModel) -> Reader:
        parts: list[Reader] = []
        if isinstance(model, Mixture):
            parts = [self[part] for part in model.models]
            read: Reader = partial(model.score_with, parts)
        else:
            read = model._score if self._independent else model._reader()

        def timed(batch: Batch) -> Scores:
            for part in parts:  # On their own clocks.
                part(batch)
            started = time.perf_counter()
            scores = read(batch)
            self._seconds[model] += time.perf_counter() - started
            return scores

        return timed
