"""The second pass: first-pass score + weight × LM score + word bonus − OOV penalty."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lm.errors import warn
from lm.evaluate.perplexity import warn_if_mostly_unknown
from lm.kernels import Float64s, Int64s
from lm.model import LanguageModel
from lm.rescore.nbest import NBest
from lm.rescore.wer import Graded

LOG10_FLOOR = -10.0
"""The least that an unknown or impossible word scores, so that the penalty, not a veto, decides."""


@dataclass(frozen=True)
class Weights:
    """In the units of the first pass, which are natural logs."""

    lm: dict[str, float]
    """Multiplies each model's natural-log sentence probability."""
    word_bonus: float
    """Added for each word."""
    oov_penalty: float
    """Subtracted for each word that no model knows."""

    def vector(self) -> Float64s:
        return np.array([*self.lm.values(), self.word_bonus, self.oov_penalty])


def rerank(lists: NBest, models: Mapping[str, LanguageModel], weights: Weights) -> Int64s:
    """The index of each utterance's new best hypothesis."""
    return lists.winners(lists.first_pass + _features(lists, models) @ weights.vector())


def tune_weights(dev: Graded, models: Mapping[str, LanguageModel]) -> tuple[Weights, Int64s]:
    """The best weights for `dev`, and the hypotheses that they pick there."""
    from lm.rescore.tuning import tune  # scipy is slow to import, and only tuning needs it.

    features = _features(dev.lists, models)
    signed = np.array([False] * len(models) + [True, False])
    *lm, word_bonus, oov_penalty = tune(dev, features, signed).tolist()
    weights = Weights(dict(zip(models, lm, strict=True)), word_bonus, oov_penalty)
    return weights, dev.lists.winners(dev.lists.first_pass + features @ weights.vector())


def warn_if_tuned_on(dev: NBest, test: NBest) -> None:
    """Ids alone prove nothing: two sets may each number their utterances from 1."""

    def identities(lists: NBest) -> set[tuple[str, str]]:
        firsts = zip(lists.utterances, lists.offsets, strict=False)
        return {(utt, lists.texts[first]) for utt, first in firsts}

    if shared := len(identities(dev) & identities(test)):
        warn(f"{shared:,} utterance(s) are also in the tuning lists, so the WER is optimistic")


def _features(lists: NBest, models: Mapping[str, LanguageModel]) -> Float64s:
    """A row per hypothesis, with columns in the order of `Weights.vector`."""
    distinct = {text: row for row, text in enumerate(dict.fromkeys(lists.texts))}
    columns, unknown = [], []
    for model in models.values():
        scores = model.score(distinct, independent=True)
        firsts, words = scores.offsets[:-1], np.diff(scores.offsets) - 1
        warn_if_mostly_unknown(int(scores.oov.sum()), int(words.sum()))
        unknown.append(scores.oov | ~np.isfinite(scores.word_log10))
        log10 = np.where(unknown[-1], np.maximum(scores.word_log10, LOG10_FLOOR), scores.word_log10)
        columns.append(np.add.reduceat(log10, firsts) * math.log(10))
    oovs = np.add.reduceat(np.all(unknown, axis=0), firsts, dtype=np.int64)
    return np.column_stack([*columns, words, -oovs])[[distinct[text] for text in lists.texts]]
