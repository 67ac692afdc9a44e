"""The model that `lm transcribe --text` builds for itself.

Whisper's punctuation is its own business, so the model is blind to it: a line of the text is one
sentence, and so is a transcript.
"""

import logging
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from lm.asr.fusion.reading import TextReader
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.scoring import normalizer_of, with_normalizer
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, collecting_warnings, option
from lm.ngram.build import build
from lm.text.batch import Batch
from lm.text.chinese import is_unsegmented
from lm.text.han_scripts import in_script, script_of
from lm.text.languages import language_of
from lm.text.normalizing.normalizer import Normalizer
from lm.text.reading import Batches, Text, describe, no_sentences, read_sentences

_WORD_ORDER, _CHARACTER_ORDER = 4, 5
_SAMPLED_LINES = 2000
_HELD_OUT_SHARE, _MOST_HELD_OUT, _FEWEST_LINES = 10, 2000, 50  # One line in ten.
_LEAST_WEIGHT, _MOST_WEIGHT = 0.4, 0.9  # The other model may have been trained on the same text.
_LANGUAGES = "en", "zh", "tr", "az"  # Those with normalizing rules of their own.

log = logging.getLogger(__name__)


def domain_model(text: Text, language: str | None, other: LanguageModel | None) -> LanguageModel:
    """An n-gram model of the text. It is interpolated with any `other`, in that one's form."""
    name, batches = describe(text), list(read_sentences(text))
    sample = list(islice(chain.from_iterable(batches), _SAMPLED_LINES))
    normalizer, rewrite = _form_for(sample, language, other)
    lines = [line for line in map(rewrite, chain.from_iterable(batches)) if line]
    if not lines:
        raise no_sentences(text)
    settings = _settings(lines[:_SAMPLED_LINES], normalizer)

    def built(lines: list[str]) -> LanguageModel:
        return with_normalizer(_built(Batches(name, list(_batches(lines))), settings), normalizer)

    model = built(lines)
    unit = "characters" if settings["order"] == _CHARACTER_ORDER else "words"
    log.info(f"lm: built a {settings['order']}-gram model of the {unit} of {name}")
    if other is None:
        return model
    weight = _weight_beside(other, lines, built)
    log.info(f"lm: it is interpolated with the given model, and has the weight {weight:.2f}")
    return Mixture([model, other], [weight, 1 - weight])


def _form_for(
    sample: list[str], language: str | None, other: LanguageModel | None
) -> tuple[Normalizer | None, Callable[[str], str]]:
    """The model's normalizer, and what makes a line into its words."""
    if other is not None and (normalizer_of(other) or not vocabulary_of(other).any_word):
        reader, own = TextReader(other), normalizer_of(other)
        if {reader.language, language_of(sample)} == {"en", "zh"}:
            raise LMError(
                f"{option('text')} and the model are in different languages, so they cannot be "
                "interpolated; give only one of them"
            )
        return own, lambda line: " ".join(reader.words(line))
    code = (language or "").lower().replace("_", "-").partition("-")[0]
    code = language_of(sample) or (code if code in _LANGUAGES and code != "zh" else "any")
    segment = "chars" if code in ("zh", "any") else "words"
    normalizer = Normalizer.of({"lang": code, "split": False, "segment": segment})
    assert normalizer
    script = script_of(sample)
    return normalizer, lambda line: " ".join(normalizer(in_script(line, script)))


def _settings(sample: list[str], normalizer: Normalizer | None) -> dict[str, Any]:
    if is_unsegmented(" ".join(sample)):
        return {"order": _CHARACTER_ORDER, "unit": "char"}
    words = " ".join(sample).split()
    are_characters = sum(len(word) == 1 for word in words) > 0.9 * len(words)
    return {"order": _CHARACTER_ORDER if are_characters else _WORD_ORDER}


def _batches(lines: list[str]) -> Iterator[Batch]:
    """A normalizer may have cut a line into sentences."""
    sentences = (sentence for line in lines for sentence in line.split(" </s> "))
    while batch := list(islice(sentences, 10 * _SAMPLED_LINES)):
        yield Batch.from_sentences(batch)


def _built(text: Batches, settings: dict[str, Any]) -> LanguageModel:
    """A small text has too few counts for the discounts of Kneser-Ney."""
    with collecting_warnings() as warnings:
        model = build(text, **settings)
        if any("discounts" in warning for warning in warnings):
            model = build(text, smoothing="witten-bell", **settings)
    return model


def _weight_beside(
    other: LanguageModel, lines: list[str], built: Callable[[list[str]], LanguageModel]
) -> float:
    """That which suits the lines that are held out from a trial model."""
    if len(lines) < _FEWEST_LINES:
        return 0.5
    step = max(_HELD_OUT_SHARE, len(lines) // _MOST_HELD_OUT)
    trial = built([line for number, line in enumerate(lines) if number % step])
    with collecting_warnings():
        fitted = Mixture.fit([trial, other], Batches("the text", list(_batches(lines[::step]))))
    return round(float(np.clip(fitted.weights[0], _LEAST_WEIGHT, _MOST_WEIGHT)), 3)
