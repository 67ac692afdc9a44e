"""Whether a model is over words or over the labels, and whether the labels can spell it."""

import logging
from dataclasses import dataclass

import numpy as np

from lm.core.model import LanguageModel
from lm.core.piece_model import PieceModel
from lm.decoding.hypothesis import NONE, Models
from lm.decoding.labels import SEPARATORS, Labels
from lm.decoding.lexicon import unigram_ln, words_of
from lm.errors import LMError, suggest, warn
from lm.ngram.model import NgramModel
from lm.text.spans import Spans
from lm.text.tokenizers.tokenizer import WORD_END
from lm.text.vocabulary import EOS, RESERVED

UNITS = "word", "label"

_NEMO_OFFSET = 100  # NeMo trains on the character whose code is a label's index plus this.
_GAPS = *SEPARATORS[1:], "_", WORD_END
_NEARLY_ALL, _MOST = 0.9, 0.5
_SAMPLED_WORDS, _MANY_WORDS = 2000, 20

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LabelTokens:
    """What a model over the labels reads."""

    by_label: list[list[str]]
    gap: str | None = None
    """Its token for a space."""

    def fill(self, models: Models, model: NgramModel) -> Models:
        """Put their ids in place of those of words. The gap may follow the last word as well."""
        tokens = model.vocabulary.find_or_unk(Spans.of(t for own in self.by_label for t in own))
        starts = np.cumsum([0, *map(len, self.by_label), 0], dtype=np.int32)
        between = after = NONE
        if self.gap:
            stepper = model.stepper
            _, state, _, between = stepper.step(b"", self.gap)
            if stepper.step(state, RESERVED[EOS])[2] > 1:
                between, after = NONE, between
        ids = np.full_like(models.word_ids, after)
        return models._replace(word_ids=ids, tokens=tokens, token_starts=starts, gap_token=between)


def ngrams_of(model: LanguageModel) -> NgramModel | None:
    """The tables that a search can read in its place, if it has any."""
    if isinstance(model, PieceModel) and model.info()["unit"] == "char":
        model = model.of_pieces
    return model if isinstance(model, NgramModel) else None


def fit(
    labels: Labels, model: LanguageModel, unit: str | None
) -> tuple[Labels, LabelTokens | None]:
    """The labels as the model spells them, and its tokens unless it is over words."""
    if unit not in (None, *UNITS):
        raise LMError(f"unknown unit '{unit}' for the model; {suggest(str(unit), UNITS)}")
    if not (ngrams := ngrams_of(model)):
        raise LMError(
            f"the first pass reads n-grams of words, characters or labels, and this {model.kind} "
            "model is none; rescore the n-best lists with it"
        )
    words = commonest_words(ngrams)
    if ngrams is not model:
        labels = in_matching_case(labels, [word for word in words if word != WORD_END])
        spelt = [list(label.text.decode(errors="replace")) for label in labels.spelt]
        return labels, LabelTokens(spelt, WORD_END)
    if unit != "word" and (tokens := label_tokens(labels, ngrams, words, unit == "label")):
        return labels, tokens
    return in_matching_case(labels, words), None


def commonest_words(model: NgramModel) -> list[str]:
    words = words_of(model)
    ln = unigram_ln(model, np.arange(len(words), dtype=np.int32) + np.int32(len(RESERVED)))
    return words.take(np.argsort(-ln, kind="stable")[:_SAMPLED_WORDS]).strings()


def label_tokens(
    labels: Labels, model: NgramModel, words: list[str], insists: bool
) -> LabelTokens | None:
    """Words may be single letters too, so a model over labels must also show how it parts words."""
    gap = next((own for own in _GAPS if own in words), None)
    codes = [chr(i + _NEMO_OFFSET) for i in range(len(labels))]

    def share(tokens: list[str]) -> float:
        return len({*words} & {*tokens, gap}) / max(1, len(words))

    if labels.are_pieces and share(codes) >= _NEARLY_ALL > share(labels.names):
        log.info("lm: the model is taken to be over the labels, in NeMo's coding")
        return _each_label(labels, codes)
    are_labels = share(labels.names) >= _NEARLY_ALL
    if insists and not are_labels and words:
        warn(f"only {share(labels.names):.0%} of the model's tokens are labels; check the two")
    has_marks = labels.are_pieces and any("▁" in w or "##" in w or "@@" in w for w in words)
    if insists or (are_labels and (has_marks or (gap and not labels.are_pieces))):
        log.info("lm: the model is taken to be over the labels, not over words")
        return _each_label(labels, labels.names, gap)
    has_separator = any(name in SEPARATORS for name in labels.names)
    if are_labels and has_separator and len(words) >= _MANY_WORDS and "".join(words).isascii():
        warn("every word of the model is one label; if it is over labels, set model_unit to label")
    return None


def _each_label(labels: Labels, tokens: list[str], gap: str | None = None) -> LabelTokens:
    pairs = zip(tokens, labels.spelt, strict=True)
    if labels.are_pieces:  # A lone ▁ is a piece like any other.
        return LabelTokens([[token] * bool(own.text or own.flags) for token, own in pairs])
    return LabelTokens([[token] * bool(own.text) for token, own in pairs], gap)


def in_matching_case(labels: Labels, words: list[str]) -> Labels:
    """With a warning, unless the labels can spell most of the words as they are."""
    if not (problem := spelling_problem(labels, words)):
        return labels
    for case in "lower", "upper":
        if not spelling_problem(changed := labels.in_case(case), words):
            warn(f"{problem}, so their letter case is changed to {case} for the model")
            return changed
    warn(f"{problem}; check that the model is of the same language, script and letter case")
    return labels


def spelling_problem(labels: Labels, words: list[str]) -> str | None:
    unspelt = [word for word in words if not labels.can_spell(word)]
    if len(unspelt) <= _MOST * len(words):
        return None
    return (
        f"the labels cannot spell {len(unspelt) / len(words):.0%} of the model's commonest words, "
        f"such as '{unspelt[0]}'"
    )
