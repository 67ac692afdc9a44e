"""One score for each document: its perplexity, or the ratio of two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from os import PathLike

import numpy as np

from lm.core.loading import load
from lm.core.model import LanguageModel
from lm.core.oov_diagnosis import UnknownWords, warn_if_cases_differ
from lm.core.scores import Scores, concatenate
from lm.core.scoring import require_probabilities, shared_normalizer
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, warn
from lm.filtering import ccnet
from lm.filtering.moore_lewis import SharedVocabulary
from lm.io.paths import FilePath
from lm.runtime.kernels import Int64s
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.tokenizers.subwords import SUBWORD_END

Model = LanguageModel | FilePath

ROW = np.dtype([("score", "<f8"), ("tokens", "<u4"), ("unknown", "<u4"), ("impossible", "<u4")])
"""A document's result. The score of an empty one is infinite, and that of a bad record NaN."""

LOG10_IMPOSSIBLE = -10
"""What a word of probability zero counts as. Otherwise most documents would tie, at infinity."""

_LOG10_ZERO = -99
_LEAST_MARKED_SHARE = 0.2


@dataclass(frozen=True)
class Method:
    """How documents are scored. With the models as files, it is small enough to send to workers."""

    model: Model
    against: Model | None
    normalizer: Normalizer | None
    sentencepiece: FilePath | None
    ccnet_steps: tuple[str, ...]
    device: str


class Scorer:
    def __init__(self, method: Method) -> None:
        given = [method.model] if method.against is None else [method.model, method.against]
        self.models = [_opened(model, method.device) for model in given]
        self._normalizer = shared_normalizer(self.models)
        if self._normalizer and method.normalizer not in (None, self._normalizer):
            raise LMError(f"the model normalizes text as {self._normalizer}; leave out --normalize")
        self._normalizer = self._normalizer or method.normalizer
        self._recipe = None
        if method.sentencepiece:
            if self._normalizer:
                raise LMError("CCNet's recipe does its own normalizing, and takes no other")
            self._recipe = ccnet.Recipe(method.sentencepiece, method.ccnet_steps)
        self._shared = SharedVocabulary(*self.models) if method.against is not None else None
        self.thread_safe = all(model.thread_safe for model in self.models)

    def split(self, texts: Sequence[str]) -> Batch:
        """Each line that has a word is a sentence, and `records` says whose."""
        if self._recipe:
            batch = self._recipe.split(texts)
        else:
            lines = [text if text.endswith("\n") else f"{text}\n" for text in texts]
            if "\r" in (joined := "".join(lines)):
                joined = "".join(lines := [line.replace("\r", "\n") for line in lines])
            records = np.cumsum([0, *(line.count("\n") for line in lines)])
            batch = replace(Batch.from_lines(joined.encode()), records=records)
            batch = self._normalizer.by_line(batch) if self._normalizer else batch
        filled = np.append(0, np.cumsum(np.diff(batch.offsets) > 0))
        return replace(batch.without_blanks(), records=filled[_records(batch)])

    def score(self, texts: Sequence[str]) -> np.ndarray:
        """A `ROW` for each text."""
        batch, rows = self.split(texts), np.zeros(len(texts), ROW)
        rows["score"] = np.inf
        if not len(batch):
            return rows
        raw = [_each_on_its_own(model, batch) for model in self.models]
        zeros = [own.word_log10 <= _LOG10_ZERO for own in raw]
        own, *general = (
            replace(scores, word_log10=np.where(zero, LOG10_IMPOSSIBLE, scores.word_log10))
            for scores, zero in zip(raw, zeros, strict=True)
        )
        edges = own.offsets[_records(batch)]
        filled = np.flatnonzero(tokens := np.diff(edges))
        starts = edges[filled]
        if self._shared:
            totals = np.add.reduceat(self._shared.differences(own, *general), starts)
        elif self._recipe:
            totals = -ccnet.totals(raw[0].word_log10, edges)[filled]
        else:
            totals = -np.add.reduceat(own.word_log10, starts)
        scores = 10 ** np.clip(totals / tokens[filled], -300, 300)
        rows["score"][filled] = scores.round(1) if self._recipe and not self._shared else scores
        rows["tokens"] = tokens
        rows["unknown"][filled] = np.add.reduceat(own.oov, starts, dtype=np.uint32)
        if self._shared or not self._recipe:
            is_zero = np.logical_or.reduce(zeros)
            rows["impossible"][filled] = np.add.reduceat(is_zero, starts, dtype=np.uint32)
        return rows

    def warn_if_unsuited(self, texts: Sequence[str]) -> None:
        """Say why, if the models were made from another form of text than these."""
        warn_if_cases_differ(self.models)
        if self._recipe or not len(batch := self.split(texts)):
            return
        if not self._normalizer and any("\xa0" in text for text in texts):
            warn("the documents have no-break spaces, which part words only with --normalize")
        words = vocabulary_of(model := self.models[0])
        is_of_pieces = len(words.starting_with(SUBWORD_END)) > _LEAST_MARKED_SHARE * len(words)
        if is_of_pieces and not any(SUBWORD_END in text for text in texts):
            warn("the model's words are sentencepiece's pieces; give their model to --ccnet")
            return
        unknown = UnknownWords(model)
        unknown.add(batch, model.score_batch(batch))
        unknown.warn(needs_cause=True)


def is_file_name(model: object) -> bool:
    return isinstance(model, str | PathLike)


def _opened(model: Model, device: str) -> LanguageModel:
    if isinstance(model, str | PathLike):
        model = load(model, device=device)
    if not isinstance(model, LanguageModel):
        raise LMError(f"expected a model or its file, not {type(model).__name__}")
    require_probabilities(model, "they give no perplexity to filter by")
    return model


def _records(batch: Batch) -> Int64s:
    assert batch.records is not None
    return batch.records


def _each_on_its_own(model: LanguageModel, batch: Batch) -> Scores:
    """Context reaches across the sentences of a document, and never into the next one."""
    if model.context != "document":
        return model.score_batch(batch)
    parts = []
    for start, end in pairwise(np.unique(_records(batch)).tolist()):
        offsets = batch.offsets[start : end + 1]
        words = batch.words.take(np.arange(offsets[0], offsets[-1]))
        parts.append(model.document_scorer()(Batch(words, offsets - offsets[0])))
    return concatenate(parts)
