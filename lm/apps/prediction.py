"""The likeliest words: after a context, or for a blank in a sentence."""

import re
from collections.abc import Iterable

import numpy as np

from lm.apps.spacing import Spacing
from lm.core.choosing.ranking import check_k, highest, shares
from lm.core.loading import ModelOrPath, as_model
from lm.core.model import LanguageModel
from lm.core.scoring import listed_words, ranked_words
from lm.core.units.piece_model import PieceModel
from lm.errors import LMError, warn
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.vocabulary import EOS

_BLANK = re.compile("[_＿]{3,}")


def predict(
    model: ModelOrPath,
    context: str = "",
    k: int | None = 10,
    *,
    prefix: str = "",
    candidates: Iterable[str] | None = None,
    device: str = "auto",
) -> list[tuple[str, float]]:
    """The `k` likeliest words with their probabilities, best first. `<unk>` is never one.

    Args:
        context: The start of a sentence, or a whole sentence with `___` for a blank.
        prefix: Only words that begin with this.
        candidates: The words or phrases to choose among. By default, the model's words.
        device: Where a neural model runs, if it is given as a file.

    With candidates or a blank, the probabilities add up to one over the choices.
    """
    model = as_model(model, device)
    spacing = Spacing(model)
    check_k(k)
    if isinstance(candidates, str):
        raise LMError("candidates takes several words or phrases; give a list")
    before, *after = map(spacing.for_model, _BLANK.split(context))
    if len(after) > 1:
        raise LMError("the sentence has several blanks; fill all but one")
    if candidates is None and spacing.spells_phrases:
        alphabet = listed_words(model).alphabet
        choices = [prefix + character for character in alphabet]
    elif candidates is None:
        words = listed_words(model)
        prefix = model.normalizer.cased(prefix) if model.normalizer else prefix
        ids = words.starting_with(prefix)
        if not after:
            return ranked_words(model, before, ids if prefix else np.append(EOS, ids), k)
        choices = [words.words[word] for word in ids]
    else:
        choices = [choice for choice in dict.fromkeys(candidates) if choice.startswith(prefix)]
    if not choices:
        return []
    spaced = list(map(spacing.for_model, choices))
    log10 = _log10_with_each(model, spacing, before, spaced, *after)
    if candidates is not None:
        log10[_unknown(model, spaced, choices)] = -np.inf
    if not np.isfinite(log10).any():
        raise LMError("the model gives none of the choices a probability; use a smoothed model")
    probs = shares(log10)
    return [(choices[i], probs[i].item()) for i in highest(probs, k)]


def _log10_with_each(
    model: LanguageModel,
    spacing: Spacing,
    before: str,
    choices: list[str],
    after: str | None = None,
) -> Float64s:
    """Without anything `after` it, the choice does not end the sentence."""
    gap = "" if spacing.spells_phrases else " "
    texts = (gap.join([before, choice, after or ""]) for choice in choices)
    if isinstance(model, PieceModel) and spacing.spells_phrases and after is None:
        return model.log10_of_starts(texts)
    scores = model.score(texts, independent=True)
    if after is None:
        scores.word_log10[scores.offsets[1:] - 1] = 0
    lengths = np.diff(scores.offsets)
    # What the context alone makes impossible must not rule out every choice.
    first = scores.word_log10[scores.offsets[:-1, None] + np.arange(lengths.min())]
    for position in np.flatnonzero(np.isneginf(first).all(axis=0)):
        scores.word_log10[scores.offsets[:-1] + position] = 0
    return scores.sentence_log10


def _unknown(model: LanguageModel, spaced: list[str], choices: list[str]) -> list[int]:
    """`<unk>` stands for countless words, so with its probability they would win unfairly."""
    scores = model.score(Batch.from_sentences(spaced), independent=True)
    unknown = np.flatnonzero(np.logical_or.reduceat(scores.oov, scores.offsets[:-1])).tolist()
    if len(unknown) == len(choices):
        raise LMError("the model knows none of the candidates; check their case and spelling")
    if unknown:
        names = ", ".join(choices[i] for i in unknown)
        warn(f"these candidates are unknown to the model, and get probability 0: {names}")
    return unknown
