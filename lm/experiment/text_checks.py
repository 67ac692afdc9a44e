"""Checking a run's texts before training: their overlap, and their case and segmentation."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from lm.asr.nbest.stored_lists import StoredLists
from lm.asr.second_pass.scoring import HypothesisScorer
from lm.core.forms.compatibility import read_for_ranking, require_compatible
from lm.core.forms.conversions import has_pieces
from lm.core.forms.oov_diagnosis import UnknownWords, is_mostly_unknown
from lm.core.forms.text_form import TextForm
from lm.core.model import LanguageModel
from lm.core.scores import Scores, scores_for
from lm.core.scoring import with_normalizer
from lm.core.segmenting import comparable
from lm.core.settings import DataSettings, ModelSettings
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, collecting_warnings, errors_in
from lm.experiment.config import RunConfig
from lm.experiment.fingerprints import is_model
from lm.runtime.memory import MB
from lm.text.batch import Batch
from lm.text.chinese import is_unsegmented
from lm.text.normalizing.normalizer import normalized
from lm.text.overlap import HeldOut, Overlap
from lm.text.reading import Text, in_batches, read_batches, read_sentences
from lm.text.spans import Spans
from lm.text.vocabulary import Vocabulary
from lm.text.word_index import WordIndex

_MOST_WORD_BYTES = 4 * MB

_SAMPLED_SENTENCES, _SAMPLED_CHARACTERS = 200, 2000


@dataclass(frozen=True)
class TrainingText:
    """What one pass over the training text finds."""

    start: Batch
    words: Vocabulary
    """Its distinct words, up to a limit that leaves out only rare ones."""
    overlaps: dict[str, Overlap]
    """For those of `dev`, `test`, `dev_ref` and `test_ref` that the run has."""

    @classmethod
    def read(cls, data: DataSettings, references: Mapping[str, list[str]]) -> "TrainingText":
        """Sentences are compared as the models see them, so after any normalizing."""
        forms: dict[str, list[Text]] = {
            key: [path] for key, path in {"dev": data.dev, "test": data.test}.items() if path
        }
        for key, texts in references.items():  # Rescoring shows a model text in its own case.
            forms[key] = [[case(text) for text in texts] for case in (str, str.lower, str.upper)]

        def sentences(text: Text) -> Iterator[Batch]:
            for batch in in_batches(text) if isinstance(text, list) else read_batches(text):
                yield (normalizer.by_line(batch) if normalizer else batch).without_blanks()

        normalizer = data.normalizer
        held_out = HeldOut(chain.from_iterable(map(sentences, chain(*forms.values()))))
        batches = read_sentences(normalized([Path(file) for file in data.train or []], normalizer))
        start, words = next(batches), WordIndex(Spans.of([]))
        for batch in chain([start], batches):
            held_out.compare_with(batch)
            if words.byte_count < _MOST_WORD_BYTES:
                words.add(batch.words)
        overlaps = {
            key: max((held_out.overlap(sentences(t)) for t in texts), key=lambda o: o.sentences)
            for key, texts in forms.items()
        }
        return cls(start, Vocabulary(words.words), overlaps)

    def add_to(self, results: dict[str, Any]) -> None:
        results["in_training"] = {key: asdict(overlap) for key, overlap in self.overlaps.items()}


class _WordList(LanguageModel):
    """A stand-in for the models that are not trained yet. It has their vocabulary."""

    def __init__(self, words: Vocabulary) -> None:
        self.vocabulary = words

    def score_batch(self, batch: Batch) -> Scores:
        oov = self.vocabulary.encode(batch)[1]
        return scores_for(batch, np.zeros(len(oov)), oov)


def check_texts(
    config: RunConfig,
    training: TrainingText | None,
    lists: Mapping[str, StoredLists],
    opened: Mapping[str, LanguageModel],
) -> None:
    """`opened` has the models that the config takes from files."""
    data = config.data
    models = {f"models.{name}": model for name, model in opened.items() if model.normalised}
    if training and (future := _future_models(config, training)):
        models["data.vocab" if data.vocab else "data.train"] = future
    for part, stored in lists.items():
        _check_lists(f"rescore.{part}_nbest", stored, models, config)
    texts = {key: path for key, path in (("data.dev", data.dev), ("data.test", data.test)) if path}
    if not (models and texts):
        return
    (models,) = comparable(models)
    require_compatible(models)
    for key, path in texts.items():
        start = next(read_for_ranking(models, path))
        for name, model in models.items():
            _check_text(key, start, name, model)


def _future_models(config: RunConfig, training: TrainingText) -> LanguageModel | None:
    """None if no word list can stand for them."""
    data = config.data
    units = {
        name: getattr(settings, "unit", "word")
        for name, settings in config.all_trials().items()
        if settings.needs_train and not _has_base(settings)
    }
    of_words = [name for name, unit in units.items() if unit == "word"]
    if of_words and is_unsegmented(training.start) and not data.vocab:
        raise LMError(
            f"models.{of_words[0]}: data.train is unsegmented Chinese or a script like it, so this "
            'word model would take whole phrases for words; give it unit = "char", or for Chinese, '
            'set data.normalize = "zh"'
        )
    if not units or not (of_words or training.start.words.data.tobytes().isascii()):
        return None  # Characters need no segmenting, which a word list would ask for.
    model = _WordList(Vocabulary.of(data.vocab) if data.vocab and of_words else training.words)
    if data.vocab and of_words:
        _check_text("data.train", training.start, "data.vocab", model)
    return with_normalizer(model, data.normalizer)


def _has_base(settings: ModelSettings) -> bool:
    """Whether it is fine-tuned, and so has the units and the words of another model."""
    return any(is_model(f".{key}") for key, _ in settings.files())


def _check_lists(
    key: str, stored: StoredLists, models: Mapping[str, LanguageModel], config: RunConfig
) -> None:
    """Refuse hypotheses that do not match a model even after rescoring has converted them."""
    assert config.rescore
    listed = {
        name: with_normalizer(_WordList(vocabulary_of(model)), model.normalizer)
        for name, model in models.items()
        if not vocabulary_of(model).scores_unlisted
    }
    sample = list(islice(stored.baseline.values(), _SAMPLED_SENTENCES))
    scorer = HypothesisScorer(sample, listed, tuple(config.rescore.convert))
    with errors_in(key), collecting_warnings():  # Evaluating gives the warnings again.
        for name in listed:
            scorer.scores(name)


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
    with errors_in(key), collecting_warnings():  # Evaluating gives the warnings again.
        diagnosis.check()


def _difference(lines: list[str], sample: Batch, rewritten: Batch, form: TextForm) -> str:
    if any(map(has_pieces, lines)):
        return "it is split into subwords; join them into words"
    if not all(map(str.isascii, lines)) and is_unsegmented(sample) != is_unsegmented(rewritten):
        return (
            "it is segmented differently; segment both in the same way, or give both without "
            'spaces and set data.normalize = "zh"'
        )
    case = ",case=upper" if form.style.case == "upper" else ""
    return f'its letter case or punctuation differs; set data.normalize = "any{case}"'


def _unknown_share(model: LanguageModel, batch: Batch) -> float:
    return float(model.score_batch(batch).oov.sum() / max(1, len(batch.words)))
