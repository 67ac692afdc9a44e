"""One score for each document: its perplexity, or the ratio of two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from os import PathLike

import numpy as np

from lm.core.loading import ModelOrPath, as_model
from lm.core.model import LanguageModel
from lm.core.scores import LOG10_ZERO, Scores, concatenate
from lm.core.scoring import require_probabilities, shared_normalizer
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, option
from lm.filtering.scoring import ccnet
from lm.filtering.scoring.model_form import ModelForm
from lm.filtering.scoring.moore_lewis import DocumentTokens, MooreLewis, TokenScores
from lm.filtering.scoring.unknown_words import UnknownWordCosts, token_sizes, written_as_unk
from lm.io.paths import FilePath
from lm.runtime.kernels import Int64s
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.tokenizers.subwords import SUBWORD_END

COUNTS = "tokens", "words", "unknown", "impossible"
ROW = np.dtype([("score", "<f8"), *((name, "<u4") for name in COUNTS)])
"""A document's result. The score of an empty one is infinite, and that of a bad record NaN."""

LOG10_IMPOSSIBLE = -10
"""What a word of probability zero counts as. Otherwise most documents would tie, at infinity."""

_LEAST_MARKED_SHARE = 0.2


@dataclass(frozen=True)
class ScoringOptions:
    """How documents are scored. With the models as files, it is small enough to send to workers."""

    model: ModelOrPath
    against: ModelOrPath | None
    normalizer: Normalizer | None
    sentencepiece: FilePath | None
    ccnet_steps: tuple[str, ...]
    device: str


class CorpusScorer:
    def __init__(self, options: ScoringOptions) -> None:
        models = [options.model] if options.against is None else [options.model, options.against]
        self.models = [as_model(model, options.device) for model in models]
        for model in self.models:
            require_probabilities(model, "they give no perplexity to filter by")
        self._normalizer = shared_normalizer(self.models)
        if self._normalizer and options.normalizer not in (None, self._normalizer):
            raise LMError(
                f"the model normalizes text as {self._normalizer}; leave out {option('normalize')}"
            )
        self._normalizer = self._normalizer or options.normalizer
        self._recipe = None
        if options.sentencepiece:
            if self._normalizer:
                raise LMError("CCNet's recipe does its own normalizing, and takes no other")
            self._recipe = ccnet.Recipe(options.sentencepiece, options.ccnet_steps)
        self._forms = [ModelForm(model) for model in self.models]
        self._costs = list(map(UnknownWordCosts, self.models))
        self._moore_lewis = MooreLewis(*self._costs) if options.against is not None else None
        self._piece_shares = list(map(_piece_share, self.models))
        self.thread_safe = all(model.thread_safe for model in self.models)

    def split(self, texts: Sequence[str]) -> Batch:
        """Each line with a word is a sentence. The batch's `records` group them by document."""
        if self._recipe:
            batch = self._recipe.split(texts)
        else:
            lines = [text if text.endswith("\n") else f"{text}\n" for text in texts]
            if "\r" in (joined := "".join(lines)):
                joined = "".join(lines := [line.replace("\r", "\n") for line in lines])
            records = np.cumsum([0, *(line.count("\n") for line in lines)])
            batch = replace(Batch.from_lines(joined.encode()), records=records)
            batch = self._normalizer.by_line(batch) if self._normalizer else batch
            batch = self._forms[0].lines(batch)
        filled = np.append(0, np.cumsum(np.diff(batch.offsets) > 0))
        return replace(batch.without_blanks(), records=filled[_records(batch)])

    def score(self, texts: Sequence[str]) -> np.ndarray:
        """A `ROW` for each text."""
        batch, rows = self.split(texts), np.zeros(len(texts), ROW)
        rows["score"] = np.inf
        if not len(batch):
            return rows
        others = [batch if self._recipe else form.words(batch) for form in self._forms[1:]]
        raw = list(map(_score_documents, self.models, [batch, *others]))
        zeros = [scores.word_log10 <= LOG10_ZERO for scores in raw]
        is_unk = written_as_unk(batch)
        domain, *general = (
            TokenScores(np.where(zero, LOG10_IMPOSSIBLE, scores.word_log10), scores.oov | is_unk)
            for scores, zero in zip(raw, zeros, strict=True)
        )
        edges = raw[0].offsets[_records(batch)]
        rows["tokens"] = np.diff(edges)
        is_spelt = not self._recipe and self._costs[0].vocabulary.scores_unlisted
        sizes = token_sizes(batch) if is_spelt else np.ones(edges[-1], np.int64)
        filled = np.flatnonzero(rows["tokens"])
        lengths = np.add.reduceat(sizes, edges[filled])
        tokens = DocumentTokens(sizes, edges[filled], lengths - np.diff(_records(batch))[filled])
        rows["words"][filled] = tokens.words
        if self._moore_lewis:
            differences = self._moore_lewis.differences(domain, general[0], tokens)
            totals = np.add.reduceat(differences, tokens.starts)
        elif self._recipe:
            totals = -ccnet.totals(raw[0].word_log10, edges)[filled]
        else:
            totals = -np.add.reduceat(self._costs[0].capped(*domain), tokens.starts)
        scores = 10 ** np.clip(totals / lengths, -300, 300)
        is_ccnets = self._recipe and not self._moore_lewis
        rows["score"][filled] = scores.round(1) if is_ccnets else scores
        rows["unknown"][filled] = np.add.reduceat(raw[0].oov, tokens.starts, dtype=np.uint32)
        if not is_ccnets:
            is_zero = np.logical_or.reduce(zeros)
            rows["impossible"][filled] = np.add.reduceat(is_zero, tokens.starts, dtype=np.uint32)
        return rows

    def check_units(self, texts: Sequence[str]) -> None:
        """A model of sentencepiece's pieces must get pieces, and one of words must not."""
        is_in_pieces = bool(self._recipe) or any(SUBWORD_END in text for text in texts)
        for keyword, share in zip(("model", "against"), self._piece_shares, strict=False):
            if share is None:
                continue
            if share > _LEAST_MARKED_SHARE and not is_in_pieces and any(map(str.strip, texts)):
                raise LMError(
                    f"the words of {option(keyword)} are sentencepiece's pieces; give their model "
                    f"to {option('ccnet')}"
                )
            if self._recipe and not share:
                raise LMError(
                    f"{option('ccnet')} cuts the text into pieces, but {option(keyword)} is a "
                    f"model of words; leave out {option('ccnet')}, or give the n-gram model that "
                    "was built from those pieces"
                )


def is_file_name(model: object) -> bool:
    return isinstance(model, str | PathLike)


def _piece_share(model: LanguageModel) -> float | None:
    """The share of its words that start with sentencepiece's mark. None if it lists none."""
    words = vocabulary_of(model)
    return len(words.starting_with(SUBWORD_END)) / len(words) if words.has_list else None


def _records(batch: Batch) -> Int64s:
    assert batch.records is not None
    return batch.records


def _score_documents(model: LanguageModel, batch: Batch) -> Scores:
    """Context reaches across the sentences of a document, and never into the next one."""
    if model.context != "document":
        return model.score_batch(batch)
    parts = []
    for start, end in pairwise(np.unique(_records(batch)).tolist()):
        offsets = batch.offsets[start : end + 1]
        words = batch.words.take(np.arange(offsets[0], offsets[-1]))
        parts.append(model.document_scorer()(Batch(words, offsets - offsets[0])))
    return concatenate(parts)
