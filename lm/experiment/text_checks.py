"""Checking, before any training, that a run's texts and models write their words alike."""

from collections.abc import Mapping
from itertools import islice

import numpy as np

from lm.core.compatibility import require_compatible
from lm.core.conversions import has_pieces
from lm.core.model import LanguageModel
from lm.core.oov_diagnosis import UnknownWords, is_mostly_unknown
from lm.core.scores import Scores, scores_for
from lm.core.scoring import shared_normalizer, with_normalizer
from lm.core.text_form import TextForm
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, collecting_warnings
from lm.experiment.schema import Config
from lm.experiment.training_text import TrainingText
from lm.text.batch import Batch
from lm.text.chinese import is_unsegmented
from lm.text.normalizing.given_text import read_normalized
from lm.text.vocabulary import Vocabulary

_SAMPLED_SENTENCES, _SAMPLED_CHARACTERS = 200, 2000


class _WordList(LanguageModel):
    """Stands for the models that are yet to be trained, by knowing the same words."""

    def __init__(self, words: Vocabulary) -> None:
        self.vocabulary = words

    def score_batch(self, batch: Batch) -> Scores:
        oov = self.vocabulary.encode(batch)[1]
        return scores_for(batch, np.zeros(len(oov)), oov)


def check_texts(
    config: Config, training: TrainingText | None, opened: Mapping[str, LanguageModel]
) -> None:
    """`opened` has the models that were made elsewhere."""
    data = config.data
    models = {f"models.{name}": model for name, model in opened.items() if model.normalised}
    if training and (future := _future_models(config, training)):
        models["data.vocab" if data.vocab else "data.train"] = future
    texts = {key: path for key, path in (("data.dev", data.dev), ("data.test", data.test)) if path}
    if not (models and texts):
        return
    require_compatible(models)
    for key, path in texts.items():
        start = next(read_normalized(path, shared_normalizer(models.values())))
        for name, model in models.items():
            _check_text(key, start, name, model)


def _future_models(config: Config, training: TrainingText) -> LanguageModel | None:
    """None if no word list can stand for them."""
    data = config.data
    units = {
        name: getattr(settings, "unit", "word")
        for name, settings in config.models.items()
        if settings.needs_train and settings.kind != "pretrained"
    }
    of_words = [name for name, unit in units.items() if unit == "word"]
    if of_words and is_unsegmented(training.start) and not data.vocab:
        raise LMError(
            f"models.{of_words[0]}: data.train is unsegmented Chinese or a script like it, so this "
            'word model would take whole phrases for words; give it unit = "char", or for Chinese, '
            'set data.normalize = "zh"'
        )
    if not units or not (of_words or training.start.words.data.tobytes().isascii()):
        return None
    model = _WordList(Vocabulary.of(data.vocab) if data.vocab and of_words else training.words)
    if data.vocab and of_words:
        _check_text("data.train", training.start, "data.vocab", model)
    return with_normalizer(model, data.normalizer)


def _check_text(key: str, text: Batch, name: str, model: LanguageModel) -> None:
    """Refuse a text whose words are mostly unknown only because they are written differently."""
    words = vocabulary_of(model)
    if words.scores_unlisted:
        return
    listed = _WordList(words)
    lines = [line[:_SAMPLED_CHARACTERS] for line in islice(text, _SAMPLED_SENTENCES)]
    sample, form = Batch.from_sentences(lines), TextForm(listed)
    unknown = _unknown_share(listed, sample)
    rewritten = Batch.from_sentences(form.texts(lines))
    count = max(len(sample.words), len(rewritten.words))
    is_most = is_mostly_unknown(round(unknown * count), count)
    if is_most and _unknown_share(listed, rewritten) < unknown / 2:
        raise LMError(
            f"{key}: {unknown:.0%} of its words are unknown to {name}, because "
            f"{_difference(lines, sample, rewritten, form)}"
        )
    diagnosis = UnknownWords(listed, name)  # For the other causes that evaluating would refuse.
    diagnosis.add(text, listed.score_batch(text))
    try:
        with collecting_warnings():
            diagnosis.check()
    except LMError as error:
        raise LMError(f"{key}: {error}") from None


def _difference(lines: list[str], given: Batch, rewritten: Batch, form: TextForm) -> str:
    if any(map(has_pieces, lines)):
        return "it is split into subwords; join them into words"
    if not all(map(str.isascii, lines)) and is_unsegmented(given) != is_unsegmented(rewritten):
        return (
            "it is segmented differently; segment both in the same way, or give both without "
            'spaces and set data.normalize = "zh"'
        )
    case = ",case=upper" if form.style.case == "upper" else ""
    return f'its letter case or punctuation differs; set data.normalize = "any{case}"'


def _unknown_share(model: LanguageModel, batch: Batch) -> float:
    return float(model.score_batch(batch).oov.sum() / max(1, len(batch.words)))
